/* Each destination has threads of its own, so none can hold up another. See deliver-private.h. */
#include "deliver/deliver-private.h"
#include "deliver/route.h"
#include "util/log.h"

enum {
    /* An unused connection is closed after this long. */
    LINGER_MICROSECONDS = 30 * G_USEC_PER_SEC
};

static Outlet *outlet_for(Deliverer *deliverer, const char *key, uint32_t connections)
{
    Outlet *outlet = g_hash_table_lookup(deliverer->outlets, key);

    if (outlet == NULL) {
        outlet = g_new0(Outlet, 1);
        outlet->deliverer = deliverer;
        outlet->key = g_strdup(key);
        outlet->threads = g_ptr_array_new();
        lane_init(&outlet->lane);
        g_cond_init(&outlet->wake);
        g_hash_table_insert(deliverer->outlets, outlet->key, outlet);
    }
    outlet->lane.connections = MAX(connections, 1);
    return outlet;
}

void dispatch_free_outlet(void *item)
{
    Outlet *outlet = item;

    for (guint i = 0; i < outlet->threads->len; i++)
        g_thread_join(outlet->threads->pdata[i]);
    g_ptr_array_unref(outlet->threads);
    g_cond_clear(&outlet->wake);
    lane_clear(&outlet->lane);
    g_free(outlet->key);
    g_free(outlet);
}

static void count_overflow(Overflow *overflow, const Task *task)
{
    overflow->oldest = overflow->count > 0 ? MIN(overflow->oldest, task->received) : task->received;
    overflow->count++;
}

/* `task` is in the deliverer's set, and in no lane. */
static void enqueue(Outlet *outlet, Task *task, bool from_scan)
{
    if (lane_size(&outlet->lane) < outlet->deliverer->window) {
        if (from_scan && outlet->overflow.count > 0)
            outlet->overflow.count--;
        lane_add(&outlet->lane, task, g_get_monotonic_time());
        dispatch_wake(outlet);
        return;
    }
    /* What a scan finds was counted before, and is counted anew. */
    if (!from_scan)
        count_overflow(&outlet->overflow, task);
    count_overflow(&outlet->recount, task);
    g_hash_table_remove(outlet->deliverer->tasks, task);
}

void dispatch_add(Deliverer *deliverer, const Task *task, const ConfigRule *owed, bool to_alternate,
                  bool from_scan)
{
    if (g_hash_table_contains(deliverer->tasks, task))
        return;
    const Route route = route_find(deliverer->config, owed, to_alternate);
    g_autofree char *key = route_key(&route);
    Task *copy = g_memdup2(task, sizeof *task);

    g_hash_table_add(deliverer->tasks, copy);
    enqueue(outlet_for(deliverer, key, route.destination->connections), copy, from_scan);
}

static void retire(Deliverer *deliverer, Task *task, const Attempt *attempt)
{
    if (attempt->failed)
        deliverer->failed++;
    if (attempt->next_key != NULL) {
        task->deferrals = 0;
        enqueue(outlet_for(deliverer, attempt->next_key, attempt->connections), task, false);
    } else if (attempt->failed && deliverer->scans_begun > deliverer->scans_ended) {
        g_ptr_array_add(deliverer->failed_in_scan, task);
    } else {
        g_hash_table_remove(deliverer->tasks, task);
    }
}

/* Called and returns with the lock held. */
static void run_task(Outlet *outlet, Task *task, SmtpClient **smtp)
{
    Deliverer *deliverer = outlet->deliverer;
    g_autoptr(Config) config = config_ref(deliverer->config);
    const uint64_t flushes = deliverer->flushes;

    g_mutex_unlock(&deliverer->lock);
    const Attempt attempt = attempt_run(&deliverer->means, config, outlet->key, task, smtp);

    g_mutex_lock(&deliverer->lock);
    if (!attempt.tried)
        lane_drop(&outlet->lane, task);
    if (!attempt.tried ||
        !lane_finish(&outlet->lane, task, attempt.result, config, g_get_monotonic_time()))
        retire(deliverer, task, &attempt);
    g_free(attempt.next_key);
    /* A flush that came meanwhile is meant for this record too, which may have been requeued. */
    if (flushes != deliverer->flushes) {
        lane_hurry(&outlet->lane);
        if (attempt.failed)
            scan_request(deliverer);
    }
    if (deliverer->stopping)
        g_cond_broadcast(&deliverer->changed);
}

/* Called and returns with the lock held. */
static void disconnect(Deliverer *deliverer, SmtpClient **smtp)
{
    g_mutex_unlock(&deliverer->lock);
    g_clear_pointer(smtp, smtp_client_free);
    g_mutex_lock(&deliverer->lock);
}

static void rest(Outlet *outlet, int64_t until)
{
    outlet->idle++;
    if (until == LANE_NEVER)
        g_cond_wait(&outlet->wake, &outlet->deliverer->lock);
    else
        g_cond_wait_until(&outlet->wake, &outlet->deliverer->lock, until);
    outlet->idle--;
}

static void refill_if_low(Outlet *outlet)
{
    Deliverer *deliverer = outlet->deliverer;

    if (outlet->overflow.count > 0 && lane_size(&outlet->lane) <= deliverer->window / 2 &&
        deliverer->scans_begun == deliverer->scans_ended)
        scan_request(deliverer);
}

static void *serve(void *context)
{
    Outlet *outlet = context;
    Deliverer *deliverer = outlet->deliverer;
    SmtpClient *smtp = NULL;
    int64_t hang_up_at = LANE_NEVER;

    g_mutex_lock(&deliverer->lock);
    while (!deliverer->stopping) {
        const int64_t now = g_get_monotonic_time();
        Task *task = lane_take(&outlet->lane, now);

        if (task != NULL) {
            dispatch_wake(outlet);
            run_task(outlet, task, &smtp);
            refill_if_low(outlet);
            hang_up_at = g_get_monotonic_time() + LINGER_MICROSECONDS;
        } else if (now >= hang_up_at) {
            hang_up_at = LANE_NEVER;
            disconnect(deliverer, &smtp);
        } else {
            const int64_t next = lane_next_time(&outlet->lane);

            rest(outlet, MIN(next, hang_up_at));
        }
    }
    g_mutex_unlock(&deliverer->lock);
    smtp_client_free(smtp);
    return NULL;
}

void dispatch_wake(Outlet *outlet)
{
    g_autoptr(GError) error = NULL;

    refill_if_low(outlet);
    if (outlet->deliverer->stopping || lane_next_time(&outlet->lane) == LANE_NEVER)
        return;
    if (outlet->idle > 0) {
        g_cond_signal(&outlet->wake);
    } else if (outlet->threads->len <= outlet->lane.running->len) {
        GThread *thread = g_thread_try_new("deliver", serve, outlet, &error);

        /* The next record, flush or scan tries again. */
        if (thread == NULL)
            log_error("cannot start a thread to deliver records: %s", error->message);
        else
            g_ptr_array_add(outlet->threads, thread);
    }
}
