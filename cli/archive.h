/* Converts many messages in parallel: what a Maildir and an mbox have in common. */
#ifndef CLI_ARCHIVE_H
#define CLI_ARCHIVE_H

#include <stdatomic.h>

#include "cli.h"

typedef struct {
    const MailscribeConvertOptions *options;
    unsigned jobs;
    atomic_size_t converted;
    atomic_size_t unchanged;
    atomic_size_t failed; /* and copied as they are */
    atomic_size_t warned;
    atomic_size_t unread; /* files that are missing from the copy */
} Archive;

/*
 * Converts, reports and counts one message, from any thread. NULL if the message is to be copied as
 * it is. The caller owns the result.
 */
MailscribeOutput *archive_convert(Archive *archive, const char *name, GBytes *message);

/* Returns a status; any but EX_OK ends the run. */
typedef int (*ArchiveTask)(size_t index, void *context);
/* Starts the tasks from 0 to `count` - 1 in that order, and returns the first failure or EX_OK. */
int archive_run(const Archive *archive, size_t count, ArchiveTask task, void *context);

/* Prints the summary, and returns the status of a run that reached its end. */
int archive_summarize(const Archive *archive);

#endif
