/*
 * See document.h. Lists nest by their indents, because RTF has no reliable markup for nesting.
 * Content is copied once for each table around it, and their depth is bounded.
 */
#include "rtf/document.h"

#include <stdlib.h>
#include <string.h>

#include "html/html.h"

enum {
    MARKER_ROOM = 360 /* HTML puts a marker outside the item, where it needs this much margin */
};

static void flow_init(RtfFlow *flow)
{
    *flow = (RtfFlow){.html = g_string_new(NULL), .text = g_string_new(NULL)};
}

static void flow_clear(RtfFlow *flow)
{
    g_string_free(flow->html, TRUE);
    g_string_free(flow->text, TRUE);
}

static void close_list(RtfFlow *flow)
{
    const bool ordered = flow->lists[--flow->list_depth].kind >= RTF_ITEM_DECIMAL;

    g_string_append(flow->html, ordered ? "</li>\n</ol>\n" : "</li>\n</ul>\n");
}

/* After this, `html` has no open element. */
static void flow_close_lists(RtfFlow *flow)
{
    while (flow->list_depth > 0)
        close_list(flow);
}

/* Appends the content to two strings, and empties the flow. */
static void flow_move(RtfFlow *flow, GString *html, GString *text)
{
    flow_close_lists(flow);
    g_string_append_len(html, flow->html->str, (gssize)flow->html->len);
    g_string_append_len(text, flow->text->str, (gssize)flow->text->len);
    g_string_truncate(flow->html, 0);
    g_string_truncate(flow->text, 0);
}

/* Closes and opens lists until the innermost is the one for this item, and returns that. */
static RtfOpenList *enter_list(RtfFlow *flow, RtfItemKind kind, int32_t indent)
{
    static const char *const tags[] = {
        [RTF_ITEM_DISC] = "ul type=\"disc\"",      [RTF_ITEM_CIRCLE] = "ul type=\"circle\"",
        [RTF_ITEM_SQUARE] = "ul type=\"square\"",  [RTF_ITEM_DECIMAL] = "ol type=\"1\"",
        [RTF_ITEM_UPPER_ROMAN] = "ol type=\"I\"",  [RTF_ITEM_LOWER_ROMAN] = "ol type=\"i\"",
        [RTF_ITEM_UPPER_LETTER] = "ol type=\"A\"", [RTF_ITEM_LOWER_LETTER] = "ol type=\"a\"",
    };

    while (flow->list_depth > 0) {
        RtfOpenList *list = &flow->lists[flow->list_depth - 1];

        if (list->indent == indent && list->kind == kind) {
            g_string_append(flow->html, "</li>\n");
            return list;
        }
        if (list->indent < indent && flow->list_depth < RTF_LIST_LEVELS)
            break;
        close_list(flow);
    }
    g_string_append_printf(flow->html, "<%s style=\"margin:0;padding:0\">\n", tags[kind]);
    flow->lists[flow->list_depth] = (RtfOpenList){kind, indent, 1};
    return &flow->lists[flow->list_depth++];
}

/* Writes the attributes and the end of a start tag. */
static void finish_tag(GString *html, const RtfParagraph *paragraph,
                       const RtfParagraphFormat *format, int32_t indent, int32_t first_indent)
{
    static const char *const margins[] = {"margin-top", "margin-right", "margin-bottom",
                                          "margin-left"};
    const int leading = format->right_to_left ? RTF_RIGHT : RTF_LEFT;

    if (format->right_to_left)
        g_string_append(html, " dir=\"rtl\"");
    const size_t style = rtf_style_begin(html);

    rtf_style_font(html, &paragraph->base, NULL);
    if (format->right_to_left || format->alignment != RTF_ALIGN_LEFT)
        rtf_style_alignment(html, format->alignment);
    for (int side = 0; side < RTF_SIDES; side++) {
        if (!format->contextual_spacing || side == RTF_LEFT || side == RTF_RIGHT)
            rtf_style_length(html, margins[side],
                             side == leading ? indent : MAX(format->margins[side], 0));
    }
    rtf_style_length(html, "text-indent", first_indent);
    rtf_style_box(html, &format->box);
    rtf_style_end(html, style);
    g_string_append_c(html, '>');
}

