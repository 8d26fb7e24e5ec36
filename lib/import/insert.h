/* Adds to a body at its top and its bottom. Any of the additions may be NULL. */
#ifndef IMPORT_INSERT_H
#define IMPORT_INSERT_H

#include "import/best-body.h"

/* Plain text, as paragraphs of their own. The body may be blank. */
void body_add_to_text(Body *body, const char *above, const char *below);
/* The same for the HTML, if the body has any. */
void body_add_to_html(Body *body, const char *above, const char *below);

/* A block of markup with the same lines, or NULL if `text` is blank. The caller frees it. */
char *body_html_of_text(const char *text);
/* Keeps `markup` legible in another's page. NULL if it is empty. The caller frees the result. */
char *body_html_block(const char *markup);
/* Adds markup, where a browser will show it. The caller frees the result. */
char *body_html_with(const char *html, const char *above, const char *below);
/* Adds plain text to native RTF. The caller owns the result. */
GBytes *body_rtf_with(GBytes *rtf, const char *above, const char *below);

#endif
