/* The content of one paragraph, gathered as HTML and as text until its end is known. */
#ifndef RTF_PARAGRAPH_H
#define RTF_PARAGRAPH_H

#include "rtf/format.h"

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

#endif
