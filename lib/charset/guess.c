/*
 * Every decision about a charset whose label is missing, wrong or disputed. See charset.h.
 * A label is overruled only by evidence in the text itself.
 */
#include "charset/charset.h"

#include <string.h>

#include "charset/codepage.h"
#include "util/cursor.h"
#include "util/text.h"

enum {
    /*
     * Text in another charset passes for UTF-8 now and then in a two-byte sequence, and far more
     * rarely in a longer one. Evidence counts the first as 1.
     */
    LONG_SEQUENCE_EVIDENCE = 4,
    EVIDENCE_AGAINST_LABEL = 8,
    EVIDENCE_WHEN_DECLARED = 3,
    REPLACEMENT_CHARACTER = 0xFFFD
};

/* Consumes a byte-order mark and returns its code page, or `otherwise` if there is none. */
static uint32_t marked_codepage(Cursor *cursor, uint32_t otherwise)
{
    if (cursor_match(cursor, "\xEF\xBB\xBF", 3))
        return CODEPAGE_UTF8;
    if (cursor_match(cursor, "\xFF\xFE\0\0", 4))
        return charset_codepage("utf-32le");
    if (cursor_match(cursor, "\0\0\xFE\xFF", 4))
        return charset_codepage("utf-32be");
    if (cursor_match(cursor, "\xFF\xFE", 2))
        return CODEPAGE_UTF16LE;
    return cursor_match(cursor, "\xFE\xFF", 2) ? CODEPAGE_UTF16BE : otherwise;
}

/* Weighs the valid multi-byte characters of decoded UTF-8, up to EVIDENCE_AGAINST_LABEL. */
static unsigned utf8_evidence(const char *text)
{
    unsigned evidence = 0;

    for (; *text != '\0' && evidence < EVIDENCE_AGAINST_LABEL; text = g_utf8_next_char(text)) {
        if ((uint8_t)*text >= 0x80 && g_utf8_get_char(text) != REPLACEMENT_CHARACTER)
            evidence += (uint8_t)*text >= 0xE0 ? LONG_SEQUENCE_EVIDENCE : 1;
    }
    return evidence;
}

static bool can_encode(uint32_t codepage, const char *text)
{
    g_autoptr(GBytes) encoded = charset_encode(codepage, text);

    return encoded != NULL;
}

/*
 * Whether `text`, which is valid UTF-8, was meant as that although `label` names another charset.
 * Little evidence will do if it spells letters of the label's own alphabet, except in the
 * double-byte code pages, where common words read as Cyrillic or Greek.
 */
static bool overrules_label(const char *text, uint32_t label, bool declared)
{
    const uint32_t ansi = charset_ansi_codepage(label);

    if (ansi == CODEPAGE_UNKNOWN || ansi == CODEPAGE_WESTERN)
        return ansi == CODEPAGE_WESTERN;
    if (utf8_evidence(text) >= (declared ? EVIDENCE_WHEN_DECLARED : EVIDENCE_AGAINST_LABEL))
        return true;
    if (declared && can_encode(CODEPAGE_WESTERN, text))
        return true;
    return !codepage_is_double_byte(ansi) && can_encode(ansi, text);
}

/* Decodes by the label unless the bytes contradict it. Sets `fits` if every byte was valid. */
static char *decode_labelled(uint32_t label, bool declared_utf8, const void *data, size_t size,
                             bool *fits)
{
    Cursor cursor = cursor_over_memory(data, size);

    label = marked_codepage(&cursor, label);
    size = cursor_left(&cursor);
    data = cursor_take(&cursor, size);
    g_autoptr(GString) text = g_string_sized_new(size);

    *fits = charset_decode_append(text, label, data, size);
    if (label == CODEPAGE_UTF8 && !*fits && utf8_evidence(text->str) == 0)
        return charset_decode(CODEPAGE_WESTERN, data, size);
    if (label != CODEPAGE_UTF8 && !text_is_ascii(data, size) && codepage_is_utf8(data, size)) {
        g_autofree char *utf8 = charset_decode(CODEPAGE_UTF8, data, size);

        if (!*fits || overrules_label(utf8, label, declared_utf8)) {
            *fits = true;
            return g_steal_pointer(&utf8);
        }
    }
    /* UTF-8 with a few bad bytes is still UTF-8. */
    *fits |= label == CODEPAGE_UTF8;
    return g_string_free(g_steal_pointer(&text), FALSE);
}

