/* A sequence of finished paragraphs, lists and tables: the body, or one table cell. */
#ifndef RTF_FLOW_H
#define RTF_FLOW_H

#include "rtf/paragraph.h"

typedef struct {
    RtfItemKind kind;
    int32_t indent;
    int32_t next_number;
} RtfOpenList;

typedef struct {
    GString *html;
    GString *text;
    RtfOpenList lists[RTF_LIST_LEVELS]; /* outermost first, each with its last item still open */
    size_t list_depth;
} RtfFlow;

void rtf_flow_init(RtfFlow *flow);
void rtf_flow_clear(RtfFlow *flow);
/* `paragraph` must be closed. */
void rtf_flow_add_paragraph(RtfFlow *flow, const RtfParagraph *paragraph,
                            const RtfParagraphFormat *format, const RtfListItem *item);
/* After this, `html` has no open element. */
void rtf_flow_close_lists(RtfFlow *flow);
/* Appends the content to two strings, and empties the flow. */
void rtf_flow_move(RtfFlow *flow, GString *html, GString *text);

#endif
