/* See flow.h. Lists nest by their indents, because RTF has no reliable markup for nesting. */
#include "rtf/flow.h"

#include "html/html.h"
#include "rtf/style.h"

enum {
    MARKER_ROOM = 360 /* HTML puts a marker outside the item, where it needs this much margin */
};

void rtf_flow_init(RtfFlow *flow)
{
    *flow = (RtfFlow){.html = g_string_new(NULL), .text = g_string_new(NULL)};
}

void rtf_flow_clear(RtfFlow *flow)
{
    g_string_free(flow->html, TRUE);
    g_string_free(flow->text, TRUE);
}

static void close_list(RtfFlow *flow)
{
    const bool ordered = flow->lists[--flow->list_depth].kind >= RTF_ITEM_DECIMAL;

    g_string_append(flow->html, ordered ? "</li>\n</ol>\n" : "</li>\n</ul>\n");
}

void rtf_flow_close_lists(RtfFlow *flow)
{
    while (flow->list_depth > 0)
        close_list(flow);
}

void rtf_flow_move(RtfFlow *flow, GString *html, GString *text)
{
    rtf_flow_close_lists(flow);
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

    rtf_flow_close_lists(flow);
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

void rtf_flow_add_paragraph(RtfFlow *flow, const RtfParagraph *paragraph,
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
