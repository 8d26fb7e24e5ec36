/* See text.h. */
#include "util/text.h"

#include <mailscribe/core.h>
#include <string.h>

#include "util/vector.h"

bool text_is_ascii(const void *data, size_t size)
{
    const uint8_t *bytes = data;
    uint64_t seen = 0;
    size_t i = 0;

    for (uint64_t word; i + sizeof word <= size; i += sizeof word) {
        memcpy(&word, bytes + i, sizeof word);
        seen |= word;
    }
    for (; i < size; i++)
        seen |= bytes[i];
    return (seen & UINT64_C(0x8080808080808080)) == 0;
}

size_t text_find_bare_eol_or_dot(const uint8_t *data, size_t size)
{
    size_t at = vector_find_bare_eol_or_dot(data, size);

    while (at + 1 < size && (data[at] == '\r') == (data[at + 1] == '\n') &&
           (data[at] != '\n' || data[at + 1] != '.'))
        at++;
    return at;
}

bool text_is_blank(const char *text)
{
    for (; text != NULL && *text != '\0'; text = g_utf8_next_char(text)) {
        if (!g_unichar_isspace(g_utf8_get_char_validated(text, -1)))
            return false;
    }
    return true;
}

static bool breaks_line(gunichar c)
{
    return c < 0x20 || (c >= 0x7F && c < 0xA0) || c == 0x2028 || c == 0x2029;
}

static bool overrides_direction(gunichar c)
{
    return (c >= 0x202A && c <= 0x202E) || (c >= 0x2066 && c <= 0x2069);
}

char *text_one_line(const char *text)
{
    const char *plain_end = text;

    /* Nearly all headers and addresses are printable ASCII, and need no decoding. */
    while (g_ascii_isprint(*plain_end))
        plain_end++;
    if (*plain_end == '\0')
        return g_strstrip(g_strdup(text));
    g_autofree char *valid = g_utf8_make_valid(text, -1);
    GString *line = g_string_sized_new(strlen(valid));
    bool in_break = false;

    for (const char *at = valid; *at != '\0'; at = g_utf8_next_char(at)) {
        const gunichar c = g_utf8_get_char(at);

        if (!breaks_line(c))
            g_string_append_unichar(line, c);
        else if (!in_break)
            g_string_append_c(line, ' ');
        in_break = breaks_line(c);
    }
    return g_strstrip(g_string_free(line, FALSE));
}

char *text_printable(const char *text)
{
    GString *out = g_string_sized_new(strlen(text));

    while (*text != '\0') {
        const gunichar c = g_utf8_get_char_validated(text, -1);

        if (!g_unichar_validate(c) || (c < 0x80 && breaks_line(c))) {
            g_string_append_printf(out, "\\x%02x", (uint8_t)*text++);
            continue;
        }
        if (breaks_line(c) || overrides_direction(c))
            g_string_append_printf(out, "\\u%04x", c);
        else
            g_string_append_unichar(out, c);
        text = g_utf8_next_char(text);
    }
    return g_string_free(out, FALSE);
}

char *text_with_newlines(const char *text, const char *newline)
{
    GString *out = g_string_sized_new(strlen(text));

    for (const char *end; (end = strpbrk(text, "\r\n")) != NULL;) {
        g_string_append_len(out, text, end - text);
        g_string_append(out, newline);
        text = end + (end[0] == '\r' && end[1] == '\n' ? 2 : 1);
    }
    g_string_append(out, text);
    return g_string_free(out, FALSE);
}

bool text_has_prefix(const char *text, const char *prefix)
{
    return text != NULL && g_ascii_strncasecmp(text, prefix, strlen(prefix)) == 0;
}

bool text_equal(const char *a, const char *b)
{
    return a != NULL && b != NULL && g_ascii_strcasecmp(a, b) == 0;
}

/* g_ascii_tolower is a call into the library. */
static char lower(char c)
{
    return g_ascii_isupper(c) ? (char)(c - 'A' + 'a') : c;
}

/* Whether `listed`, which ends at a space, is the word in lower case. */
static bool is_word(const char *word, size_t length, const char *listed)
{
    size_t same = 0;

    while (same < length && listed[same] > ' ' && listed[same] == lower(word[same]))
        same++;
    return same == length && listed[same] == ' ';
}

/* Each HTML tag is looked up a dozen times, and few words share its first letter. */
bool text_is_listed(const char *word, size_t length, const char *words)
{
    if (length == 0 || !g_ascii_isalnum(*word))
        return false;
    const char first = lower(*word);

    for (const char *at = strchr(words, first); at != NULL; at = strchr(at + 1, first)) {
        if (at[-1] == ' ' && is_word(word, length, at))
            return true;
    }
    return false;
}