static void add_item(RtfFlow *flow, const RtfParagraph *paragraph, const RtfParagraphFormat *format,
                     const RtfListItem *item)
{
    const int32_t indent = MAX(rtf_leading_indent(format), MARKER_ROOM);
    RtfOpenList *list = enter_list(flow, item->kind, indent);

    g_string_append(flow->html, "<li");
    if (item->kind >= RTF_ITEM_DECIMAL && item->number != list->next_number)
        g_string_append_printf(flow->html, " value=\"%d\"", item->number);
    list->next_number = item->number + 1;
    finish_tag(flow->html, paragraph, format, indent - (list > flow->lists ? list[-1].indent : 0),
               0);
    g_string_append_len(flow->html, paragraph->html->str, (gssize)paragraph->html->len);
}

static void add_block(RtfFlow *flow, const RtfParagraph *paragraph,
                      const RtfParagraphFormat *format, const RtfListItem *item)
{
    /* Mail has no page margin, so text that reached into it would be cut off. */
    const int32_t indent = MAX(rtf_leading_indent(format), MAX(-format->first_indent, 0));

    flow_close_lists(flow);
    g_string_append(flow->html, "<div");
    finish_tag(flow->html, paragraph, format, indent, format->first_indent);
    if (item->kind == RTF_ITEM_LITERAL) {
        rtf_paragraph_open_column(flow->html, MAX(-format->first_indent, 0));
        html_append_escaped(flow->html, item->marker);
        g_string_append(flow->html, "&nbsp;</span>");
    }
    g_string_append_len(flow->html, paragraph->html->str, (gssize)paragraph->html->len);
    g_string_append(flow->html, "</div>\n");
}

/* `paragraph` must be closed. */
static void flow_add_paragraph(RtfFlow *flow, const RtfParagraph *paragraph,
                               const RtfParagraphFormat *format, const RtfListItem *item)
{
    if (item->kind > RTF_ITEM_LITERAL)
        add_item(flow, paragraph, format, item);
    else
        add_block(flow, paragraph, format, item);
    if (item->kind != RTF_ITEM_NONE) {
        const int level = flow->list_depth > 0 ? (int)flow->list_depth - 1
                                               : CLAMP(format->list_level, 0, RTF_LIST_LEVELS - 1);

        g_string_append_printf(flow->text, "%*s%s ", 2 * level, "", item->marker);
    }
    g_string_append_len(flow->text, paragraph->text->str, (gssize)paragraph->text->len);
    g_string_append_c(flow->text, '\n');
}

typedef struct {
    RtfCellFormat format;
    size_t html_end; /* the content starts where that of the cell before ends */
    size_t text_end;
    int32_t width;
    guint column;
    guint column_span;
    guint row_span; /* 0 if the cell is merged into another */
    bool blank;
} Cell;

typedef struct {
    RtfRowFormat format;
    guint first;
    guint end;
} Row;

struct RtfTable {
    GString *html;
    GString *text;
    GArray *cells;
    GArray *rows;
    guint row_start;
};

/* The caller owns the result. */
static RtfTable *table_new(void)
{
    RtfTable *table = g_new0(RtfTable, 1);

    table->html = g_string_new(NULL);
    table->text = g_string_new(NULL);
    table->cells = g_array_new(FALSE, FALSE, sizeof(Cell));
    table->rows = g_array_new(FALSE, FALSE, sizeof(Row));
    return table;
}

static void table_free(RtfTable *table)
{
    g_string_free(table->html, TRUE);
    g_string_free(table->text, TRUE);
    g_array_unref(table->cells);
    g_array_unref(table->rows);
    g_free(table);
}

static Cell *cell_at(const RtfTable *table, guint index)
{
    return &g_array_index(table->cells, Cell, index);
}

