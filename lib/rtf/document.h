/*
 * Lays out native RTF as HTML and as text. RTF has no markup for where a table starts or ends: each
 * paragraph states how deep in tables it is, and the tables follow from that. Whatever the order of
 * calls, every element is closed and no content is dropped.
 */
#ifndef RTF_DOCUMENT_H
#define RTF_DOCUMENT_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

#include "charset/charset.h"

/*
 * How text, paragraphs and tables look: what the reader gathers and the document lays out.
 * Zero is the default everywhere. Lengths are in twips (1/20 point), at most RTF_MAX_LENGTH either
 * way. Fields that a control word sets directly are int32_t, also where they hold an enum or a
 * flag.
 */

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

/*
 * A style attribute: begin, any declarations, then end with what begin returned. An attribute
 * without declarations is removed, and end returns false.
 */
size_t rtf_style_begin(GString *out);
bool rtf_style_end(GString *out, size_t start);

/* Each of these writes nothing for a zero. */
void rtf_style_length(GString *out, const char *property, int32_t twips);
void rtf_style_box(GString *out, const RtfBox *box);
void rtf_style_alignment(GString *out, int32_t alignment);
/* The family and size, where they differ from those of `inherited`, which may be NULL. */
void rtf_style_font(GString *out, const RtfTextFormat *format, const RtfTextFormat *inherited);

/* Whether text of that colour can be read on the background, where 0 is white. */
bool rtf_style_contrasts(int32_t colour, int32_t background);

/* The content of one paragraph, gathered as HTML and as text until its end is known. */
typedef struct {
    GString *html;
    GString *text;
    uint64_t url_budget;
    bool begun;
    RtfTextFormat base; /* the font that the enclosing element must set */

    RtfTextFormat run; /* the format of the open elements */
    bool run_open;
    bool span_open;
    size_t link_start; /* in `text` */
    bool line_empty;
    bool space_collapses; /* a browser would drop a space here */
    bool first_line;
    size_t column_start; /* in `html`: where the text after the last tab stop begins */
    int32_t column_position;
    bool past_tab_stops;
} RtfParagraph;

/*
 * A link is repeated on each of its lines. So that the output stays linear, text goes unlinked once
 * `url_budget` bytes of URLs are written.
 */
void rtf_paragraph_init(RtfParagraph *paragraph, uint64_t url_budget);
void rtf_paragraph_clear(RtfParagraph *paragraph);

/*
 * UTF-8 that may hold tabs and line ends. Other control characters are dropped. It stops once the
 * HTML is past LIMIT_RTF_SIZE, which the caller must check.
 */
void rtf_paragraph_add_text(RtfParagraph *paragraph, const char *text, const RtfTextFormat *format,
                            const RtfParagraphFormat *layout);
/* `label` may be NULL, and a length 0. */
void rtf_paragraph_add_image(RtfParagraph *paragraph, const char *content_id, const char *label,
                             int32_t width, int32_t height, const RtfTextFormat *format);

/* Completes `html`, `text` and `base`. `format` is that of the paragraph mark. */
void rtf_paragraph_close(RtfParagraph *paragraph, const RtfTextFormat *format);
/* Empties the paragraph, for the next one. */
void rtf_paragraph_reset(RtfParagraph *paragraph);

/*
 * Whether the target may be an href. Any other is shown as text, because a click on a network path
 * sends the reader's Windows credentials to that host.
 */
bool rtf_link_is_clickable(const char *target);

/* Opens a span that is at least `width` wide, which is how HTML can reach a tab stop. */
void rtf_paragraph_open_column(GString *out, int32_t width);

typedef struct {
    RtfItemKind kind;
    int32_t indent;
    int32_t next_number;
} RtfOpenList;

/* A sequence of finished paragraphs, lists and tables: the body, or one table cell. */
typedef struct {
    GString *html;
    GString *text;
    RtfOpenList lists[RTF_LIST_LEVELS]; /* outermost first, each with its last item still open */
    size_t list_depth;
} RtfFlow;

/*
 * A table is buffered until its end, because a row's format may follow its cells, and because the
 * columns are derived from the cell edges of all rows.
 */
typedef struct RtfTable RtfTable;

typedef struct {
    RtfParagraph paragraph;
    RtfBox page;
    RtfFlow flows[RTF_MAX_TABLE_DEPTH + 1]; /* the body, then the current cell at each depth */
    RtfTable *tables[RTF_MAX_TABLE_DEPTH];  /* the table that is open in each flow, or NULL */
    int32_t depth;                          /* no deeper flow is in use */
    uint64_t size;                          /* of the HTML of the paragraphs that have ended */
    uint64_t cells;
} RtfDocument;

void rtf_document_init(RtfDocument *document, size_t rtf_size);
void rtf_document_clear(RtfDocument *document);

/* A depth is 0 in the body and at most RTF_MAX_TABLE_DEPTH. That of a cell or row is positive. */
void rtf_document_end_paragraph(RtfDocument *document, int32_t depth, const RtfTextFormat *mark,
                                const RtfParagraphFormat *format, const RtfListItem *item);
void rtf_document_end_cell(RtfDocument *document, int32_t depth);
void rtf_document_end_row(RtfDocument *document, int32_t depth, const RtfRowFormat *format,
                          const GArray *cells);

/* How many bytes the HTML has so far: about, and at least. */
uint64_t rtf_document_size(const RtfDocument *document);
uint64_t rtf_document_least_size(const RtfDocument *document);
/* The caller frees both strings, and must still clear the document. */
void rtf_document_finish(RtfDocument *document, char **html, char **text);

#endif
