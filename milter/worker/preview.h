/* What the site's filters need to see of converted mail, so that the daemon need not parse it. */
#ifndef WORKER_PREVIEW_H
#define WORKER_PREVIEW_H

#include <mailscribe.h>

#include "util/cursor.h"

typedef enum {
    PLACE_TOP,      /* among the mail's own headers */
    PLACE_PART,     /* of a part of a multipart */
    PLACE_ATTACHED, /* of an attached message */
    PLACE_COUNT
} HeaderPlace;

typedef struct {
    HeaderPlace place;
    char *text; /* with its name, folded with LF, and without its last line end */
} PreviewHeader;

typedef struct {
    GBytes *head;           /* all that precedes the new body, less the signatures that it breaks */
    GPtrArray *new_headers; /* of PreviewHeader: those that the mail did not have, each once */
} Preview;

/* In a worker: appends the preview of `mail` with the changes of `rewrite`. Fails past a limit. */
bool preview_put(GByteArray *out, GBytes *mail, const MailscribeRewrite *rewrite, GError **error);
/* In the daemon. Fails the cursor on bad data. The caller clears `preview` in any case. */
void preview_get(Cursor *in, Preview *preview);
void preview_clear(Preview *preview);

#endif