/* Empties `content`. */
static void table_add_cell(RtfTable *table, RtfFlow *content)
{
    GString *text = content->text;

    while (text->len > 0 && text->str[text->len - 1] == '\n')
        g_string_truncate(text, text->len - 1);
    const bool has_image = g_strstr_len(content->html->str, -1, "<img ") != NULL;
    Cell cell = {.row_span = 1, .blank = text->len == 0 && !has_image};

    flow_move(content, table->html, table->text);
    cell.html_end = table->html->len;
    cell.text_end = table->text->len;
    g_array_append_val(table->cells, cell);
}

/* `cells` holds an RtfCellFormat for each cell, or fewer, or is NULL. */
static void table_end_row(RtfTable *table, const RtfRowFormat *format, const GArray *cells)
{
    const Row row = {*format, table->row_start, table->cells->len};
    int32_t edge = format->left_edge;

    for (guint i = row.first; i < row.end; i++) {
        Cell *cell = cell_at(table, i);

        if (cells != NULL && i - row.first < cells->len)
            cell->format = g_array_index(cells, RtfCellFormat, i - row.first);
        /* Edges must ascend, and a cell without one gets no width. */
        cell->width = MAX(cell->format.right_edge - edge, 0);
        edge += MAX(cell->width, 1);
        cell->format.right_edge = edge;
        /* Merging must not hide content. */
        cell->format.joins_left = cell->format.joins_left && cell->blank && i > row.first;
        cell->format.joins_above = cell->format.joins_above && cell->blank;
    }
    if (row.end > row.first)
        g_array_append_val(table->rows, row);
    table->row_start = row.end;
}

static int compare_edges(const void *a, const void *b)
{
    return *(const int32_t *)a - *(const int32_t *)b;
}

/* The distinct right edges in order: one for each column. */
static GArray *column_edges(const RtfTable *table)
{
    GArray *array = g_array_sized_new(FALSE, FALSE, sizeof(int32_t), table->cells->len);
    guint count = 0;

    for (guint i = 0; i < table->cells->len; i++)
        g_array_append_val(array, cell_at(table, i)->format.right_edge);
    g_array_sort(array, compare_edges);
    int32_t *edges = &g_array_index(array, int32_t, 0);

    for (guint i = 0; i < array->len; i++) {
        if (count == 0 || edges[i] != edges[count - 1])
            edges[count++] = edges[i];
    }
    return g_array_set_size(array, count);
}

static void span_columns(const RtfTable *table, const Row *row, const GArray *edges)
{
    Cell *owner = cell_at(table, row->first);
    guint column = 0;

    for (guint i = row->first; i < row->end; i++) {
        Cell *cell = cell_at(table, i);
        const int32_t *edge =
            bsearch(&cell->format.right_edge, edges->data, edges->len, sizeof *edge, compare_edges);

        if (cell->format.joins_left) {
            owner->width = MIN(owner->width + cell->width, RTF_MAX_LENGTH);
            cell->row_span = 0;
        } else {
            owner = cell;
            owner->column = column;
        }
        column = (guint)(edge - &g_array_index(edges, int32_t, 0)) + 1;
        owner->column_span = column - owner->column;
    }
}

/* `above` holds, for each column, the last cell that starts in it and that cell's row. */
typedef struct {
    Cell *cell;
    guint row;
} Above;

static void span_rows(const RtfTable *table, guint index, Above *above)
{
    const Row *row = &g_array_index(table->rows, Row, index);

    for (guint i = row->first; i < row->end; i++) {
        Cell *cell = cell_at(table, i);
        Above *upper = &above[cell->column];

        if (cell->format.joins_left)
            continue;
        if (cell->format.joins_above && upper->cell != NULL &&
            upper->row + upper->cell->row_span == index &&
            upper->cell->column_span == cell->column_span) {
            upper->cell->row_span++;
            upper->cell->format.box.borders[RTF_BOTTOM] = cell->format.box.borders[RTF_BOTTOM];
            cell->row_span = 0;
        } else {
            *upper = (Above){cell, index};
        }
    }
}

