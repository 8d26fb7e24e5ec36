/* See table.h. */
#include "rtf/table.h"

#include <stdlib.h>

#include "rtf/style.h"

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

RtfTable *rtf_table_new(void)
{
    RtfTable *table = g_new0(RtfTable, 1);

    table->html = g_string_new(NULL);
    table->text = g_string_new(NULL);
    table->cells = g_array_new(FALSE, FALSE, sizeof(Cell));
    table->rows = g_array_new(FALSE, FALSE, sizeof(Row));
    return table;
}

void rtf_table_free(RtfTable *table)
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

void rtf_table_add_cell(RtfTable *table, RtfFlow *content)
{
    GString *text = content->text;

    while (text->len > 0 && text->str[text->len - 1] == '\n')
        g_string_truncate(text, text->len - 1);
    const bool has_image = g_strstr_len(content->html->str, -1, "<img ") != NULL;
    Cell cell = {.row_span = 1, .blank = text->len == 0 && !has_image};

    rtf_flow_move(content, table->html, table->text);
    cell.html_end = table->html->len;
    cell.text_end = table->text->len;
    g_array_append_val(table->cells, cell);
}

void rtf_table_end_row(RtfTable *table, const RtfRowFormat *format, const GArray *cells)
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

void rtf_table_write(RtfTable *table, RtfFlow *flow)
{
    rtf_table_end_row(table, &(RtfRowFormat){0}, NULL);
    if (table->rows->len == 0)
        return;
    const Row *rows = &g_array_index(table->rows, Row, 0);
    g_autoptr(GArray) edges = column_edges(table);
    g_autofree Above *above = g_new0(Above, edges->len);

    for (guint i = 0; i < table->rows->len; i++) {
        span_columns(table, &rows[i], edges);
        span_rows(table, i, above);
    }
    rtf_flow_close_lists(flow);
    write_table_tag(flow->html, &rows[0].format);
    for (guint i = 0; i < table->rows->len; i++)
        write_row(table, &rows[i], flow);
    g_string_append(flow->html, "</table>\n");
}
