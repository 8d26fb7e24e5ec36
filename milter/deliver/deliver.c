/* See deliver.h, and deliver-private.h for how the work is divided. */
#include <string.h>

#include "config/destination.h"
#include "deliver/deliver-private.h"
#include "deliver/route.h"
#include "util/log.h"

/*
 * Dispatching. Each destination has threads of its own, so none can hold up another. Unless a
 * function takes the lock, it is called with the lock held.
 */

enum {
    /* An unused connection is closed after this long. */
    LINGER_MICROSECONDS = 30 * G_USEC_PER_SEC
};

static Dispatcher *dispatcher_for(Deliverer *deliverer, const char *key, uint32_t connections)
{
    Dispatcher *dispatcher = g_hash_table_lookup(deliverer->dispatchers, key);

    if (dispatcher == NULL) {
        dispatcher = g_new0(Dispatcher, 1);
        dispatcher->deliverer = deliverer;
        dispatcher->key = g_strdup(key);
        dispatcher->threads = g_ptr_array_new();
        queue_init(&dispatcher->queue);
        g_cond_init(&dispatcher->wake);
        g_hash_table_insert(deliverer->dispatchers, dispatcher->key, dispatcher);
    }
    dispatcher->queue.connections = MAX(connections, 1);
    return dispatcher;
}

/* Waits for the Dispatcher's threads, so the deliverer must be stopping and unlocked. */
static void dispatcher_free(void *item)
{
    Dispatcher *dispatcher = item;

    for (guint i = 0; i < dispatcher->threads->len; i++)
        g_thread_join(dispatcher->threads->pdata[i]);
    g_ptr_array_unref(dispatcher->threads);
    g_cond_clear(&dispatcher->wake);
    queue_clear(&dispatcher->queue);
    deliver_pause_free(dispatcher->pause);
    g_free(dispatcher->key);
    g_free(dispatcher);
}

static void count_overflow(Overflow *overflow, const Task *task)
{
    overflow->oldest = overflow->count > 0 ? MIN(overflow->oldest, task->received) : task->received;
    overflow->count++;
}

/* `task` is in the deliverer's set, and in no queue. */
static void enqueue(Dispatcher *dispatcher, Task *task, bool from_scan)
{
    if (queue_size(&dispatcher->queue) < dispatcher->deliverer->window) {
        if (from_scan && dispatcher->overflow.count > 0)
            dispatcher->overflow.count--;
        const int64_t planned = queue_next_time(&dispatcher->queue);

        queue_add(&dispatcher->queue, task, g_get_monotonic_time());
        /* A thread is already due for the batch that is gathering. */
        if (queue_next_time(&dispatcher->queue) < planned || dispatcher->idle == 0)
            dispatch_wake(dispatcher);
        return;
    }
    /* A record that a scan finds is already in the overflow count. */
    if (!from_scan)
        count_overflow(&dispatcher->overflow, task);
    count_overflow(&dispatcher->recount, task);
    g_hash_table_remove(dispatcher->deliverer->tasks, task);
}

void dispatch_add(Deliverer *deliverer, const Task *task, const ConfigRule *spooled,
                  bool to_alternate, bool from_scan)
{
    if (g_hash_table_contains(deliverer->tasks, task))
        return;
    const Route route = route_find(deliverer->config, spooled, to_alternate);
    g_autofree char *key = destination_identity(route.destination);
    Task *copy = g_memdup2(task, sizeof *task);

    g_hash_table_add(deliverer->tasks, copy);
    enqueue(dispatcher_for(deliverer, key, route.destination->connections), copy, from_scan);
}

static void retire(Deliverer *deliverer, Task *task, const Attempt *attempt)
{
    if (attempt->failed)
        deliverer->failed++;
    if (attempt->next_key != NULL) {
        task->deferrals = 0;
        enqueue(dispatcher_for(deliverer, attempt->next_key, attempt->connections), task, false);
    } else if (attempt->failed && deliverer->scans_begun > deliverer->scans_ended) {
        g_ptr_array_add(deliverer->failed_in_scan, task);
    } else {
        g_hash_table_remove(deliverer->tasks, task);
    }
}

