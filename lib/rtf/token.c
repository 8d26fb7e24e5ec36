/* See token.h. */
#include "rtf/token.h"

#include <string.h>

#include "util/text.h"

/* The byte that is `distance` ahead, or 0 past the end. */
static inline uint8_t peek(const Cursor *input, size_t distance)
{
    return distance < cursor_left(input) ? input->data[input->offset + distance] : 0;
}

static inline bool ends_text(uint8_t byte)
{
    static const bool ends[256] = {
        [0] = true, ['\r'] = true, ['\n'] = true, ['\\'] = true, ['{'] = true, ['}'] = true};

    return ends[byte];
}

static void take_data(Cursor *input, RtfToken *token, RtfTokenKind kind, size_t size)
{
    token->kind = kind;
    token->size = MIN(size, cursor_left(input));
    token->data = cursor_take(input, token->size);
}

static void read_number(Cursor *input, RtfToken *token)
{
    const bool negative = peek(input, 0) == '-' && g_ascii_isdigit(peek(input, 1));
    int64_t value = 0;

    cursor_take(input, negative);
    token->has_number = g_ascii_isdigit(peek(input, 0));
    while (g_ascii_isdigit(peek(input, 0))) {
        value = value * 10 + (cursor_u8(input) - '0');
        value = MIN(value, INT32_MAX);
    }
    token->number = (int32_t)(negative ? -value : value);
}

static void read_word(Cursor *input, RtfToken *token)
{
    size_t length = 0;

    while (g_ascii_isalpha(peek(input, 0))) {
        const char letter = (char)cursor_u8(input);

        if (length < RTF_MAX_WORD_LENGTH)
            token->word[length++] = letter;
    }
    token->word[length] = '\0';
    read_number(input, token);
    cursor_take(input, peek(input, 0) == ' ');
    if (length == 3 && memcmp(token->word, "bin", 3) == 0)
        take_data(input, token, RTF_TOKEN_BINARY, (size_t)MAX(token->number, 0));
}

/* Reads what follows a backslash. */
static void read_control(Cursor *input, RtfToken *token)
{
    const uint8_t first = peek(input, 0);

    token->kind = RTF_TOKEN_WORD;
    token->has_number = false;
    token->number = 0;
    if (g_ascii_isalpha(first)) {
        read_word(input, token);
    } else if (first == '\\' || first == '{' || first == '}') {
        take_data(input, token, RTF_TOKEN_TEXT, 1);
    } else if (cursor_u8(input) == '\'') {
        token->kind = RTF_TOKEN_BYTE;
        for (int i = 0; i < 2 && g_ascii_isxdigit(peek(input, 0)); i++)
            token->number = token->number * 16 + text_hex_value((char)cursor_u8(input));
    } else {
        token->word[0] = (char)first;
        token->word[1] = '\0';
    }
}

void rtf_token_next(Cursor *input, RtfToken *token)
{
    while (cursor_left(input) > 0) {
        size_t length = 0;

        while (!ends_text(peek(input, length)))
            length++;
        if (length > 0) {
            take_data(input, token, RTF_TOKEN_TEXT, length);
            return;
        }
        const uint8_t byte = cursor_u8(input);

        if (byte == '\\') {
            read_control(input, token);
            return;
        }
        if (byte == '{' || byte == '}') {
            token->kind = byte == '{' ? RTF_TOKEN_OPEN : RTF_TOKEN_CLOSE;
            return;
        }
    }
    token->kind = RTF_TOKEN_END;
}

void rtf_token_skip_group(Cursor *input)
{
    RtfToken token;
    size_t depth = 1;

    do {
        rtf_token_next(input, &token);
        depth += token.kind == RTF_TOKEN_OPEN;
        depth -= token.kind == RTF_TOKEN_CLOSE;
    } while (depth > 0 && token.kind != RTF_TOKEN_END);
    if (depth == 0)
        cursor_seek(input, input->offset - 1);
}
