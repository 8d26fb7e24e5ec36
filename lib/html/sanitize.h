/*
 * A mail's HTML as a fragment that is safe inside another page: it runs nothing, fetches nothing,
 * leads nowhere and styles only itself. Nothing is copied that an allow-list does not name, so a
 * browser that would split the input differently still gets only what we wrote.
 *
 * The fragment has no header, article, section or other element of a page's structure, so it cannot
 * close those around it. Ill-nested fonts can outlast it, so it should come last in its page.
 */
#ifndef HTML_SANITIZE_H
#define HTML_SANITIZE_H

#include "html/token.h"

typedef struct {
    const char *scope; /* the id of the element that will hold the fragment */
    /* From URLs, as html_cited_urls spells them, to percent-encoded ones. No others are shown. */
    GHashTable *pictures;
    GPtrArray *withheld; /* gets the target of each link, and the URL of each picture left out */
} Sanitizer;

void html_sanitize(GString *out, const Sanitizer *sanitizer, const char *html);

/* css.c. The results hold no "<", comment, escape or at-rule. */

/* What a style element may keep of `css`. */
void css_sanitize_sheet(GString *out, const Sanitizer *sanitizer, HtmlSpan css);
/* What a style attribute may keep, not yet escaped. */
void css_sanitize_declarations(GString *out, const Sanitizer *sanitizer, HtmlSpan css);
/* The URL under which a picture is shown, borrowed; or NULL, after noting it as withheld. */
const char *css_picture(const Sanitizer *sanitizer, const char *url);

#endif
