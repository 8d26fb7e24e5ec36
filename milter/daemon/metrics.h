/* The daemon's counters, since its start. Safe from any thread. */
#ifndef DAEMON_METRICS_H
#define DAEMON_METRICS_H

#include <glib.h>

typedef enum {
    RECORD_DELIVERED,
    RECORD_DEFERRED,
    RECORD_REFUSED,
} RecordResult;

/* One attempt to deliver a record to `destination`, a ConfigDestination's url. */
void metrics_count_record(const char *destination, RecordResult result);
/* A record that went out as message/rfc822 because no worker could render it. */
void metrics_count_unparsed_record(void);

#endif
