/* See deliver.h, and deliver-private.h for how the work is divided. */
#include <string.h>

#include "deliver/deliver-private.h"
#include "deliver/manifest.h"

enum {
    /* These wait for their scan, so that the backlog is known; a start holds up mail meanwhile. */
    START_WAIT_MICROSECONDS = G_USEC_PER_SEC / 2,
    FLUSH_WAIT_MICROSECONDS = 2 * G_USEC_PER_SEC,
    /* A stop waits this long before it abandons deliveries in progress. */
    STOP_GRACE_MICROSECONDS = 2 * G_USEC_PER_SEC
};

static guint hash_task(const void *item)
{
    const Task *task = item;

    return g_str_hash(task->id.text) + task->index;
}

static gboolean is_same_task(const void *a, const void *b)
{
    const Task *first = a;
    const Task *second = b;

    return first->index == second->index && strcmp(first->id.text, second->id.text) == 0;
}

static void on_commit(const EntryId *id, int64_t received, const GPtrArray *rules, void *context)
{
    Deliverer *deliverer = context;
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&deliverer->lock);

    for (guint i = 0; i < rules->len; i++) {
        const Task task = {.id = *id, .is_new = true, .index = i, .received = received};

        dispatch_add(deliverer, &task, rules->pdata[i], false, false);
    }
}

/* With the lock held. */
static void await_scan(Deliverer *deliverer, uint64_t number, int64_t microseconds)
{
    const int64_t deadline = g_get_monotonic_time() + microseconds;

    while (deliverer->scans_ended < number &&
           g_cond_wait_until(&deliverer->changed, &deliverer->lock, deadline))
        continue;
}

Deliverer *deliver_start_with_window(Config *config, Spool *spool, WorkerPool *workers,
                                     const TokenKey *key, uint32_t window, GError **error)
{
    Sealer *sealer = sealer_start(config, key, &manifest_transport, error);

    if (sealer == NULL)
        return NULL;
    Deliverer *deliverer = g_new0(Deliverer, 1);

    deliverer->shared =
        (AttemptContext){.spool = spool, .workers = workers, .key = key, .sealer = sealer};
    g_mutex_init(&deliverer->lock);
    g_cond_init(&deliverer->changed);
    deliverer->config = config_ref(config);
    deliverer->window = window;
    deliverer->dispatchers =
        g_hash_table_new_full(g_str_hash, g_str_equal, NULL, dispatch_free_dispatcher);
    deliverer->tasks = g_hash_table_new_full(hash_task, is_same_task, g_free, NULL);
    deliverer->failed_in_scan = g_ptr_array_new();
    spool_listen(spool, on_commit, deliverer);
    deliverer->scanner = g_thread_try_new("scan", scan_until_stopped, deliverer, error);
    if (deliverer->scanner == NULL) {
        deliver_stop(deliverer);
        return NULL;
    }
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&deliverer->lock);

    await_scan(deliverer, 1, START_WAIT_MICROSECONDS);
    return deliverer;
}

Deliverer *deliver_start(Config *config, Spool *spool, WorkerPool *workers, const TokenKey *key,
                         GError **error)
{
    return deliver_start_with_window(config, spool, workers, key, DELIVER_WINDOW, error);
}

static void flush_dispatcher(G_GNUC_UNUSED void *key, void *item, G_GNUC_UNUSED void *context)
{
    Dispatcher *dispatcher = item;

    queue_flush(&dispatcher->queue);
    dispatch_wake(dispatcher);
}

/* With the lock held. */
static void flush_all(Deliverer *deliverer)
{
    deliverer->flushes++;
    g_hash_table_foreach(deliverer->dispatchers, flush_dispatcher, NULL);
    scan_request(deliverer);
}

void deliver_reconfigure(Deliverer *deliverer, Config *config)
{
    sealer_reconfigure(deliverer->shared.sealer, config);
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&deliverer->lock);
    G_GNUC_UNUSED g_autoptr(Config) old = deliverer->config;

    deliverer->config = config_ref(config);
    /* The new settings may let waiting records pass. Each moves to its new queue when tried. */
    flush_all(deliverer);
}

void deliver_flush(Deliverer *deliverer)
{
    sealer_flush(deliverer->shared.sealer);
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&deliverer->lock);

    flush_all(deliverer);
    await_scan(deliverer, deliverer->scans_begun + 1, FLUSH_WAIT_MICROSECONDS);
}

