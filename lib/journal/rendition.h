/*
 * Any bytes as the content of a message/rfc822 part, and back. Such a part may not be encoded, yet
 * SMTP carries only short CRLF lines without NULs. So the mail is changed much as an MTA would
 * change it, and a list of repairs undoes that. Mail that is fit as it stands needs none.
 * docs/records.md describes the list.
 */
#ifndef JOURNAL_RENDITION_H
#define JOURNAL_RENDITION_H

#include "base/rope.h"

typedef struct {
    bool bare_lf;    /* the mail's lines end in LF, except where a repair says otherwise */
    GBytes *repairs; /* compressed; NULL if there are none */
} RenditionKey;

/* The caller owns the result, and `key->repairs`. */
Rope *rendition_make(GBytes *mail, RenditionKey *key);

/*
 * `content` may have had its line ends changed to LF. NULL if the repairs do not fit it. The caller
 * owns the result.
 */
GBytes *rendition_restore(GBytes *content, const RenditionKey *key);

#endif