/* The 7-bit charset whose escape sequences are in `text`, or CODEPAGE_UNKNOWN. */
static uint32_t escaped_codepage(const char *text, uint32_t label)
{
    const char *hz = label == CODEPAGE_HZ ? strstr(text, "~{") : NULL;

    if (hz != NULL && strstr(hz, "~}") != NULL && text_is_ascii(text, strlen(text)))
        return CODEPAGE_HZ;
    if (strchr(text, '\x1B') == NULL)
        return CODEPAGE_UNKNOWN;
    if (strstr(text, "\x1B$B") != NULL || strstr(text, "\x1B$@") != NULL)
        return CODEPAGE_ISO_2022_JP;
    return strstr(text, "\x1B$)C") != NULL ? CODEPAGE_ISO_2022_KR : CODEPAGE_UNKNOWN;
}

char *charset_resolve_escapes(char *text, uint32_t label)
{
    const uint32_t codepage = text != NULL ? escaped_codepage(text, label) : CODEPAGE_UNKNOWN;

    if (codepage == CODEPAGE_UNKNOWN)
        return text;
    GString *out = g_string_new(NULL);

    /* Characters beyond ASCII, as in a footer that a list added, are decoded already. */
    for (const char *at = text; *at != '\0';) {
        const char *ascii = at;

        while (*at != '\0' && (uint8_t)*at < 0x80)
            at++;
        charset_decode_append(out, codepage, ascii, (size_t)(at - ascii));
        for (; (uint8_t)*at >= 0x80; at++)
            g_string_append_c(out, *at);
    }
    g_free(text);
    return g_string_free(out, FALSE);
}

char *charset_decode_lenient(uint32_t codepage, const void *data, size_t size)
{
    bool fits;

    return charset_resolve_escapes(decode_labelled(codepage, false, data, size, &fits),
                                   CODEPAGE_UNKNOWN);
}

/* Whether the label says anything about markup, which has zero bytes if it is in UTF-16. */
static bool may_label_markup(uint32_t codepage, const void *data, size_t size)
{
    if (codepage == CODEPAGE_UTF16LE || codepage == CODEPAGE_UTF16BE)
        return size > 2 && memchr(data, '\0', size - 2) != NULL;
    return codepage != CODEPAGE_ASCII && charset_name(codepage) != NULL;
}

char *charset_decode_markup(CharsetLabels labels, const void *data, size_t size)
{
    const bool has_outer = may_label_markup(labels.outer, data, size);
    const bool has_declared = may_label_markup(labels.declared, data, size);
    const uint32_t fallback =
        may_label_markup(labels.fallback, data, size) ? labels.fallback : CODEPAGE_UNKNOWN;
    const uint32_t first = has_outer ? labels.outer : has_declared ? labels.declared : fallback;
    bool fits;
    g_autofree char *text =
        decode_labelled(first, labels.declared == CODEPAGE_UTF8, data, size, &fits);

    if (!fits && has_outer && has_declared) {
        g_autoptr(GString) other = g_string_sized_new(size);

        if (charset_decode_append(other, labels.declared, data, size))
            return g_string_free(g_steal_pointer(&other), FALSE);
    }
    return charset_resolve_escapes(g_steal_pointer(&text),
                                   first != CODEPAGE_HZ ? labels.declared : CODEPAGE_UNKNOWN);
}

/* A stretch of characters beyond ASCII, and whether an ASCII letter stands on each side of it. */
typedef struct {
    const char *start;
    const char *end;
    bool letter_before;
    bool letter_after;
} Run;

/* Whether the run looks like text that was read in the wrong code page. */
static bool is_garbled(const Run *run)
{
    const bool in_latin_word = run->letter_before || run->letter_after;
    const gunichar first = g_utf8_get_char(run->start);
    size_t length = 0;
    size_t latin = 0;
    size_t foreign = 0;

    for (const char *at = run->start; at < run->end; at = g_utf8_next_char(at), length++) {
        const gunichar c = g_utf8_get_char(at);
        const GUnicodeScript script = g_unichar_get_script(c);

        if (c == REPLACEMENT_CHARACTER || g_unichar_iscntrl(c) ||
            script == G_UNICODE_SCRIPT_UNKNOWN)
            return true;
        latin += script == G_UNICODE_SCRIPT_LATIN;
        foreign += script != G_UNICODE_SCRIPT_LATIN && script > G_UNICODE_SCRIPT_INHERITED;
    }
    /* Chinese and Japanese put no space around a Latin word, but rarely one character into it. */
    if (foreign > 0)
        return in_latin_word && (length == 1 || !g_unichar_iswide(first));
    /* Latin alphabets have few accented letters in a row. */
    return latin > 0 && (length > 2 || (length == 2 && !in_latin_word));
}