static void wake_threads(G_GNUC_UNUSED void *key, void *item, G_GNUC_UNUSED void *context)
{
    Dispatcher *dispatcher = item;

    g_cond_broadcast(&dispatcher->wake);
}

static gboolean is_busy(G_GNUC_UNUSED void *key, void *item, G_GNUC_UNUSED void *context)
{
    const Dispatcher *dispatcher = item;

    return dispatcher->queue.running->len > 0;
}

static void end_deliveries(Deliverer *deliverer)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&deliverer->lock);
    const int64_t deadline = g_get_monotonic_time() + STOP_GRACE_MICROSECONDS;

    deliverer->stopping = true;
    g_cond_broadcast(&deliverer->changed);
    g_hash_table_foreach(deliverer->dispatchers, wake_threads, NULL);
    while (g_hash_table_find(deliverer->dispatchers, is_busy, NULL) != NULL) {
        if (g_atomic_int_get(&deliverer->shared.abandon))
            g_cond_wait(&deliverer->changed, &deliverer->lock);
        else if (!g_cond_wait_until(&deliverer->changed, &deliverer->lock, deadline))
            g_atomic_int_set(&deliverer->shared.abandon, 1);
    }
}

void deliver_stop(Deliverer *deliverer)
{
    if (deliverer == NULL)
        return;
    spool_listen(deliverer->shared.spool, NULL, NULL);
    end_deliveries(deliverer);
    if (deliverer->scanner != NULL)
        g_thread_join(deliverer->scanner);
    g_hash_table_unref(deliverer->dispatchers);
    sealer_stop(deliverer->shared.sealer);
    g_hash_table_unref(deliverer->tasks);
    g_ptr_array_unref(deliverer->failed_in_scan);
    config_unref(deliverer->config);
    g_cond_clear(&deliverer->changed);
    g_mutex_clear(&deliverer->lock);
    g_free(deliverer);
}

Sealer *deliver_sealer(Deliverer *deliverer)
{
    return deliverer->shared.sealer;
}

static void count_waiting(G_GNUC_UNUSED void *key, void *item, void *context)
{
    const Dispatcher *dispatcher = item;
    DeliverBacklog *backlog = context;
    const int64_t oldest = queue_oldest(&dispatcher->queue);

    backlog->waiting += queue_size(&dispatcher->queue) + dispatcher->overflow.count;
    backlog->oldest = MIN(backlog->oldest, oldest);
    if (dispatcher->overflow.count > 0)
        backlog->oldest = MIN(backlog->oldest, dispatcher->overflow.oldest);
}

static bool count_damaged(G_GNUC_UNUSED const EntryId *id, void *context)
{
    DeliverBacklog *backlog = context;

    backlog->damaged++;
    return true;
}

DeliverBacklog deliver_backlog(Deliverer *deliverer)
{
    Spool *spool = deliverer->shared.spool;
    DeliverBacklog backlog = {.oldest = QUEUE_NEVER};

    g_mutex_lock(&deliverer->lock);
    g_hash_table_foreach(deliverer->dispatchers, count_waiting, &backlog);
    backlog.failed = deliverer->failed;
    g_mutex_unlock(&deliverer->lock);
    if (backlog.waiting == 0)
        backlog.oldest = 0;
    backlog.bytes = spool_size(spool);
    store_walk(spool_store(spool), STORE_DAMAGED, count_damaged, &backlog, NULL);
    return backlog;
}

static void add_pause(G_GNUC_UNUSED void *key, void *item, void *context)
{
    const Dispatcher *dispatcher = item;

    /* After a reload, the records may all have moved to another queue. */
    if (dispatcher->pause == NULL || queue_size(&dispatcher->queue) == 0)
        return;
    DeliverPause *copy = g_memdup2(dispatcher->pause, sizeof *copy);

    copy->url = g_strdup(copy->url);
    copy->reason = g_strdup(copy->reason);
    g_ptr_array_add(context, copy);
}

GPtrArray *deliver_pauses(Deliverer *deliverer)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&deliverer->lock);
    GPtrArray *pauses = g_ptr_array_new_with_free_func(deliver_pause_free);

    g_hash_table_foreach(deliverer->dispatchers, add_pause, pauses);
    return pauses;
}
