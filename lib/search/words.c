/* See words.h. */
#include "search/words.h"

#include <stdint.h>
#include <string.h>

enum {
    ASCII_END = 0x80,
    BLOCK_SIZE = 16,
    EXCERPT_MARGIN = 60 /* characters on each side */
};

typedef struct {
    gunichar first;
    gunichar last;
} Range;

typedef struct {
    GString *out;
    gunichar last;    /* in `out`, or 0 */
    bool after_space; /* which is written only once something follows it */
    bool after_newline;
} Folding;

static bool is_in(gunichar c, const Range *ranges, size_t count)
{
    for (size_t i = 0; i < count && c >= ranges[i].first; i++) {
        if (c <= ranges[i].last)
            return true;
    }
    return false;
}

/* Marks that writers leave out at will. Those of Indic scripts, Thai and kana make other words. */
static bool is_accent(gunichar c)
{
    static const Range scripts[] = {{0x0300, 0x06FF}, {0x1AB0, 0x1AFF}, {0x1DC0, 0x1DFF},
                                    {0x20D0, 0x20FF}, {0xFE00, 0xFE2F}, {0xE0100, 0xE01EF}};

    return is_in(c, scripts, G_N_ELEMENTS(scripts)) && g_unichar_ismark(c);
}

/* Thai, Lao, Burmese, Khmer, Chinese and Japanese, whose lines may end within a word. */
static bool is_unspaced(gunichar c)
{
    static const Range scripts[] = {{0x0E00, 0x0EFF},  {0x1000, 0x109F}, {0x1780, 0x17FF},
                                    {0x2E80, 0x312F},  {0x31A0, 0x9FFF}, {0xF900, 0xFAFF},
                                    {0x20000, 0x3FFFF}};

    return is_in(c, scripts, G_N_ELEMENTS(scripts));
}

/* How a character is typed that Unicode does not decompose, or not usefully; else NULL. */
static const char *typed_as(gunichar c)
{
    static const struct {
        gunichar character;
        const char *typed;
    } table[] = {{0x00B4, "'"},  {0x00DF, "ss"},  {0x00E6, "ae"},  {0x00F0, "d"},  {0x00F8, "o"},
                 {0x00FE, "th"}, {0x0111, "d"},   {0x0127, "h"},   {0x0142, "l"},  {0x0153, "oe"},
                 {0x0167, "t"},  {0x02BC, "'"},   {0x0640, ""},    {0x2010, "-"},  {0x2012, "-"},
                 {0x2013, "-"},  {0x2018, "'"},   {0x2019, "'"},   {0x201C, "\""}, {0x201D, "\""},
                 {0x201E, "\""}, {0x2120, " sm"}, {0x2122, " tm"}, {0x2212, "-"}};

    for (size_t i = 0; i < G_N_ELEMENTS(table) && c >= table[i].character; i++) {
        if (c == table[i].character)
            return table[i].typed;
    }
    return NULL;
}

/* A line may end at the hyphen of "non-compete", so no space counts after a word's hyphen. */
static bool needs_space(const Folding *folding)
{
    const GString *out = folding->out;

    return folding->after_space &&
           (folding->last != '-' || out->len < 2 || strchr(" -", out->str[out->len - 2]) != NULL);
}

static inline void fold_ascii(Folding *folding, char c)
{
    if ((uint8_t)c <= ' ' || (c == '>' && folding->after_newline)) {
        folding->after_space = folding->last != 0;
        folding->after_newline |= c == '\n';
        return;
    }
    if (needs_space(folding))
        g_string_append_c(folding->out, ' ');
    g_string_append_c(folding->out, c >= 'A' && c <= 'Z' ? (char)(c - 'A' + 'a') : c);
    *folding = (Folding){.out = folding->out, .last = (gunichar)c};
}

/* Puts syllables together again, so that half of one is never found. */
static void append_composed(Folding *folding, gunichar c)
{
    GString *out = folding->out;
    gunichar composed;

    if (needs_space(folding)) {
        if (!is_unspaced(folding->last) || !is_unspaced(c))
            g_string_append_c(out, ' ');
    } else if (folding->last >= ASCII_END && g_unichar_compose(folding->last, c, &composed)) {
        g_string_truncate(out, out->len - (size_t)g_unichar_to_utf8(folding->last, NULL));
        c = composed;
    }
    g_string_append_unichar(out, c);
    *folding = (Folding){.out = out, .last = c};
}

static bool fold_as_typed(Folding *folding, gunichar c)
{
    const char *typed = typed_as(c);

    for (const char *at = typed; at != NULL && *at != '\0'; at++)
        fold_ascii(folding, *at);
    return typed != NULL;
}

static void fold_decomposed(Folding *folding, gunichar part)
{
    if (is_accent(part) || g_unichar_type(part) == G_UNICODE_FORMAT)
        return;
    /* By way of upper case, the Greek final sigma and the Turkish i join their fellows. */
    const gunichar c = g_unichar_isspace(part) ? ' ' : g_unichar_tolower(g_unichar_toupper(part));

    if (c < ASCII_END)
        fold_ascii(folding, (char)c);
    else if (!fold_as_typed(folding, c))
        append_composed(folding, c);
}

/* One character at a time, because GLib's normalisation of a whole text is slow on many accents. */
static void fold_character(Folding *folding, gunichar c)
{
    gunichar parts[G_UNICHAR_MAX_DECOMPOSITION_LENGTH];

    if (fold_as_typed(folding, c))
        return;
    const size_t count = g_unichar_fully_decompose(c, TRUE, parts, G_N_ELEMENTS(parts));

    for (size_t i = 0; i < count; i++)
        fold_decomposed(folding, parts[i]);
}