static RefusalScope scope_of_refusal(const DestinationQueue *queue, const Task *task)
{
    if (queue_refusal_is_final(queue, task))
        return REFUSAL_OF_RECORD;
    return queue_fails_everyone(queue) ? REFUSAL_OF_ALL : REFUSAL_IN_DOUBT;
}

/* Takes over the attempt's `pause`. True if the task stays in this queue. */
static bool return_task(Dispatcher *dispatcher, const Attempt *attempt, const Config *config)
{
    DestinationQueue *queue = &dispatcher->queue;
    const int64_t now = g_get_monotonic_time();
    Task *task = attempt->task;
    bool stays = true;

    if (attempt->postponed) {
        queue_put_back(queue, task);
        return true;
    }
    if (!attempt->tried) {
        queue_drop(queue, task);
        return false;
    }
    task->is_new = false;
    task->was_tried = true;
    task->sender = attempt->sender;
    if (attempt->held)
        queue_hold(queue, task, config, now);
    else
        stays = queue_finish(queue, task, attempt->result, config, now);
    deliver_pause_free(dispatcher->pause);
    dispatcher->pause = attempt->pause;
    if (send_result_pauses(attempt->result) || queue_fails_everyone(queue))
        return stays;
    /* A site with one or two senders never pauses, and must still see the reply. */
    if (attempt->held)
        dispatcher->pause->in_doubt = true;
    else
        g_clear_pointer(&dispatcher->pause, deliver_pause_free);
    return stays;
}

/* The batch that begins with `first`. A worker may see no more mail than its `jobs`. */
static size_t gather(DestinationQueue *queue, Task *first, const Config *config, Attempt *attempts)
{
    const size_t most = MIN(queue->batch_size, config->worker_jobs);
    const int64_t now = g_get_monotonic_time();
    size_t count = 0;

    for (Task *task = first; task != NULL; task = count < most ? queue_take_more(queue, now) : NULL)
        attempts[count++] = (Attempt){.task = task, .scope = scope_of_refusal(queue, task)};
    return count;
}

static void pace(DestinationQueue *queue, const Attempt *attempts, size_t count, int64_t started)
{
    uint32_t delivered = 0;
    bool any_failed = false;

    for (const Attempt *attempt = attempts; attempt < attempts + count; attempt++) {
        delivered += attempt->tried;
        any_failed |= attempt->tried && attempt->result != SEND_DELIVERED;
    }
    queue_pace(queue, any_failed ? 0 : delivered, g_get_monotonic_time() - started);
}

/* Called and returns with the lock held. */
static void run_batch(Dispatcher *dispatcher, Task *first, TransportClient *client)
{
    Deliverer *deliverer = dispatcher->deliverer;
    g_autoptr(Config) config = config_ref(deliverer->config);
    DestinationQueue *queue = &dispatcher->queue;
    const uint64_t flushes = deliverer->flushes;
    const int64_t started = g_get_monotonic_time();
    Attempt attempts[QUEUE_MAX_BATCH];
    const size_t count = gather(queue, first, config, attempts);

    dispatch_wake(dispatcher);
    g_mutex_unlock(&deliverer->lock);
    attempt_run(&deliverer->shared, config, dispatcher->key, client, attempts, count);
    g_mutex_lock(&deliverer->lock);
    pace(queue, attempts, count, started);
    for (const Attempt *attempt = attempts; attempt < attempts + count; attempt++) {
        if (!return_task(dispatcher, attempt, config))
            retire(deliverer, attempt->task, attempt);
        g_free(attempt->next_key);
        if (flushes != deliverer->flushes && attempt->failed)
            scan_request(deliverer);
    }
    /* A flush during the attempt applies to these records too, which may have been requeued. */
    if (flushes != deliverer->flushes)
        queue_flush(queue);
    if (deliverer->stopping)
        g_cond_broadcast(&deliverer->changed);
}

