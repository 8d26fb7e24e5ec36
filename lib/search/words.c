/* See words.h. */
#include "search/words.h"

#include <string.h>

enum {
    ASCII_END = 0x80,
    DOTLESS_I = 0x131,
    COMBINING_DOT_ABOVE = 0x307,
    LEFT_SINGLE_QUOTE = 0x2018,
    RIGHT_SINGLE_QUOTE = 0x2019,
    LEFT_DOUBLE_QUOTE = 0x201C,
    LOW_DOUBLE_QUOTE = 0x201E
};

static void append_space(GString *out)
{
    if (out->len > 0 && out->str[out->len - 1] != ' ')
        g_string_append_c(out, ' ');
}

/* `c` is folded and decomposed already. Turkish has four letters i, which all become one. */
static void append_character(GString *out, gunichar c)
{
    const bool follows_i = out->len > 0 && out->str[out->len - 1] == 'i';

    if (g_unichar_isspace(c))
        append_space(out);
    else if (c == DOTLESS_I)
        g_string_append_c(out, 'i');
    else if (c == LEFT_SINGLE_QUOTE || c == RIGHT_SINGLE_QUOTE)
        g_string_append_c(out, '\'');
    else if (c >= LEFT_DOUBLE_QUOTE && c <= LOW_DOUBLE_QUOTE)
        g_string_append_c(out, '"');
    else if (g_unichar_type(c) != G_UNICODE_FORMAT && !(c == COMBINING_DOT_ABOVE && follows_i))
        g_string_append_unichar(out, c);
}

/* One character at a time, because GLib's normalisation of a whole text is slow on many accents. */
static void append_folded(GString *out, const char *character, size_t size)
{
    g_autofree char *folded = g_utf8_casefold(character, (gssize)size);
    gunichar parts[G_UNICHAR_MAX_DECOMPOSITION_LENGTH];

    for (const char *c = folded; *c != '\0'; c = g_utf8_next_char(c)) {
        const size_t count =
            g_unichar_fully_decompose(g_utf8_get_char(c), TRUE, parts, G_N_ELEMENTS(parts));

        for (size_t i = 0; i < count; i++)
            append_character(out, g_unichar_tolower(parts[i]));
    }
}

char *words_fold(const char *text)
{
    GString *out = g_string_sized_new(strlen(text));

    for (const char *c = text, *next; *c != '\0'; c = next) {
        next = g_utf8_next_char(c);
        if ((guchar)*c >= ASCII_END)
            append_folded(out, c, (size_t)(next - c));
        else if (g_ascii_isspace(*c))
            append_space(out);
        else
            g_string_append_c(out, g_ascii_isupper(*c) ? (char)(*c - 'A' + 'a') : *c);
    }
    return g_strchomp(g_string_free(out, FALSE));
}

static void add_term(GPtrArray *terms, char *text)
{
    if (*g_strstrip(text) != '\0')
        g_ptr_array_add(terms, g_strdup(text));
}

bool words_parse_terms(GPtrArray *terms, const char *text)
{
    const guint before = terms->len;
    g_autofree char *folded = words_fold(text);
    g_auto(GStrv) pieces = g_strsplit(folded, "\"", -1);

    /* Every second piece stood in quotes. */
    for (size_t i = 0; pieces[i] != NULL; i++) {
        g_auto(GStrv) words = g_strsplit(pieces[i], " ", i % 2 == 1 ? 1 : -1);

        for (char **word = words; *word != NULL; word++)
            add_term(terms, *word);
    }
    return terms->len > before;
}

void words_strike_found(GPtrArray *missing, const char *text)
{
    g_autofree char *folded = text != NULL && missing->len > 0 ? words_fold(text) : NULL;

    for (guint i = missing->len; folded != NULL && i-- > 0;) {
        if (strstr(folded, missing->pdata[i]) != NULL)
            g_ptr_array_remove_index_fast(missing, i);
    }
}
