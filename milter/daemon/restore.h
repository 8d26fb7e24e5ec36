/*
 * Conversion breaks a DKIM signature, and mail that was to stay on the site may be redirected after
 * all. So its original is kept, under an id in the trace header, and put back when it leaves.
 *
 * The id alone gets nobody the original: the mail must come from the site, with the body that we
 * made and the signatures and the author that it had. The site's filters have seen that original,
 * but perhaps under the rules for another recipient, so a stranger's copy loses its id.
 */
#ifndef DAEMON_RESTORE_H
#define DAEMON_RESTORE_H

#include "daemon/transaction.h"

/* The id in the unfolded value of a trace header, borrowed, or NULL. */
const char *restore_find_id(const char *trace);

/*
 * Keeps the mail in the draft, and names it in the trace header of `rewrite`. Returns the id, which
 * the caller frees. On failure the mail must not be converted.
 */
char *restore_prepare(const Transaction *transaction, WorkerRewrite *rewrite, GError **error);

typedef enum {
    RESTORE_UNKNOWN, /* the mail is none whose original we have */
    RESTORE_LEAVE,   /* it is, and stays as it is */
    RESTORE_DISOWN,  /* it is, but a stranger has sent it */
    RESTORE_PUT_BACK,
    RESTORE_DEFER, /* we cannot tell now */
} RestoreAction;

typedef struct {
    RestoreAction action;
    char *reason; /* why mail that may leave does not get its original, or NULL */
    Original *original;
    GArray *present; /* the headers that the mail has now */
    GArray *wanted;  /* and those that it had */
} Restore;

/* For a mail with a decision and an id, before its draft is committed. The caller owns the result.
 */
Restore *restore_plan(const Transaction *transaction);
/* After a failure the message may be half changed, and must be tempfailed. */
bool restore_apply(const Restore *restore, const Mta *mta, const Transaction *transaction,
                   GError **error);
void restore_free(Restore *restore);

#endif
