/* The body of a message: which of its three forms counts (MS-OXBBODY), as UTF-8. */
#ifndef IMPORT_BEST_BODY_H
#define IMPORT_BEST_BODY_H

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
bool body_read(Body *body, const MapiProps *props, const RtfRenderOptions *placing,
               GPtrArray *warnings, GError **error);
/* The words that `html` shows, with Unicode for its symbol fonts. The caller frees the result. */
char *body_text_of_html(const char *html);
/* Frees the strings and zeroes the body. */
void body_clear(Body *body);
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(Body, body_clear)

#endif