/* Called and returns with the lock held. */
static void disconnect(Deliverer *deliverer, TransportClient **client)
{
    g_mutex_unlock(&deliverer->lock);
    transport_client_free(*client);
    *client = transport_client_new(&deliverer->shared.abandon);
    g_mutex_lock(&deliverer->lock);
}

static void wait_for_work(Dispatcher *dispatcher, int64_t until)
{
    dispatcher->idle++;
    if (until == QUEUE_NEVER)
        g_cond_wait(&dispatcher->wake, &dispatcher->deliverer->lock);
    else
        g_cond_wait_until(&dispatcher->wake, &dispatcher->deliverer->lock, until);
    dispatcher->idle--;
}

static void refill_if_low(Dispatcher *dispatcher)
{
    Deliverer *deliverer = dispatcher->deliverer;

    if (dispatcher->overflow.count > 0 && queue_size(&dispatcher->queue) <= deliverer->window / 2 &&
        deliverer->scans_begun == deliverer->scans_ended)
        scan_request(deliverer);
}

static void *serve(void *context)
{
    Dispatcher *dispatcher = context;
    Deliverer *deliverer = dispatcher->deliverer;
    TransportClient *client = transport_client_new(&deliverer->shared.abandon);
    int64_t hang_up_at = QUEUE_NEVER;

    g_mutex_lock(&deliverer->lock);
    while (!deliverer->stopping) {
        const int64_t now = g_get_monotonic_time();
        Task *task = queue_take(&dispatcher->queue, deliverer->config, now);

        if (task != NULL) {
            run_batch(dispatcher, task, client);
            refill_if_low(dispatcher);
            hang_up_at = g_get_monotonic_time() + LINGER_MICROSECONDS;
        } else if (now >= hang_up_at) {
            hang_up_at = QUEUE_NEVER;
            disconnect(deliverer, &client);
        } else {
            const int64_t next = queue_next_time(&dispatcher->queue);

            wait_for_work(dispatcher, MIN(next, hang_up_at));
        }
    }
    g_mutex_unlock(&deliverer->lock);
    transport_client_free(client);
    return NULL;
}

void dispatch_wake(Dispatcher *dispatcher)
{
    g_autoptr(GError) error = NULL;

    refill_if_low(dispatcher);
    if (dispatcher->deliverer->stopping || queue_next_time(&dispatcher->queue) == QUEUE_NEVER)
        return;
    if (dispatcher->idle > 0) {
        g_cond_signal(&dispatcher->wake);
    } else if (dispatcher->threads->len <= dispatcher->queue.batches) {
        GThread *thread = g_thread_try_new("deliver", serve, dispatcher, &error);

        /* The next record, flush or scan tries again. */
        if (thread == NULL)
            log_error("cannot start a thread to deliver records: %s", error->message);
        else
            g_ptr_array_add(dispatcher->threads, thread);
    }
}

/* Starting, stopping and reporting. */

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
    Sealer *sealer = sealer_start(config, key, error);

    if (sealer == NULL)
        return NULL;
    Deliverer *deliverer = g_new0(Deliverer, 1);

    deliverer->shared =
        (AttemptContext){.spool = spool,
                         .renderer = renderer_new(spool, workers, key, &deliverer->shared.abandon),
                         .sealer = sealer};
    g_mutex_init(&deliverer->lock);
    g_cond_init(&deliverer->changed);
    deliverer->config = config_ref(config);
    deliverer->window = window;
    deliverer->dispatchers = g_hash_table_new_full(g_str_hash, g_str_equal, NULL, dispatcher_free);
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

void deliver_tidy(Deliverer *deliverer)
{
    renderer_tidy(deliverer->shared.renderer);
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
    renderer_free(deliverer->shared.renderer);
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
    backlog->deferred += queue_count_tried(&dispatcher->queue);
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
    backlog.in_memory = g_hash_table_size(deliverer->tasks);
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
