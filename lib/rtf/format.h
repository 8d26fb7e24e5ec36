/*
 * How text, paragraphs and tables look: what the reader gathers and the document lays out.
 * Zero is the default everywhere. Lengths are in twips (1/20 point), at most RTF_MAX_LENGTH either
 * way. Fields that a control word sets directly are int32_t, also where they hold an enum or a
 * flag.
 */
#ifndef RTF_FORMAT_H
#define RTF_FORMAT_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

#include "charset/symbol-font.h"

enum {
    RTF_MAX_LENGTH = 31680, /* 22 inches, as in Word */
    RTF_MAX_TAB_STOPS = 12,
    RTF_LIST_LEVELS = 9,
    RTF_MAX_TABLE_DEPTH = 12,
    RTF_COLOUR_SET = 1 << 24 /* added to 0xRRGGBB, since zero is the automatic colour */
};

typedef struct {
    char *name;          /* safe within CSS quotes in an attribute, or NULL */
    const char *generic; /* a static CSS family, or NULL */
    uint32_t codepage;   /* CODEPAGE_UNKNOWN for the document's */
    SymbolFont symbols;
} RtfFont;

typedef enum {
    RTF_BOLD = 1 << 0,
    RTF_ITALIC = 1 << 1,
    RTF_UNDERLINE = 1 << 2,
    RTF_STRIKE = 1 << 3,
    RTF_SUPERSCRIPT = 1 << 4,
    RTF_SUBSCRIPT = 1 << 5,
    RTF_CAPITALS = 1 << 6,
    RTF_SMALL_CAPITALS = 1 << 7,
    RTF_HIDDEN = 1 << 8,
    RTF_DELETED = 1 << 9,
} RtfEffect;

typedef struct {
    const RtfFont *font;
    const char *link; /* the target of a hyperlink, not yet escaped for HTML */
    int32_t half_points;
    int32_t colour;
    int32_t background;
    int32_t effects;
} RtfTextFormat;

typedef enum {
    RTF_TOP,
    RTF_RIGHT,
    RTF_BOTTOM,
    RTF_LEFT,
    RTF_SIDES
} RtfSide;

typedef enum {
    RTF_LINE_NONE,
    RTF_LINE_SOLID,
    RTF_LINE_DOUBLE,
    RTF_LINE_DOTTED,
    RTF_LINE_DASHED,
} RtfLine;

typedef struct {
    int32_t line;
    int32_t width;
    int32_t colour;
} RtfBorder;

typedef struct {
    RtfBorder borders[RTF_SIDES];
    int32_t background;
    int32_t shade_colour;
    int32_t shade; /* how much `shade_colour` covers the background, in hundredths of a percent */
} RtfBox;

typedef enum {
    RTF_ALIGN_NATURAL,
    RTF_ALIGN_LEFT,
    RTF_ALIGN_CENTRE,
    RTF_ALIGN_RIGHT,
    RTF_ALIGN_JUSTIFY,
} RtfAlignment;

typedef struct {
    int32_t alignment;
    int32_t right_to_left;
    int32_t margins[RTF_SIDES];
    int32_t first_indent;
    int32_t contextual_spacing; /* no space between this paragraph and others like it */
    RtfBox box;
    int32_t tab_stops[RTF_MAX_TAB_STOPS];
    int32_t tab_stop_count;
    int32_t in_table;
    int32_t table_depth;
    int32_t list; /* \lsN */
    int32_t list_level;
    int32_t numbered; /* by \pn */
} RtfParagraphFormat;

/* The indent on the side where lines start. */
static inline int32_t rtf_leading_indent(const RtfParagraphFormat *format)
{
    return format->margins[format->right_to_left ? RTF_RIGHT : RTF_LEFT];
}

typedef enum {
    RTF_ITEM_NONE,
    RTF_ITEM_LITERAL, /* HTML has no list with such a marker */
    RTF_ITEM_DISC,
    RTF_ITEM_CIRCLE,
    RTF_ITEM_SQUARE,
    RTF_ITEM_DECIMAL,
    RTF_ITEM_UPPER_ROMAN,
    RTF_ITEM_LOWER_ROMAN,
    RTF_ITEM_UPPER_LETTER,
    RTF_ITEM_LOWER_LETTER,
} RtfItemKind;

typedef struct {
    RtfItemKind kind;
    const char *marker; /* such as "3." */
    int32_t number;
} RtfListItem;

typedef enum {
    RTF_CELL_TOP,
    RTF_CELL_MIDDLE,
    RTF_CELL_BOTTOM,
} RtfCellAlignment;

typedef struct {
    int32_t right_edge;
    int32_t joins_left;
    int32_t joins_above;
    int32_t alignment;
    RtfBox box;
} RtfCellFormat;

typedef struct {
    int32_t left_edge;
    int32_t padding;
    int32_t height;
    int32_t alignment;
    int32_t right_to_left;
} RtfRowFormat;

#endif
