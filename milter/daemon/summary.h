/* What became of one message: its log line, and its share of the counters. */
#ifndef DAEMON_SUMMARY_H
#define DAEMON_SUMMARY_H

#include "daemon/transaction.h"
#include "util/metrics.h"

/* The strings are borrowed, and may be NULL. */
typedef struct {
    const char *queue_id;
    Conversion conversion;
    uint32_t attachments;
    GPtrArray *notes;    /* of strings: why the conversion ended as it did; may be NULL */
    bool signature_lost; /* the mail names an original, and does not get it back */
    bool journaled;
    const char *deferral; /* why the MTA was told to try again, or NULL if it was not */
    bool spool_failed;
    int64_t started; /* monotonic */
} Summary;

void summary_report(const Summary *summary, const Transaction *transaction);

#endif
