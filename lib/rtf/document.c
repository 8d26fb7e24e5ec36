/* See document.h. Content is copied once for each table around it, and their depth is bounded. */
#include "rtf/document.h"

#include <string.h>

#include "rtf/style.h"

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
        rtf_flow_init(&document->flows[i]);
    g_string_append(document->flows[0].html, PROLOGUE);
}

void rtf_document_clear(RtfDocument *document)
{
    rtf_paragraph_clear(&document->paragraph);
    for (size_t i = 0; i < G_N_ELEMENTS(document->flows); i++)
        rtf_flow_clear(&document->flows[i]);
    for (size_t i = 0; i < G_N_ELEMENTS(document->tables); i++)
        g_clear_pointer(&document->tables[i], rtf_table_free);
}

/* Ends the tables that are deeper than `depth`, and returns the flow there. */
static RtfFlow *go_to_depth(RtfDocument *document, int32_t depth)
{
    for (int32_t i = document->depth - 1; i >= depth; i--) {
        RtfFlow *flow = &document->flows[i];

        if (document->tables[i] != NULL)
            rtf_table_write(document->tables[i], flow);
        g_clear_pointer(&document->tables[i], rtf_table_free);
        /* The paragraphs of an unterminated cell are put after the table. */
        if (flow[1].html->len > 0) {
            rtf_flow_close_lists(flow);
            rtf_flow_move(&flow[1], flow->html, flow->text);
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
    rtf_flow_add_paragraph(flow, &document->paragraph, format, item);
    rtf_paragraph_reset(&document->paragraph);
    document->size += flow->html->len - before;
}

void rtf_document_end_cell(RtfDocument *document, int32_t depth)
{
    RtfFlow *content = go_to_depth(document, depth);

    if (document->tables[depth - 1] == NULL)
        document->tables[depth - 1] = rtf_table_new();
    rtf_table_add_cell(document->tables[depth - 1], content);
    document->size += CELL_SIZE;
}

void rtf_document_end_row(RtfDocument *document, int32_t depth, const RtfRowFormat *format,
                          const GArray *cells)
{
    if (go_to_depth(document, depth)->html->len > 0)
        rtf_document_end_cell(document, depth);
    if (document->tables[depth - 1] != NULL)
        rtf_table_end_row(document->tables[depth - 1], format, cells);
}

uint64_t rtf_document_size(const RtfDocument *document)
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

    rtf_flow_close_lists(body);
    if (document->page.background != 0)
        colour_page(body->html, &document->page);
    *html = g_string_free(g_string_append(body->html, EPILOGUE), FALSE);
    *text = g_string_free(body->text, FALSE);
    rtf_flow_init(body);
}
