/* See style.h. */
#include "rtf/style.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define ATTRIBUTE_START " style=\""

enum {
    TWIPS_PER_POINT = 20,
    THINNEST_LINE = 15, /* one pixel */
    THICKEST_LINE = 255,
    FULL_SHADE = 10000,
    WHITE = 0xFFFFFF,
    DARK = 80, /* a brightness, of 255 */
    MIN_CONTRAST = 115,
    DEFAULT_HALF_POINTS = 24,
    MAX_HALF_POINTS = 3276
};

size_t rtf_style_begin(GString *out)
{
    return g_string_append(out, ATTRIBUTE_START)->len;
}

bool rtf_style_end(GString *out, size_t start)
{
    if (out->len == start) {
        g_string_truncate(out, start - strlen(ATTRIBUTE_START));
        return false;
    }
    out->str[out->len - 1] = '"';
    return true;
}

/* Formats with integers, so that the locale cannot turn the decimal point into a comma. */
static void append_points(GString *out, int32_t twips)
{
    const int hundredths = abs(twips) % TWIPS_PER_POINT * 100 / TWIPS_PER_POINT;
    char text[sizeof "-2147483648.00"];
    int length =
        snprintf(text, sizeof text, "%s%d", twips < 0 ? "-" : "", abs(twips) / TWIPS_PER_POINT);

    if (hundredths != 0) {
        text[length++] = '.';
        text[length++] = (char)('0' + hundredths / 10);
    }
    if (hundredths % 10 != 0)
        text[length++] = (char)('0' + hundredths % 10);
    g_string_append(g_string_append_len(out, text, length), "pt");
}

void rtf_style_length(GString *out, const char *property, int32_t twips)
{
    if (twips == 0)
        return;
    g_string_append_c(g_string_append(out, property), ':');
    append_points(out, twips);
    g_string_append_c(out, ';');
}

void rtf_style_colour(GString *out, const char *property, int32_t colour)
{
    if (colour != 0)
        g_string_append_printf(out, "%s:#%06x;", property, (unsigned)(colour - RTF_COLOUR_SET));
}

static void append_border(GString *out, const char *property, const RtfBorder *border)
{
    static const char *const lines[] = {"none", "solid", "double", "dotted", "dashed"};
    const int32_t width = CLAMP(border->width, THINNEST_LINE, THICKEST_LINE);

    if (border->line == RTF_LINE_NONE)
        return;
    g_string_append_c(g_string_append(out, property), ':');
    /* RTF gives the width of each stroke, and CSS that of both and the gap. */
    append_points(out, border->line == RTF_LINE_DOUBLE ? 3 * width : width);
    g_string_append(g_string_append_c(out, ' '), lines[border->line]);
    if (border->colour != 0)
        g_string_append_printf(out, " #%06x", (unsigned)(border->colour - RTF_COLOUR_SET));
    g_string_append_c(out, ';');
}

/* From 0 to 255, as the eye weighs red, green and blue. */
static int32_t brightness(int32_t colour)
{
    return (299 * (colour >> 16 & 0xFF) + 587 * (colour >> 8 & 0xFF) + 114 * (colour & 0xFF)) /
           1000;
}

bool rtf_style_contrasts(int32_t colour, int32_t background)
{
    return abs(brightness(colour) - brightness(background != 0 ? background : WHITE)) >=
           MIN_CONTRAST;
}

static void append_background(GString *out, const RtfBox *box)
{
    const int32_t paper = box->background != 0 ? box->background : WHITE;
    const int32_t shade = CLAMP(box->shade, 0, FULL_SHADE);
    int32_t colour = RTF_COLOUR_SET;

    if (box->background == 0 && shade == 0)
        return;
    for (int i = 0; i < 3; i++) {
        const int32_t under = paper >> 8 * i & 0xFF;
        const int32_t over = box->shade_colour >> 8 * i & 0xFF;
        const int32_t mixed = under + (over - under) * shade / FULL_SHADE;

        colour |= mixed << 8 * i;
    }
    rtf_style_colour(out, "background-color", colour);
    /* As in Word, the automatic colour of text is the one that can be read. */
    g_string_append(out, brightness(colour) < DARK ? "color:#ffffff;" : "color:#000000;");
}

void rtf_style_box(GString *out, const RtfBox *box)
{
    static const char *const sides[] = {"border-top", "border-right", "border-bottom",
                                        "border-left"};
    const RtfBorder *borders = box->borders;

    if (memcmp(borders, borders + 1, (RTF_SIDES - 1) * sizeof *borders) == 0) {
        append_border(out, "border", borders);
    } else {
        for (int side = 0; side < RTF_SIDES; side++)
            append_border(out, sides[side], &borders[side]);
    }
    append_background(out, box);
}

void rtf_style_alignment(GString *out, int32_t alignment)
{
    static const char *const declarations[] = {"", "text-align:left;", "text-align:center;",
                                               "text-align:right;", "text-align:justify;"};

    g_string_append(out, declarations[alignment]);
}

/* Symbol and Wingdings are not named in CSS, because their text has been mapped to Unicode. */
static const RtfFont *css_font(const RtfTextFormat *format)
{
    const RtfFont *font = format != NULL ? format->font : NULL;

    if (font == NULL || font->symbols == SYMBOL_FONT_SYMBOL ||
        font->symbols == SYMBOL_FONT_WINGDINGS)
        return NULL;
    return font->name != NULL || font->generic != NULL ? font : NULL;
}

static int32_t font_twips(const RtfTextFormat *format)
{
    const int32_t half_points = format->half_points > 0 ? format->half_points : DEFAULT_HALF_POINTS;

    return MIN(half_points, MAX_HALF_POINTS) * (TWIPS_PER_POINT / 2);
}

void rtf_style_font(GString *out, const RtfTextFormat *format, const RtfTextFormat *inherited)
{
    const RtfFont *font = css_font(format);
    const RtfFont *outer = css_font(inherited);

    /* One font is often listed several times, once for each script. */
    if (font != NULL && font != outer &&
        (outer == NULL || font->name == NULL || g_strcmp0(font->name, outer->name) != 0)) {
        g_string_append(out, "font-family:");
        if (font->name != NULL) {
            g_string_append(g_string_append_c(out, '\''), font->name);
            g_string_append(out, font->generic != NULL ? "'," : "'");
        }
        if (font->generic != NULL)
            g_string_append(out, font->generic);
        g_string_append_c(out, ';');
    }
    if (inherited == NULL || font_twips(format) != font_twips(inherited))
        rtf_style_length(out, "font-size", font_twips(format));
}
