/* Splits HTML into text, tags and the content of raw-text elements, as a browser would. */
#ifndef HTML_TOKEN_H
#define HTML_TOKEN_H

#include <glib.h>
#include <stdbool.h>

typedef struct {
    const char *start;
    const char *end;
} HtmlSpan;

typedef enum {
    HTML_TEXT,
    HTML_OPEN,
    HTML_CLOSE,
    HTML_RAW,     /* what script, style or title holds; `name` says which */
    HTML_COMMENT, /* also declarations */
} HtmlTokenKind;

/* The spans borrow from the input. */
typedef struct {
    HtmlTokenKind kind;
    HtmlSpan whole;
    HtmlSpan name;
    HtmlSpan attributes;
} HtmlToken;

/* Replaces `token`, which starts zeroed, with the next one in `rest`. False at the end. */
bool html_next_token(HtmlSpan *rest, HtmlToken *token);
/* Takes the next attribute from `rest`, a copy of a token's attributes. False at the end. */
bool html_next_attribute(HtmlSpan *rest, HtmlSpan *name, HtmlSpan *value);
/* The named attribute's value with entities decoded, or NULL. The caller frees the result. */
char *html_attribute(const HtmlToken *token, const char *name);

HtmlSpan html_span(const char *text);
/* Whether the span is one of `words`: names in lower case, each with a space on both sides. */
bool html_span_in(HtmlSpan span, const char *words);
/* If a character reference starts at `at`, appends the character and returns its end; else NULL. */
const char *html_append_reference(GString *out, const char *at, const char *end);
/* With entities decoded. */
void html_append_decoded(GString *out, HtmlSpan span);
/* The same. The caller frees the result. */
char *html_span_decode(HtmlSpan span);

/* For a search. Appends the words in a comment, or in the attributes of an opening tag. */
void html_append_unshown(GString *out, const HtmlToken *token);

#endif
