/* Each destination has threads of its own, so none can hold up another. See deliver-private.h. */
#include "config/destination.h"
#include "deliver/deliver-private.h"
#include "deliver/route.h"
#include "util/log.h"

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

void dispatch_free_dispatcher(void *item)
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
        queue_add(&dispatcher->queue, task, g_get_monotonic_time());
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
static bool return_task(Dispatcher *dispatcher, Task *task, const Attempt *attempt,
                        const Config *config)
{
    DestinationQueue *queue = &dispatcher->queue;
    const int64_t now = g_get_monotonic_time();
    bool stays = true;

    if (!attempt->tried) {
        queue_drop(queue, task);
        return false;
    }
    task->is_new = false;
    task->sender = attempt->sender;
    if (attempt->held)
        queue_hold(queue, task, config, now);
    else
        stays = queue_finish(queue, task, attempt->result, config, now);
    deliver_pause_free(dispatcher->pause);
    dispatcher->pause = attempt->pause;
    if (!send_result_pauses(attempt->result) && !queue_fails_everyone(queue))
        g_clear_pointer(&dispatcher->pause, deliver_pause_free);
    return stays;
}

/* Called and returns with the lock held. */
static void run_task(Dispatcher *dispatcher, Task *task, TransportClient *client)
{
    Deliverer *deliverer = dispatcher->deliverer;
    g_autoptr(Config) config = config_ref(deliverer->config);
    DestinationQueue *queue = &dispatcher->queue;
    const uint64_t flushes = deliverer->flushes;
    const RefusalScope scope = scope_of_refusal(queue, task);

    g_mutex_unlock(&deliverer->lock);
    const Attempt attempt =
        attempt_run(&deliverer->shared, config, dispatcher->key, task, scope, client);

    g_mutex_lock(&deliverer->lock);
    if (!return_task(dispatcher, task, &attempt, config))
        retire(deliverer, task, &attempt);
    g_free(attempt.next_key);
    /* A flush during the attempt applies to this record too, which may have been requeued. */
    if (flushes != deliverer->flushes) {
        queue_flush(queue);
        if (attempt.failed)
            scan_request(deliverer);
    }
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
            dispatch_wake(dispatcher);
            run_task(dispatcher, task, client);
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
    } else if (dispatcher->threads->len <= dispatcher->queue.running->len) {
        GThread *thread = g_thread_try_new("deliver", serve, dispatcher, &error);

        /* The next record, flush or scan tries again. */
        if (thread == NULL)
            log_error("cannot start a thread to deliver records: %s", error->message);
        else
            g_ptr_array_add(dispatcher->threads, thread);
    }
}