static void write_cell_tag(GString *html, const Cell *cell, const RtfRowFormat *row)
{
    static const char *const alignments[] = {"top", "middle", "bottom"};
    const int32_t padding = MAX(row->padding, 0);

    g_string_append(html, "<td");
    if (cell->column_span > 1)
        g_string_append_printf(html, " colspan=\"%u\"", cell->column_span);
    if (cell->row_span > 1)
        g_string_append_printf(html, " rowspan=\"%u\"", cell->row_span);
    g_string_append_printf(html, " valign=\"%s\"", alignments[cell->format.alignment]);
    const size_t style = rtf_style_begin(html);

    rtf_style_length(html, "width", MAX(cell->width - 2 * padding, 0));
    rtf_style_length(html, "height", abs(row->height));
    rtf_style_length(html, "padding-left", padding);
    rtf_style_length(html, "padding-right", padding);
    rtf_style_box(html, &cell->format.box);
    rtf_style_end(html, style);
    g_string_append(html, ">\n");
}

static void write_row(const RtfTable *table, const Row *row, RtfFlow *flow)
{
    g_string_append(flow->html, "<tr>\n");
    for (guint i = row->first; i < row->end; i++) {
        const Cell *cell = cell_at(table, i);
        const size_t html_start = i > 0 ? cell[-1].html_end : 0;
        const size_t text_start = i > 0 ? cell[-1].text_end : 0;

        g_string_append_len(flow->text, table->text->str + text_start,
                            (gssize)(cell->text_end - text_start));
        g_string_append_c(flow->text, i + 1 < row->end ? '\t' : '\n');
        if (cell->row_span == 0)
            continue;
        write_cell_tag(flow->html, cell, &row->format);
        g_string_append_len(flow->html, table->html->str + html_start,
                            (gssize)(cell->html_end - html_start));
        g_string_append(flow->html, "</td>\n");
    }
    g_string_append(flow->html, "</tr>\n");
}

static void write_table_tag(GString *html, const RtfRowFormat *format)
{
    g_string_append(html, "<table cellspacing=\"0\" cellpadding=\"0\"");
    if (format->right_to_left)
        g_string_append(html, " dir=\"rtl\"");
    const size_t style = rtf_style_begin(html);

    g_string_append(html, "border-collapse:collapse;");
    if (format->alignment == RTF_ALIGN_CENTRE)
        g_string_append(html, "margin:0 auto;");
    else if (format->alignment == RTF_ALIGN_RIGHT || format->right_to_left)
        g_string_append(html, "margin-left:auto;");
    else
        rtf_style_length(html, "margin-left", MAX(format->left_edge, 0));
    rtf_style_end(html, style);
    g_string_append(html, ">\n");
}

static void table_write(RtfTable *table, RtfFlow *flow)
{
    table_end_row(table, &(RtfRowFormat){0}, NULL);
    if (table->rows->len == 0)
        return;
    const Row *rows = &g_array_index(table->rows, Row, 0);
    g_autoptr(GArray) edges = column_edges(table);
    g_autofree Above *above = g_new0(Above, edges->len);

    for (guint i = 0; i < table->rows->len; i++) {
        span_columns(table, &rows[i], edges);
        span_rows(table, i, above);
    }
    flow_close_lists(flow);
    write_table_tag(flow->html, &rows[0].format);
    for (guint i = 0; i < table->rows->len; i++)
        write_row(table, &rows[i], flow);
    g_string_append(flow->html, "</table>\n");
}

#define PROLOGUE                                                                                   \
    "<!DOCTYPE html>\n<html>\n<head>\n<meta charset=\"utf-8\">\n</head>\n"                         \
    "<body style=\"tab-size:36pt\">\n"
#define EPILOGUE "</body>\n</html>\n"

