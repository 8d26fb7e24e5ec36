/* The conversion of many messages, with its counts: what a Maildir and an mbox have in common. */
#ifndef CLI_CONVERSION_H
#define CLI_CONVERSION_H

#include <stdatomic.h>

#include "cli.h"
#include "mailbox/parallel.h"

typedef struct {
    const MailscribeConvertOptions *options;
    ParallelOptions parallel;
    atomic_size_t converted;
    atomic_size_t unchanged;
    atomic_size_t failed; /* messages that were copied unconverted */
    atomic_size_t warned;
    atomic_size_t unread; /* files that are missing from the copy */
} Conversion;

/*
 * Converts, reports and counts one message, from any thread. NULL if the message is to be copied as
 * it is. The caller owns the result.
 */
MailscribeOutput *conversion_run(Conversion *conversion, const char *name, GBytes *message);

/* Prints the summary, and returns the status of a run that reached its end. */
int conversion_summarize(const Conversion *conversion);

#endif
