/*
 * Character sets, known by their Windows code page. Only those in our table ever reach iconv.
 * Decoding never fails: it gives valid UTF-8 without NULs, with U+FFFD for what is undecodable.
 */
#ifndef CHARSET_CHARSET_H
#define CHARSET_CHARSET_H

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
/* That of the character set of a Windows font, or CODEPAGE_UNKNOWN. */
uint16_t charset_font_codepage(uint8_t charset);

/*
 * Appends the decoded text and returns whether every byte was valid. Text in an unknown code page
 * or in ASCII is read as UTF-8 if it is that, else as Windows-1252.
 */
bool charset_decode_append(GString *out, uint32_t codepage, const void *data, size_t size);
/* The caller frees the result. */
char *charset_decode(uint32_t codepage, const void *data, size_t size);

/*
 * As charset_decode, for a label that may be wrong or missing. It is overruled by a byte-order
 * mark, by text that is evidently UTF-8, and by the escape sequences of ISO-2022-JP and -KR.
 */
char *charset_decode_lenient(uint32_t codepage, const void *data, size_t size);

/* Whether a file was saved as UTF-16 or UTF-32, with or without a byte-order mark. */
bool charset_is_wide(const void *data, size_t size);
/* A file as people save it: in one of those, in UTF-8, or else in Windows-1252. */
char *charset_decode_file(const void *data, size_t size);

/* The code pages that are claimed for markup, most trusted first. Any may be CODEPAGE_UNKNOWN. */
typedef struct {
    uint32_t outer;    /* by the MIME part, or by PidTagInternetCodepage */
    uint32_t declared; /* by the markup itself, which is often stale after a re-encoding */
    uint32_t fallback; /* by the message, for its other strings */
} CharsetLabels;

/* As charset_decode_lenient, by the label that the bytes bear out. */
char *charset_decode_markup(CharsetLabels labels, const void *data, size_t size);

/* The code pages that the 8-bit strings of a MAPI message may be in. */
typedef struct {
    uint32_t likely;
    uint32_t other;    /* or CODEPAGE_UNKNOWN */
    uint32_t internet; /* PidTagInternetCodepage */
} CharsetGuess;

/*
 * From PidTagMessageCodepage, PidTagMessageLocaleId, PidTagInternetCodepage and the likely code
 * page of the enclosing message. Each is 0 if it is absent.
 */
CharsetGuess charset_guess(uint32_t stated, uint32_t locale, uint32_t internet, uint32_t enclosing);
/* As charset_decode_lenient in the likely code page, or in the other if that is less garbled. */
char *charset_decode_guessed(CharsetGuess guess, const void *data, size_t size);

/*
 * Decodes the ISO-2022 that is left in UTF-8 `text` where a sender took it for ASCII, and likewise
 * HZ if `label` names that. Takes over `text`, which may be NULL. The caller frees the result.
 */
char *charset_resolve_escapes(char *text, uint32_t label);

/* UTF-8 `text` in a code page, unterminated; NULL if it does not fit. The caller owns it. */
GBytes *charset_encode(uint32_t codepage, const char *text);

/* Loads every iconv module, for a process that is about to lose access to files. */
void charset_preload(void);

/* Unicode for the Symbol and Wingdings fonts, which few readers outside Windows have. */

typedef enum {
    SYMBOL_FONT_NONE, /* a font of ordinary text */
    SYMBOL_FONT_SYMBOL,
    SYMBOL_FONT_WINGDINGS,
    SYMBOL_FONT_OTHER, /* a symbol font without a table here */
} SymbolFont;

/* Windows puts a symbol font's own codes, 0x20 to 0xFF, among the private characters from here. */
enum {
    SYMBOL_FONT_BASE = 0xF000
};

/* SYMBOL_FONT_NONE for every name but those of the two fonts, and for NULL. */
SymbolFont symbol_font_named(const char *name);
/* What the private character `c` shows in the font. Any other character comes back as it is. */
gunichar symbol_font_to_unicode(SymbolFont font, gunichar c);

#endif
