/* The conversion of many messages, with its counts: an mbox, or a folder of any mailboxes. */
#ifndef CLI_CONVERT_H
#define CLI_CONVERT_H

#include <stdatomic.h>

#include "mailbox/parallel.h"
#include "output.h"

typedef struct {
    const MailscribeConvertOptions *options;
    ParallelOptions parallel;
    atomic_size_t converted;
    atomic_size_t unchanged;
    atomic_size_t failed; /* messages that were copied unconverted */
    atomic_size_t warned;
    atomic_size_t unread; /* files that are missing from the copy */
} Conversion;

/* These report a failure and return its status. Mail that does not change is copied as it is. */
int convert_mbox(Conversion *conversion, const ParallelOptions *parallel, const char *name,
                 MailboxStream *mbox, const Output *output);
/* `target` must be new or empty, and outside `source`, which is only ever read. */
int convert_folder(Conversion *conversion, const char *source, const char *target);

#endif
