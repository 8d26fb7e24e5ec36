/*
 * Makes any mail fit for a message/rfc822 part, and restores it. Such a part may not be encoded,
 * yet SMTP carries only short CRLF lines without NULs. So the mail is changed much as an MTA would
 * change it, and a list of repairs undoes that. Mail that is fit as it stands needs none.
 * docs/formats.md describes the list.
 */
#ifndef JOURNAL_SMTP_SAFE_H
#define JOURNAL_SMTP_SAFE_H

#include "util/rope.h"

typedef struct {
    bool bare_lf; /* the mail's lines end in LF, except where a repair says otherwise */
    GBytes *list; /* compressed; NULL if there are none */
} SmtpRepairs;

/* The caller owns the result, and `repairs->list`. */
Rope *smtp_safe_encode(GBytes *mail, SmtpRepairs *repairs);

/*
 * `content` may have had its line ends changed to LF. NULL if the repairs do not fit it. The caller
 * owns the result.
 */
GBytes *smtp_safe_decode(GBytes *content, const SmtpRepairs *repairs);

#endif