/*
 * Folds BLOCK_SIZE bytes, and returns whether that took no more than lower case. The fixed count
 * lets the compiler use vectors.
 */
static inline bool fold_block(char *restrict out, const char *restrict text)
{
    uint8_t faults = 0;

    for (size_t i = 0; i < BLOCK_SIZE; i++) {
        const uint8_t c = (uint8_t)text[i];

        out[i] = (char)(c + ((uint8_t)(c - 'A') <= 'Z' - 'A' ? 'a' - 'A' : 0));
        faults |= (uint8_t)(((int8_t)c < ' ') | (c == '-') | ((c == ' ') & ((text - 1)[i] == ' ')));
    }
    return faults == 0;
}

/*
 * As fold_ascii up to a line's end, a hyphen or `size` bytes in all, but without a branch that is
 * hard to predict. The last character was neither of those, nor a space. Returns where it stopped.
 */
static const char *fold_ascii_line(Folding *folding, const char *text, const char *text_end,
                                   size_t size)
{
    GString *out = folding->out;
    const size_t room =
        MIN(MIN(size, out->allocated_len - 1) - out->len, (size_t)(text_end - text));
    char *end = out->str + out->len;
    size_t i = 0;

    for (; i + BLOCK_SIZE <= room && fold_block(end, text + i); i += BLOCK_SIZE)
        end += BLOCK_SIZE;
    bool after_space = end[-1] == ' ';

    for (; i < room && (int8_t)text[i] > 0 && text[i] != '\n' && text[i] != '-'; i++) {
        const uint8_t c = (uint8_t)text[i];
        const bool is_space = c <= ' ';

        *end = (char)(MAX(c, ' ') + ((uint8_t)(c - 'A') <= 'Z' - 'A') * ('a' - 'A'));
        end += !(is_space & after_space);
        after_space = is_space;
    }
    end -= after_space;
    *end = '\0';
    out->len = (size_t)(end - out->str);
    folding->after_space = after_space;
    folding->last = (gunichar)end[-1];
    return text + i;
}

/* Returns the character of `text` that gives the byte at `offset` in `out`, or the text's end. */
static const char *fold_until(GString *out, const char *text, size_t offset)
{
    Folding folding = {.out = g_string_truncate(out, 0)};
    const char *end = text + strlen(text);
    const char *at = text;

    while (at < end) {
        const bool is_ascii = (uint8_t)*at < ASCII_END;

        if (is_ascii)
            fold_ascii(&folding, *at);
        else
            fold_character(&folding, g_utf8_get_char(at));
        if (out->len > offset)
            break;
        const bool ends_in_ascii =
            is_ascii && *at != '-' && folding.last != 0 && !folding.after_space;

        at = ends_in_ascii ? fold_ascii_line(&folding, at + 1, end, offset) : g_utf8_next_char(at);
    }
    return at;
}

void words_fold_into(GString *folded, const char *text)
{
    fold_until(folded, text, SIZE_MAX);
}

char *words_fold(const char *text)
{
    GString *folded = g_string_new(NULL);

    words_fold_into(folded, text);
    return g_string_free(folded, FALSE);
}

static bool is_letter(gunichar c)
{
    return g_unichar_isalnum(c) || g_unichar_ismark(c);
}

static bool is_edge(const char *text, const char *at, WordsEdges edges)
{
    if (at == text)
        return true;
    const gunichar left = g_utf8_get_char(g_utf8_prev_char(at));
    const gunichar right = g_utf8_get_char(at);

    if (!is_letter(left) || !is_letter(right) || is_unspaced(left) != is_unspaced(right))
        return true;
    return is_unspaced(left) && !g_unichar_ismark(right) && !(edges & WORDS_EVIDENT);
}

const char *words_find(const char *text, const char *term, WordsEdges edges)
{
    const size_t size = strlen(term);

    for (const char *at = text; (at = strstr(at, term)) != NULL; at++) {
        if ((!(edges & WORDS_AT_START) || is_edge(text, at, edges)) &&
            (!(edges & WORDS_AT_END) || is_edge(text, at + size, edges)))
            return at;
    }
    return NULL;
}

/* With one space for each run of white space and control characters. The caller frees it. */
static char *on_one_line(const char *start, const char *end)
{
    GString *line = g_string_new(NULL);

    for (const char *at = start; at < end; at = g_utf8_next_char(at)) {
        const gunichar c = g_utf8_get_char(at);

        if (!g_unichar_isspace(c) && !g_unichar_iscntrl(c))
            g_string_append_unichar(line, c);
        else if (!g_str_has_suffix(line->str, " "))
            g_string_append_c(line, ' ');
    }
    return g_string_free(line, FALSE);
}

Excerpt words_excerpt(const char *text, size_t offset, size_t size)
{
    g_autoptr(GString) folded = g_string_new(NULL);
    const char *start = fold_until(folded, text, offset);
    const char *end = g_utf8_next_char(fold_until(folded, text, offset + size - 1));

    while (g_unichar_ismark(g_utf8_get_char(end)))
        end = g_utf8_next_char(end);
    const char *first = start;
    const char *last = end;

    for (size_t i = 0; i < EXCERPT_MARGIN; i++) {
        first = first > text ? g_utf8_prev_char(first) : first;
        last = *last != '\0' ? g_utf8_next_char(last) : last;
    }
    return (Excerpt){g_strchug(on_one_line(first, start)), on_one_line(start, end),
                     g_strchomp(on_one_line(end, last))};
}
