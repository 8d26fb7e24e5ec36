/* Unicode for the Symbol and Wingdings fonts, which few readers outside Windows have. */
#ifndef RTF_SYMBOL_H
#define RTF_SYMBOL_H

#include "rtf/format.h"

/*
 * What `c` shows in such a font, where it is U+F020 to U+F0FF: Windows puts a font's own codes
 * there. Any other character comes back as it is.
 */
gunichar rtf_symbol_to_unicode(RtfGlyphs glyphs, gunichar c);

enum {
    RTF_SYMBOL_BASE = 0xF000
};

#endif
