/* The daemon's counters, since its start. Safe from any thread. */
#ifndef UTIL_METRICS_H
#define UTIL_METRICS_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

typedef enum {
    RECORD_DELIVERED,
    RECORD_DEFERRED,
    RECORD_REFUSED,
} RecordResult;

/* One attempt to deliver a record to `destination`, a ConfigDestination's url. */
void metrics_count_record(const char *destination, RecordResult result);
/* A record that went out as message/rfc822 because no worker could render it. */
void metrics_count_unparsed_record(void);

/* What became of a message's TNEF. */
typedef enum {
    CONVERSION_NONE,
    CONVERSION_CONVERTED,
    CONVERSION_SALVAGED,
    CONVERSION_UNREADABLE,
    CONVERSION_SIGNED,
    CONVERSION_TOO_LARGE,
    CONVERSION_SKIPPED,     /* the configuration says not to look */
    CONVERSION_LIMIT,       /* the message is past a limit */
    CONVERSION_FAULT,       /* the worker crashed or ran out of time or memory */
    CONVERSION_UNAVAILABLE, /* there was no worker, or no room for the message */
    CONVERSION_BLOCKED,     /* converted, and winmail.dat is kept for the blocked files in it */
    CONVERSION_FILTERED,    /* the site's filters would object to the result */
    CONVERSION_RESTORED,    /* signed mail that is forwarded got its original back */
    CONVERSION_COUNT
} Conversion;

typedef enum {
    FAULT_CRASH,
    FAULT_TIMEOUT,
    FAULT_MEMORY,
    FAULT_BAD_REPLY,
    FAULT_START,
    FAULT_COUNT
} Fault;

/* The words for these in logs, metrics and JSON. The strings are static. */
const char *conversion_name(Conversion conversion);
const char *fault_name(Fault fault);
const char *record_result_name(RecordResult result);

/* `microseconds` is how long the MTA waited for our answer to the end of the message. */
void metrics_count_accepted(Conversion conversion, bool journaled, int64_t microseconds);
void metrics_count_deferred(bool spool_failed, int64_t microseconds);
/* The outcome of the last message's look-ups; `error` is NULL if they went well. */
void metrics_set_lookup_error(const GError *error);
void metrics_count_fault(Fault fault);
/* Makes the counters of a destination appear, at zero. */
void metrics_add_destination(const char *destination);

enum {
    LATENCY_BUCKETS = 14,
    LOOKUP_ERROR_SIZE = 512,
};
/* The upper bounds of the buckets, in microseconds. */
extern const int64_t metrics_latency_bounds[LATENCY_BUCKETS];

typedef struct {
    char *url;
    uint64_t records[RECORD_REFUSED + 1];
} DestinationCounters;

typedef struct {
    uint64_t accepted;
    uint64_t deferred;
    uint64_t journaled;
    uint64_t unparsed_records;
    uint64_t conversions[CONVERSION_COUNT];
    uint64_t faults[FAULT_COUNT];
    uint64_t latency[LATENCY_BUCKETS]; /* cumulative */
    int64_t latency_sum;
    bool spool_failing; /* the last message that was owed a record could not be stored */
    char lookup_error[LOOKUP_ERROR_SIZE]; /* why the last message was deferred, or empty */
    GArray *destinations;                 /* of DestinationCounters */
} Counters;

/* A consistent copy. The caller owns the result. */
Counters *metrics_snapshot(void);
void counters_free(Counters *copy);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Counters, counters_free)

#endif
