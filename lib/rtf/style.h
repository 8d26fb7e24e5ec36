/* Writes inline CSS. Styles are inline because mail clients discard style sheets. */
#ifndef RTF_STYLE_H
#define RTF_STYLE_H

#include "rtf/format.h"

/*
 * A style attribute: begin, any declarations, then end with what begin returned. An attribute
 * without declarations is removed, and end returns false.
 */
size_t rtf_style_begin(GString *out);
bool rtf_style_end(GString *out, size_t start);

/* Each of these writes nothing for a zero. */
void rtf_style_length(GString *out, const char *property, int32_t twips);
void rtf_style_colour(GString *out, const char *property, int32_t colour);
void rtf_style_box(GString *out, const RtfBox *box);
void rtf_style_alignment(GString *out, int32_t alignment);
/* The family and size, where they differ from those of `inherited`, which may be NULL. */
void rtf_style_font(GString *out, const RtfTextFormat *format, const RtfTextFormat *inherited);

/* Whether text of that colour can be read on the background, where 0 is white. */
bool rtf_style_contrasts(int32_t colour, int32_t background);

#endif
