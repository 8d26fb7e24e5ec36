/*
 * The body of a message: which of its three forms counts (MS-OXBBODY), as UTF-8, and how text is
 * added to it.
 */
#ifndef IMPORT_BODY_H
#define IMPORT_BODY_H

#include "mapi/props.h"
#include "rtf/rtf.h"

/* The values of PID_NATIVE_BODY. */
enum {
    NATIVE_BODY_TEXT = 1,
    NATIVE_BODY_RTF = 2,
    NATIVE_BODY_HTML = 3
};

typedef enum {
    BODY_PLAIN, /* PidTagBody, or text encapsulated in RTF */
    BODY_HTML,
    BODY_HTML_IN_RTF,
    BODY_RTF,
} BodySource;

typedef struct {
    char *text;      /* NULL if blank; never NULL beside HTML */
    char *html;      /* NULL for BODY_PLAIN */
    char *html_text; /* the words that `html` shows, or NULL */
    BodySource source;
    bool damaged; /* part of the RTF is lost, and a warning says so */
} Body;

/*
 * Fills in a zeroed `body`, whose source is set before `placing` is called for the objects in RTF.
 * `placing` may be NULL if the HTML is only to be compared. Fails only past a limit.
 */
bool import_body_read(Body *body, const MapiProps *props, const RtfRenderOptions *placing,
                      GPtrArray *warnings, GError **error);
/* The words that `html` shows, with Unicode for its symbol fonts. The caller frees the result. */
char *import_text_of_html(const char *html);
/*
 * Takes `scheme` and `reference`, which may be NULL, out of a set from html_cited_urls, and returns
 * whether it was there. So of two files with one id only the first is inline, and the second stays
 * visible.
 */
bool import_take_cited_url(GHashTable *urls, const char *scheme, const char *reference);
/* Frees the strings and zeroes the body. */
void import_body_clear(Body *body);
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(Body, import_body_clear)

/* Adds to a body at its top and its bottom. Any of the additions may be NULL. */

/* Plain text, as paragraphs of their own. The body may be blank. */
void import_body_add_to_text(Body *body, const char *above, const char *below);
/* The same for the HTML, if the body has any. */
void import_body_add_to_html(Body *body, const char *above, const char *below);

/* A block of markup with the same lines, or NULL if `text` is blank. The caller frees it. */
char *import_html_of_text(const char *text);
/* Keeps `markup` legible in another's page. NULL if it is empty. The caller frees the result. */
char *import_html_block(const char *markup);
/* Adds markup, where a browser will show it. The caller frees the result. */
char *import_html_insert(const char *html, const char *above, const char *below);
/* Adds plain text to native RTF. The caller owns the result. */
GBytes *import_rtf_insert(GBytes *rtf, const char *above, const char *below);

#endif
