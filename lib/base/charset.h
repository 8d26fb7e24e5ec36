/*
 * Character sets, known by their Windows code page. Only those in our table ever reach iconv.
 * Decoding never fails: it gives valid UTF-8 without NULs, with U+FFFD for what is undecodable.
 */
#ifndef BASE_CHARSET_H
#define BASE_CHARSET_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

enum {
    CODEPAGE_UNKNOWN = 0,
    CODEPAGE_UTF16LE = 1200,
    CODEPAGE_UTF16BE = 1201,
    CODEPAGE_WESTERN = 1252,
    CODEPAGE_ASCII = 20127,
    CODEPAGE_UTF8 = 65001,
};

/* The code page of a MIME charset name, or CODEPAGE_UNKNOWN, as for NULL. */
uint32_t charset_codepage(const char *name);
/* The MIME name of a code page, static, or NULL if it is not known. */
const char *charset_name(uint32_t codepage);
/* The Windows ANSI code page for the same script (932 for ISO-2022-JP), or CODEPAGE_UNKNOWN. */
uint32_t charset_ansi_codepage(uint32_t codepage);

/*
 * Appends the decoded text and returns whether every byte was valid. Text in an unknown code page
 * or in ASCII is read as UTF-8 if it is that, else as Windows-1252.
 */
bool charset_decode_append(GString *out, uint32_t codepage, const void *data, size_t size);
/* The caller frees the result. */
char *charset_decode(uint32_t codepage, const void *data, size_t size);
/*
 * As charset_decode, for a label that may be wrong: a byte-order mark overrides it, and so does
 * text that is valid multi-byte UTF-8 where the label is Western or does not fit.
 */
char *charset_decode_lenient(uint32_t codepage, const void *data, size_t size);

/* UTF-8 `text` in a code page, unterminated; NULL if it does not fit. The caller owns it. */
GBytes *charset_encode(uint32_t codepage, const char *text);

/* Loads every iconv module, for a process that is about to lose access to files. */
void charset_preload(void);

#endif
