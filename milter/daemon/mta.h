/* What we ask of the MTA at the end of a message. */
#ifndef DAEMON_MTA_H
#define DAEMON_MTA_H

#include "daemon/transaction.h"

#include <libmilter/mfapi.h>

typedef struct {
    SMFICTX *context;
    bool exact_headers; /* values come and go with their leading space */
} Mta;

/* The value of a macro, borrowed, or NULL if it is missing or empty. */
const char *mta_macro(const Mta *mta, const char *name);
/* Fails if the rewrite asks more of the MTA than is safe for its other mail. */
bool mta_can_apply(const Transaction *transaction, const WorkerRewrite *rewrite, GError **error);
/* After a failure the message may be half changed, and must be tempfailed. */
bool mta_apply(const Mta *mta, const Transaction *transaction, const WorkerRewrite *rewrite,
               GError **error);
/* Sets the text of a 451 and returns SMFIS_TEMPFAIL. */
sfsistat mta_tempfail(const Mta *mta, const char *text);

#endif
