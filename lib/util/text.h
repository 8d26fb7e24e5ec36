/* Makes untrusted text fit for where it goes. The caller frees every returned string. */
#ifndef UTIL_TEXT_H
#define UTIL_TEXT_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

bool text_is_ascii(const void *data, size_t size);
/*
 * Finds a bare CR, a bare LF or a leading dot: the offset of the CR, or of the byte before the LF
 * or the dot. If there is none, that of the last byte. `size` is not 0.
 */
size_t text_find_bare_eol_or_dot(const uint8_t *data, size_t size);
/* True for NULL and for UTF-8 that is only white space, no-break spaces included. */
bool text_is_blank(const char *text);
/* Valid UTF-8, trimmed, with one space for each run of control characters and line separators. */
char *text_one_line(const char *text);
/* Valid UTF-8 on one line, with escapes for control characters and stray bytes. */
char *text_printable(const char *text);
/* With every CRLF, CR and LF turned into `newline`. */
char *text_with_newlines(const char *text, const char *newline);
/* Case-blind for ASCII. A NULL `text` has no prefix. */
bool text_has_prefix(const char *text, const char *prefix);
/* Case-blind for ASCII. NULL equals nothing. */
bool text_equal(const char *a, const char *b);

/* Case-blind for ASCII. The `words` are in lower case, each with a space on both sides. */
bool text_is_listed(const char *word, size_t length, const char *words);

/* `digit` is hexadecimal. */
static inline int text_hex_value(char digit)
{
    return (digit & 0xF) + (digit > '9' ? 9 : 0);
}

/* The value of two hexadecimal digits, or -1. Reads no further than a character that is none. */
static inline int text_hex_pair(const char *text)
{
    if (!g_ascii_isxdigit(text[0]) || !g_ascii_isxdigit(text[1]))
        return -1;
    return text_hex_value(text[0]) * 16 + text_hex_value(text[1]);
}

#endif
