/*
 * Has the messages of an archive parsed by confined workers, for search, export and index. A crash
 * costs one message, and nothing in a reply is trusted.
 *
 * Each function is safe from any thread. It fails with WORKER_ERROR_UNAVAILABLE if no worker can be
 * had; any other error is about the message.
 */
#ifndef CLI_EXAMINE_H
#define CLI_EXAMINE_H

#include "export-form.h"
#include "index/tokens.h"
#include "mailbox/mailbox.h"
#include "worker/confined.h"

/* Call it first in main. */
void cli_serve_if_asked(int argc, char **argv);
/* The caller owns the result. */
Confined *examine_workers_new(void);

typedef struct {
    const Query *query;
    bool details;    /* see Finding */
    ExportForm form; /* to make of a match, or EXPORT_NOTHING */
} Request;

typedef struct {
    Finding *finding; /* its match has no `msg` */
    GBytes *exported; /* NULL, with a fault in the finding, if the form cannot be made */
    GPtrArray *warnings;
} Reply;

void reply_clear(Reply *reply);
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(Reply, reply_clear)

/*
 * Gives `count` messages to one worker, which tries the readings of each until one is sound. If
 * none is, the first one counts. The `replies` start as {0}. One bad message fails the whole call.
 */
bool examine_match(Confined *workers, const Request *request, const MailboxMessage *messages,
                   size_t count, Reply *replies, GError **error);
/* As tokens_of_message, or NULL. */
char *examine_tokens(Confined *workers, GBytes *message, IndexEntry *entry, GError **error);

#endif
