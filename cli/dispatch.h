/*
 * Has confined workers read the files of an archive, and answer one question about each message.
 * The command only opens the files: the workers unpack them, split an mbox and parse the mail. A
 * crash costs one message, or the rest of an mbox that was being split.
 */
#ifndef CLI_DISPATCH_H
#define CLI_DISPATCH_H

#include "mailbox/mailbox.h"
#include "worker/confined.h"

/* A message, or a file that cannot be read. All is borrowed for the time of the call. */
typedef struct {
    const MailboxFile *file;
    const struct stat *status; /* from before the file was read */
    MailboxSpot spot;
    const char *location; /* for people */
} Place;

/* The functions are called from several threads at once. */
typedef struct {
    const GByteArray *question; /* starts each request; borrowed */
    /* Nothing in `answer` can be trusted. If this leaves it failed, `fail` is called. */
    void (*answer)(const Place *place, Cursor *answer, void *context);
    /* A WORKER_ERROR is about one message, and any other about the file or its rest. */
    void (*fail)(const Place *place, const GError *error, void *context);
    /* After the last message of an mbox, whose number the place has. May be NULL. */
    void (*end_mbox)(const Place *place, void *context);
    void *context;
    ParallelOptions parallel;
} DispatchClient;

typedef struct Dispatch Dispatch;

/* The caller owns the result. */
Dispatch *dispatch_new(const DispatchClient *client);
void dispatch_free(Dispatch *dispatch);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Dispatch, dispatch_free)

/*
 * Takes over `fd`, and `only`: NULL, or the MailboxSpot of those messages of an mbox that are to be
 * read, in order. A small file waits for others. False once the run has stopped. Safe from any
 * thread.
 */
bool dispatch_file(Dispatch *dispatch, const MailboxFile *file, int fd, const struct stat *status,
                   GArray *only);
/* Sees to the files that wait. Fails if the run has stopped because no worker can be had. */
bool dispatch_flush(Dispatch *dispatch, GError **error);
/* Both are safe from any thread. */
void dispatch_stop(Dispatch *dispatch);
bool dispatch_has_stopped(const Dispatch *dispatch);

/* The worker's side. */

/* As confined_serve_if_asked. `job` reads the question, and gives the rest to dispatch_serve. */
void dispatch_serve_if_asked(int argc, char **argv, ConfinedJob job);

/* `readings` are as in MailboxMessage. */
typedef void (*DispatchAnswer)(GBytes *const *readings, GByteArray *answer, void *context);

void dispatch_serve(Cursor *request, GByteArray *reply, DispatchAnswer answer, void *context);

/*
 * Between the two. After the question, a request has items: each an ItemKind and what goes with
 * that. The reply has an Outcome for each. An mbox has a worker of its own that splits it, so that
 * all the others can share its messages.
 */

typedef enum {
    ITEM_FILE,  /* a descriptor, u64 size, u8 in_maildir */
    ITEM_SPAN,  /* a descriptor, u64 offset, u32 size */
    ITEM_ENTRY, /* the counted entry of an mbox */
} ItemKind;

typedef enum {
    OUTCOME_ANSWER,     /* u8 is_numbered, and the counted answer */
    OUTCOME_ENTRIES,    /* u8 is_numbered, u8 is_verbatim; then each one's size, or it counted */
    OUTCOME_MBOX,       /* the file has several messages */
    OUTCOME_END,        /* of an mbox */
    OUTCOME_UNREADABLE, /* these two have a text */
    OUTCOME_DAMAGED,
} Outcome;

#endif
