/* Unicode for the Symbol and Wingdings fonts, which few readers outside Windows have. */
#ifndef CHARSET_SYMBOL_FONT_H
#define CHARSET_SYMBOL_FONT_H

#include <glib.h>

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