enum {
    LINK_BYTES_PER_BYTE = 32,
    CELL_SIZE = 400 /* an upper bound on the markup that one cell adds */
};

void rtf_document_init(RtfDocument *document, size_t rtf_size)
{
    *document = (RtfDocument){0};
    rtf_paragraph_init(&document->paragraph, (uint64_t)rtf_size * LINK_BYTES_PER_BYTE);
    for (size_t i = 0; i < G_N_ELEMENTS(document->flows); i++)
        flow_init(&document->flows[i]);
    g_string_append(document->flows[0].html, PROLOGUE);
}

void rtf_document_clear(RtfDocument *document)
{
    rtf_paragraph_clear(&document->paragraph);
    for (size_t i = 0; i < G_N_ELEMENTS(document->flows); i++)
        flow_clear(&document->flows[i]);
    for (size_t i = 0; i < G_N_ELEMENTS(document->tables); i++)
        g_clear_pointer(&document->tables[i], table_free);
}

/* Ends the tables that are deeper than `depth`, and returns the flow there. */
static RtfFlow *go_to_depth(RtfDocument *document, int32_t depth)
{
    for (int32_t i = document->depth - 1; i >= depth; i--) {
        RtfFlow *flow = &document->flows[i];

        if (document->tables[i] != NULL)
            table_write(document->tables[i], flow);
        g_clear_pointer(&document->tables[i], table_free);
        /* The paragraphs of an unterminated cell are put after the table. */
        if (flow[1].html->len > 0) {
            flow_close_lists(flow);
            flow_move(&flow[1], flow->html, flow->text);
        }
    }
    document->depth = depth;
    return &document->flows[depth];
}

void rtf_document_end_paragraph(RtfDocument *document, int32_t depth, const RtfTextFormat *mark,
                                const RtfParagraphFormat *format, const RtfListItem *item)
{
    RtfFlow *flow = go_to_depth(document, depth);
    const size_t before = flow->html->len;

    rtf_paragraph_close(&document->paragraph, mark);
    flow_add_paragraph(flow, &document->paragraph, format, item);
    rtf_paragraph_reset(&document->paragraph);
    document->size += flow->html->len - before;
}

void rtf_document_end_cell(RtfDocument *document, int32_t depth)
{
    RtfFlow *content = go_to_depth(document, depth);

    if (document->tables[depth - 1] == NULL)
        document->tables[depth - 1] = table_new();
    table_add_cell(document->tables[depth - 1], content);
    document->cells++;
}

void rtf_document_end_row(RtfDocument *document, int32_t depth, const RtfRowFormat *format,
                          const GArray *cells)
{
    if (go_to_depth(document, depth)->html->len > 0)
        rtf_document_end_cell(document, depth);
    if (document->tables[depth - 1] != NULL)
        table_end_row(document->tables[depth - 1], format, cells);
}

uint64_t rtf_document_size(const RtfDocument *document)
{
    return rtf_document_least_size(document) + document->cells * CELL_SIZE;
}

uint64_t rtf_document_least_size(const RtfDocument *document)
{
    return document->size + document->paragraph.html->len;
}

/* The page colour goes on a div, because webmail drops the attributes of the body element. */
static void colour_page(GString *html, const RtfBox *page)
{
    g_autoptr(GString) tag = g_string_new("<div");
    const size_t style = rtf_style_begin(tag);

    rtf_style_box(g_string_append(tag, "padding:6pt;"), page);
    rtf_style_end(tag, style);
    g_string_insert(html, (gssize)strlen(PROLOGUE), g_string_append(tag, ">\n")->str);
    g_string_append(html, "</div>\n");
}

void rtf_document_finish(RtfDocument *document, char **html, char **text)
{
    RtfFlow *body = go_to_depth(document, 0);

    flow_close_lists(body);
    if (document->page.background != 0)
        colour_page(body->html, &document->page);
    *html = g_string_free(g_string_append(body->html, EPILOGUE), FALSE);
    *text = g_string_free(body->text, FALSE);
    flow_init(body);
}