/* Of the signs, only an apostrophe, a dash, a space or the like belongs between two letters. */
static size_t count_signs_in_words(const Run *run)
{
    bool after_letter = run->letter_before;
    size_t count = 0;

    for (const char *at = run->start; at < run->end; at = g_utf8_next_char(at)) {
        const gunichar c = g_utf8_get_char(at);
        const bool is_sign =
            c > 0xA0 && c < 0x2000 && !g_unichar_isalpha(c) && !g_unichar_ismark(c);

        count +=
            is_sign && after_letter && g_unichar_isalpha(g_utf8_get_char(g_utf8_next_char(at)));
        after_letter = g_unichar_isalpha(c);
    }
    return count;
}

static size_t count_garbled(const char *text)
{
    size_t count = 0;

    for (const char *at = text; *at != '\0';) {
        Run run = {.start = at, .letter_before = at > text && g_ascii_isalpha(at[-1])};

        while ((uint8_t)*at >= 0x80)
            at++;
        run.end = at;
        run.letter_after = g_ascii_isalpha(*at);
        if (at > run.start)
            count += is_garbled(&run) + count_signs_in_words(&run);
        else
            at++;
    }
    return count;
}

CharsetGuess charset_guess(uint32_t stated, uint32_t locale, uint32_t internet, uint32_t enclosing)
{
    const uint32_t own = stated == CODEPAGE_UTF8 ? stated : charset_ansi_codepage(stated);
    const uint32_t of_locale = codepage_of_locale(locale);
    const uint32_t of_body = charset_ansi_codepage(internet);
    const uint32_t other = of_body != CODEPAGE_UNKNOWN ? of_body : enclosing;

    if (own != CODEPAGE_UNKNOWN)
        return (CharsetGuess){own, CODEPAGE_UNKNOWN, internet};
    /* People write every language under an English locale, so that one says the least. */
    if (other != CODEPAGE_UNKNOWN && (of_locale == CODEPAGE_UNKNOWN || codepage_is_english(locale)))
        return (CharsetGuess){other, of_locale, internet};
    return (CharsetGuess){of_locale, other, internet};
}

char *charset_decode_guessed(CharsetGuess guess, const void *data, size_t size)
{
    g_autofree char *text = charset_decode_lenient(guess.likely, data, size);
    const bool disputed = guess.other != CODEPAGE_UNKNOWN && guess.other != guess.likely;
    const size_t garbled = disputed ? count_garbled(text) : 0;
    g_autofree char *other = garbled > 0 ? charset_decode_lenient(guess.other, data, size) : NULL;

    if (other != NULL && count_garbled(other) < garbled)
        return g_steal_pointer(&other);
    return charset_resolve_escapes(g_steal_pointer(&text),
                                   guess.likely != CODEPAGE_HZ ? guess.internet : CODEPAGE_UNKNOWN);
}

/* Mail and settings start with ASCII, so UTF-16 shows by its zeros even without a mark. */
static uint32_t saved_codepage(const void *data, size_t size)
{
    Cursor file = cursor_over_memory(data, size);
    const uint32_t marked = marked_codepage(&file, CODEPAGE_UNKNOWN);
    const uint8_t *at = cursor_take(&file, 2 * sizeof(gunichar2));

    if (marked != CODEPAGE_UNKNOWN)
        return marked;
    if (at != NULL && at[0] != 0 && at[1] == 0 && at[2] != 0 && at[3] == 0)
        return CODEPAGE_UTF16LE;
    if (at != NULL && at[0] == 0 && at[1] != 0 && at[2] == 0 && at[3] != 0)
        return CODEPAGE_UTF16BE;
    return CODEPAGE_UTF8;
}

bool charset_is_wide(const void *data, size_t size)
{
    return saved_codepage(data, size) != CODEPAGE_UTF8;
}

char *charset_decode_file(const void *data, size_t size)
{
    bool fits;

    return decode_labelled(saved_codepage(data, size), false, data, size, &fits);
}
