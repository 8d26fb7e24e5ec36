/* What only the files of this folder call. */
#ifndef DAEMON_PRIVATE_H
#define DAEMON_PRIVATE_H

#include "daemon/listener.h"
#include "daemon/service.h"
#include "daemon/transaction.h"

/*
 * Our side of the milter protocol. libmilter moves a connection from thread to thread, so all state
 * hangs on its context.
 */

/* `service` must be started before smfi_main is called, and must last as long as the process. */
bool callbacks_register(Service *service);
/* Call before smfi_main if the MTA connects by TCP. */
void callbacks_expect_tcp(void);

/*
 * The end of a message: convert it, commit the original, and only then change it. Trouble with the
 * conversion lets the mail pass as it came. Trouble with the record or with a change tempfails it.
 */

/* Returns the answer for the MTA, having logged and counted the message. */
sfsistat finish_message(const Mta *mta, Transaction *transaction);

/*
 * Conversion breaks a DKIM signature, and mail that was to stay on the site may be redirected after
 * all. So its original is kept, under an id in the trace header, and put back when it leaves.
 *
 * The id alone gets nobody the original: the mail must come from the site, with the body that we
 * made and the signatures and the author that it had. The site's filters have seen that original,
 * but perhaps under the rules for another recipient, so a stranger's copy loses its id.
 */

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

/* The main thread's work while libmilter serves: signals, control requests and housekeeping. */

/* Call before any thread starts, so that the signals wait for loop_run. */
void loop_hold_signals(void);
/* Serves until it is told to stop and the messages in progress have ended. Returns a sysexit. */
int loop_run(Service *service, const Listener *listener, GError **error);

/* The state of the running daemon, for people and for monitoring. Main thread only. */

/* The man pages describe both. The caller frees the result. */
char *status_as_json(const Service *service);
char *status_as_prometheus(const Service *service);

/* Replaces the file in one step. Anyone may read it. */
bool status_write_metrics(const Service *service, const char *path, GError **error);

#endif
