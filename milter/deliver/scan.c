/* Rereads the spool, to find records that are not queued in memory. See deliver-private.h. */
#include <inttypes.h>

#include "deliver/deliver-private.h"
#include "util/log.h"
#include "util/state.h"

enum {
    /* The periodic scan finds entries that an administrator added or removed without a flush. */
    SCAN_INTERVAL_SECONDS = 3600
};

typedef struct {
    Deliverer *deliverer;
    uint64_t failed;
    uint64_t unread;
    bool retry_soon;
} Scan;

/* The entry stays as it is, and counts as failed, since it needs an administrator. */
static void count_unreadable(Scan *scan, const EntryId *id, const GError *error)
{
    if (scan->unread++ == 0)
        log_error("entry %s is left alone: %s", id->text, error->message);
    if (!g_error_matches(error, STATE_ERROR, STATE_ERROR_NEWER))
        scan->retry_soon = true;
}

static void take_records(Scan *scan, const Entry *entry)
{
    for (uint32_t i = 0; i < entry->count; i++) {
        const EntryRecord *record = &entry->records[i];
        const Task task = {.id = entry->id,
                           .was_tried = record->status.attempts > 0,
                           .index = i,
                           .received = entry->envelope->received};

        if (record->status.state == ENTRY_WAITING)
            dispatch_add(scan->deliverer, &task, &record->rule, record->status.to_alternate, true);
        else if (record->status.state == ENTRY_FAILED &&
                 !g_hash_table_contains(scan->deliverer->tasks, &task))
            scan->failed++;
    }
}

static bool scan_entry(const EntryId *id, void *context)
{
    Scan *scan = context;
    Spool *spool = scan->deliverer->shared.spool;
    g_autoptr(GError) error = NULL;
    g_autoptr(Entry) entry = spool_load(spool, id, &error);

    if (entry != NULL && entry_is_delivered(entry))
        spool_remove(spool, entry, &error);
    if (error != NULL && !attempt_set_aside(spool, id, error))
        count_unreadable(scan, id, error);
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&scan->deliverer->lock);

    if (entry != NULL)
        take_records(scan, entry);
    return !scan->deliverer->stopping;
}

/* Without the lock. False if it could not see the whole queue. */
static bool read_spool(Scan *scan, bool measure)
{
    Spool *spool = scan->deliverer->shared.spool;
    g_autoptr(GError) error = NULL;
    bool walked = !measure || spool_measure(spool, &error);

    if (walked)
        walked = spool_walk(spool, scan_entry, scan, &error);
    if (!walked)
        log_error("%s", error->message);
    if (scan->unread > 1)
        log_error("%" PRIu64 " entries in all are left alone", scan->unread);
    /* Failed records never leave by themselves, and at max_size all journaled mail is deferred. */
    if (scan->failed > 0)
        log_warning("records that were refused for good fill the spool: %" PRIu64
                    "; see mailscribe-ctl queue",
                    scan->failed);
    return walked;
}

static void begin_recount(G_GNUC_UNUSED void *key, void *item, G_GNUC_UNUSED void *context)
{
    Dispatcher *dispatcher = item;

    dispatcher->recount = (Overflow){0};
}

static void end_recount(G_GNUC_UNUSED void *key, void *item, G_GNUC_UNUSED void *context)
{
    Dispatcher *dispatcher = item;

    dispatcher->overflow = dispatcher->recount;
    dispatch_wake(dispatcher);
}

/* Called and returns with the lock held. Gives the seconds until the next scan is due. */
static uint32_t run_scan(Deliverer *deliverer)
{
    Scan scan = {.deliverer = deliverer};
    GPtrArray *failed = deliverer->failed_in_scan;

    deliverer->scan_wanted = false;
    /* The spool measured itself when it was opened. */
    const bool measure = deliverer->scans_begun++ > 0;

    g_hash_table_foreach(deliverer->dispatchers, begin_recount, NULL);
    g_mutex_unlock(&deliverer->lock);
    const bool whole = read_spool(&scan, measure);

    g_mutex_lock(&deliverer->lock);
    deliverer->scans_ended++;
    if (whole) {
        deliverer->failed = scan.failed + scan.unread + failed->len;
        g_hash_table_foreach(deliverer->dispatchers, end_recount, NULL);
    }
    while (failed->len > 0)
        g_hash_table_remove(deliverer->tasks, g_ptr_array_steal_index(failed, failed->len - 1));
    g_cond_broadcast(&deliverer->changed);
    return whole && !scan.retry_soon ? SCAN_INTERVAL_SECONDS : deliverer->config->retry_min;
}

void scan_request(Deliverer *deliverer)
{
    deliverer->scan_wanted = true;
    g_cond_broadcast(&deliverer->changed);
}

void *scan_until_stopped(void *context)
{
    Deliverer *deliverer = context;
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&deliverer->lock);
    int64_t due = 0;

    while (!deliverer->stopping) {
        if (deliverer->scan_wanted || g_get_monotonic_time() >= due) {
            const int64_t seconds = run_scan(deliverer);

            due = g_get_monotonic_time() + seconds * G_USEC_PER_SEC;
        } else {
            g_cond_wait_until(&deliverer->changed, &deliverer->lock, due);
        }
    }
    return NULL;
}
