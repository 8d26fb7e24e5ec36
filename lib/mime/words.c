/* Decodes encoded words (RFC 2047), wherever in the text they stand. */
#include <string.h>

#include "charset/charset.h"
#include "mime/syntax.h"
#include "util/base64.h"
#include "util/text.h"

enum {
    MAX_CHARSET_LENGTH = 80
};

typedef struct {
    uint32_t codepage;
    bool base64;
    const char *payload;
} Word;

/* Reads "=?charset?e?", where the charset may have a "*language". */
static bool read_opening(const char *at, Word *word)
{
    char charset[MAX_CHARSET_LENGTH + 1];
    size_t length = 0;

    for (at += 2; g_ascii_isgraph(*at) && *at != '?' && length < MAX_CHARSET_LENGTH; at++)
        charset[length++] = *at == '*' ? '\0' : *at;
    charset[length] = '\0';
    if (at[0] != '?' || at[1] == '\0' || strchr("BbQq", at[1]) == NULL || at[2] != '?')
        return false;
    *word = (Word){charset_codepage(charset), g_ascii_toupper(at[1]) == 'B', at + 3};
    return true;
}

static void append_payload(GString *bytes, const Word *word, const char *end)
{
    if (word->base64) {
        g_autoptr(GBytes) data = base64_decode(word->payload, (size_t)(end - word->payload));

        g_string_append_len(bytes, g_bytes_get_data(data, NULL), (gssize)g_bytes_get_size(data));
        return;
    }
    for (const char *at = word->payload; at < end; at++) {
        const int byte = *at == '=' ? text_hex_pair(at + 1) : -1;

        g_string_append_c(bytes, byte >= 0 ? (char)byte : *at == '_' ? ' ' : *at);
        if (byte >= 0)
            at += 2;
    }
}

static void flush_bytes(GString *out, GString *bytes, uint32_t codepage)
{
    g_autofree char *text = charset_decode_lenient(codepage, bytes->str, bytes->len);

    g_string_append(out, text);
    g_string_truncate(bytes, 0);
}

char *syntax_decode_words(const char *text)
{
    if (strstr(text, "=?") == NULL)
        return g_strdup(text);
    GString *out = g_string_new(NULL);
    /* Neighbouring words are decoded together, since senders split characters between them. */
    g_autoptr(GString) bytes = g_string_new(NULL);
    uint32_t codepage = CODEPAGE_UNKNOWN;
    const char *literal = text;

    for (const char *at = text; *at != '\0';) {
        Word word;

        if (at[0] != '=' || at[1] != '?' || !read_opening(at, &word)) {
            at++;
            continue;
        }
        const char *end = word.payload;

        while (*end != '\0' && (end[0] != '?' || end[1] != '='))
            end++;
        if (*end == '\0')
            break;
        const bool adjacent = literal != text && literal + strspn(literal, " \t") == at;

        if (!adjacent || word.codepage != codepage)
            flush_bytes(out, bytes, codepage);
        if (!adjacent)
            g_string_append_len(out, literal, at - literal);
        codepage = word.codepage;
        append_payload(bytes, &word, end);
        at = literal = end + 2;
    }
    flush_bytes(out, bytes, codepage);
    g_string_append(out, literal);
    return g_string_free(out, FALSE);
}
