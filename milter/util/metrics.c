/* See metrics.h. */
#include "util/metrics.h"

const int64_t metrics_latency_bounds[LATENCY_BUCKETS] = {
    500,    1000,   2500,   5000,    10000,   25000,    50000,
    100000, 250000, 500000, 1000000, 2500000, 10000000, 60000000};

static GMutex lock;
static Counters counters;

const char *conversion_name(Conversion conversion)
{
    static const char *const names[CONVERSION_COUNT] = {
        [CONVERSION_NONE] = "none",         [CONVERSION_CONVERTED] = "converted",
        [CONVERSION_SALVAGED] = "salvaged", [CONVERSION_UNREADABLE] = "unreadable",
        [CONVERSION_SIGNED] = "signed",     [CONVERSION_TOO_LARGE] = "too_large",
        [CONVERSION_SKIPPED] = "skipped",   [CONVERSION_LIMIT] = "limit",
        [CONVERSION_FAULT] = "fault",       [CONVERSION_UNAVAILABLE] = "unavailable",
        [CONVERSION_BLOCKED] = "blocked",   [CONVERSION_FILTERED] = "filtered",
        [CONVERSION_RESTORED] = "restored",
    };

    return names[conversion];
}

const char *fault_name(Fault fault)
{
    static const char *const names[FAULT_COUNT] = {
        [FAULT_CRASH] = "crash",         [FAULT_TIMEOUT] = "timeout", [FAULT_MEMORY] = "memory",
        [FAULT_BAD_REPLY] = "bad_reply", [FAULT_START] = "start",
    };

    return names[fault];
}

const char *record_result_name(RecordResult result)
{
    static const char *const names[] = {
        [RECORD_DELIVERED] = "delivered",
        [RECORD_DEFERRED] = "deferred",
        [RECORD_REFUSED] = "refused",
    };

    return names[result];
}

static DestinationCounters *find_destination(const char *url)
{
    if (counters.destinations == NULL)
        counters.destinations = g_array_new(FALSE, FALSE, sizeof(DestinationCounters));
    for (guint i = 0;; i++) {
        if (i == counters.destinations->len) {
            const DestinationCounters fresh = {.url = g_strdup(url)};

            g_array_append_val(counters.destinations, fresh);
        }
        DestinationCounters *known = &g_array_index(counters.destinations, DestinationCounters, i);

        if (strcmp(known->url, url) == 0)
            return known;
    }
}

void metrics_add_destination(const char *destination)
{
    g_mutex_lock(&lock);
    find_destination(destination);
    g_mutex_unlock(&lock);
}

void metrics_count_record(const char *destination, RecordResult result)
{
    g_mutex_lock(&lock);
    find_destination(destination)->records[result]++;
    g_mutex_unlock(&lock);
}

void metrics_count_unparsed_record(void)
{
    g_mutex_lock(&lock);
    counters.unparsed_records++;
    g_mutex_unlock(&lock);
}

void metrics_count_fault(Fault fault)
{
    g_mutex_lock(&lock);
    counters.faults[fault]++;
    g_mutex_unlock(&lock);
}

static void observe_latency(int64_t microseconds)
{
    counters.latency_sum += microseconds;
    for (size_t i = 0; i < LATENCY_BUCKETS; i++)
        counters.latency[i] += microseconds <= metrics_latency_bounds[i];
}

void metrics_count_accepted(Conversion conversion, bool journaled, int64_t microseconds)
{
    g_mutex_lock(&lock);
    counters.accepted++;
    counters.conversions[conversion]++;
    if (journaled) {
        counters.journaled++;
        counters.spool_failing = false;
    }
    observe_latency(microseconds);
    g_mutex_unlock(&lock);
}

void metrics_set_lookup_error(const GError *error)
{
    g_mutex_lock(&lock);
    g_strlcpy(counters.lookup_error, error != NULL ? error->message : "",
              sizeof counters.lookup_error);
    g_mutex_unlock(&lock);
}

void metrics_count_deferred(bool spool_failed, int64_t microseconds)
{
    g_mutex_lock(&lock);
    counters.deferred++;
    counters.spool_failing |= spool_failed;
    observe_latency(microseconds);
    g_mutex_unlock(&lock);
}

Counters *metrics_snapshot(void)
{
    Counters *copy = g_new(Counters, 1);

    g_mutex_lock(&lock);
    *copy = counters;
    /* The copy borrows the urls, which are never freed. */
    copy->destinations = counters.destinations != NULL
                             ? g_array_copy(counters.destinations)
                             : g_array_new(FALSE, FALSE, sizeof(DestinationCounters));
    g_mutex_unlock(&lock);
    return copy;
}

void counters_free(Counters *copy)
{
    g_array_unref(copy->destinations);
    g_free(copy);
}
