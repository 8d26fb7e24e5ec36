/* See queue.h. */
#include "deliver/queue.h"

void queue_init(DestinationQueue *queue)
{
    *queue = (DestinationQueue){.waiting = g_sequence_new(NULL),
                                .running = g_ptr_array_new(),
                                .connections = 1,
                                .batch_size = 1,
                                .failing_senders = g_hash_table_new(NULL, NULL)};
}

void queue_clear(DestinationQueue *queue)
{
    g_sequence_free(queue->waiting);
    g_ptr_array_unref(queue->running);
    g_hash_table_unref(queue->failing_senders);
    g_queue_clear(&queue->held);
}

static int by_due_time(const void *a, const void *b, G_GNUC_UNUSED void *context)
{
    const Task *first = a;
    const Task *second = b;

    return (first->due > second->due) - (first->due < second->due);
}

void queue_add(DestinationQueue *queue, Task *task, int64_t due)
{
    task->due = due;
    task->held_after = 0;
    g_sequence_insert_sorted(queue->waiting, task, by_due_time, NULL);
}

uint32_t queue_size(const DestinationQueue *queue)
{
    return (uint32_t)g_sequence_get_length(queue->waiting) + queue->running->len +
           queue->held.length;
}

static void for_each_task(const DestinationQueue *queue, GFunc visit, void *context)
{
    g_sequence_foreach(queue->waiting, visit, context);
    g_ptr_array_foreach(queue->running, visit, context);
    g_list_foreach(queue->held.head, visit, context);
}

static void keep_oldest(void *item, void *context)
{
    const Task *task = item;
    int64_t *oldest = context;

    *oldest = MIN(*oldest, task->received);
}

int64_t queue_oldest(const DestinationQueue *queue)
{
    int64_t oldest = QUEUE_NEVER;

    for_each_task(queue, keep_oldest, &oldest);
    return oldest;
}

static void count_if_tried(void *item, void *context)
{
    const Task *task = item;
    uint32_t *count = context;

    *count += task->was_tried;
}

uint32_t queue_count_tried(const DestinationQueue *queue)
{
    uint32_t count = 0;

    for_each_task(queue, count_if_tried, &count);
    return count;
}

bool queue_fails_everyone(const DestinationQueue *queue)
{
    return g_hash_table_size(queue->failing_senders) >= QUEUE_SENDERS_TO_PAUSE;
}

bool queue_refusal_is_final(const DestinationQueue *queue, const Task *task)
{
    const bool another_passed = task->held_after != 0 && queue->last_delivery > task->held_after;

    return another_passed && g_hash_table_size(queue->failing_senders) == 0 && queue->distrust == 0;
}

static int64_t next_retry_time(const DestinationQueue *queue)
{
    if (queue->held.length == 0)
        return QUEUE_NEVER;
    return queue->retries > 0 ? 0 : queue->next_round;
}

static bool is_going_well(const DestinationQueue *queue)
{
    return queue->backoff.failures == 0 && g_hash_table_size(queue->failing_senders) == 0;
}

int64_t queue_next_time(const DestinationQueue *queue)
{
    const uint32_t allowed = queue->backoff.failures > 0 ? 1 : queue->connections;
    int64_t due = next_retry_time(queue);

    if (queue->batches >= allowed)
        return QUEUE_NEVER;
    if (!g_sequence_is_empty(queue->waiting)) {
        const Task *first = g_sequence_get(g_sequence_get_begin_iter(queue->waiting));
        const bool is_full = (uint32_t)g_sequence_get_length(queue->waiting) >= queue->batch_size;

        due = MIN(due, is_full ? first->due : MAX(first->due, queue->gather_until));
    }
    return MAX(due, queue->backoff.until);
}

static void begin_round(DestinationQueue *queue, const Config *config, int64_t now)
{
    queue->retries =
        MIN(queue->held.length, queue->backoff.failures > 0 ? 1 : QUEUE_RETRIES_PER_ROUND);
    queue->next_round = now + backoff_delay(config, queue->rounds++);
}

static Task *take_held(DestinationQueue *queue, const Config *config, int64_t now)
{
    if (queue->retries == 0)
        begin_round(queue, config, now);
    queue->retries--;
    return g_queue_pop_head(&queue->held);
}

/* While all records fail the newest is tried, so that a run of spam cannot hold up what follows. */
static Task *take_waiting(DestinationQueue *queue, int64_t now)
{
    GSequenceIter *place = g_sequence_get_begin_iter(queue->waiting);

    if (queue_fails_everyone(queue))
        place = g_sequence_iter_prev(
            g_sequence_search(queue->waiting, &(Task){.due = now}, by_due_time, NULL));
    Task *task = g_sequence_get(place);

    g_sequence_remove(place);
    return task;
}

static Task *begin(DestinationQueue *queue, Task *task, bool follows)
{
    task->attempt = ++queue->attempts;
    task->follows = follows;
    queue->batches += !follows;
    g_ptr_array_add(queue->running, task);
    return task;
}

Task *queue_take(DestinationQueue *queue, const Config *config, int64_t now)
{
    if (queue_next_time(queue) > now)
        return NULL;
    Task *task =
        next_retry_time(queue) <= now ? take_held(queue, config, now) : take_waiting(queue, now);

    queue->gather_until = now + QUEUE_GATHER_MICROSECONDS;
    return begin(queue, task, false);
}

/* A record that has failed before would be likely to end the batch, so it goes alone. */
Task *queue_take_more(DestinationQueue *queue, int64_t now)
{
    const Task *last = queue->running->pdata[queue->running->len - 1];

    if (!is_going_well(queue) || g_sequence_is_empty(queue->waiting))
        return NULL;
    const Task *next = g_sequence_get(g_sequence_get_begin_iter(queue->waiting));

    if (next->due > now || next->deferrals > 0 || last->deferrals > 0 || last->held_after != 0)
        return NULL;
    return begin(queue, take_waiting(queue, now), true);
}

void queue_pace(DestinationQueue *queue, uint32_t count, int64_t microseconds)
{
    const int64_t fitting = count * (int64_t)QUEUE_BATCH_MICROSECONDS / MAX(microseconds, 1);

    queue->batch_size = (uint32_t)CLAMP(fitting, 1, QUEUE_MAX_BATCH);
}

void queue_drop(DestinationQueue *queue, Task *task)
{
    g_ptr_array_remove_fast(queue->running, task);
    queue->batches -= !task->follows;
}

void queue_put_back(DestinationQueue *queue, Task *task)
{
    queue_drop(queue, task);
    queue_add(queue, task, task->due);
    /* What did not fit into one batch has been gathered long enough. */
    queue->gather_until = 0;
}

static void resume(DestinationQueue *queue)
{
    queue->backoff = (Backoff){0};
}

static void count_delivery(DestinationQueue *queue, const Task *task, const Config *config,
                           int64_t now)
{
    /* A held record that passes shows that its refusal was not about it. */
    if (task->held_after != 0)
        queue->distrust = QUEUE_DELIVERIES_TO_TRUST;
    else if (queue->distrust > 0)
        queue->distrust--;
    queue->last_delivery = MAX(queue->last_delivery, task->attempt);
    g_hash_table_remove_all(queue->failing_senders);
    resume(queue);
    queue->rounds = 0;
    begin_round(queue, config, now);
}

/* A record or a sender that fails time and again says nothing new, and must slow down no other. */
static void count_failure(DestinationQueue *queue, const Task *task, const Config *config,
                          int64_t now)
{
    const bool first_failure = task->deferrals == 0 && task->held_after == 0;

    if (!first_failure || !g_hash_table_add(queue->failing_senders, GUINT_TO_POINTER(task->sender)))
        return;
    if (queue_fails_everyone(queue)) {
        queue->distrust = QUEUE_DELIVERIES_TO_TRUST;
        backoff_fail(&queue->backoff, config, now);
    }
}

static void count_refusal(DestinationQueue *queue, const Task *task, const Config *config,
                          int64_t now)
{
    if (!queue_fails_everyone(queue))
        resume(queue);
    count_failure(queue, task, config, now);
}

void queue_hold(DestinationQueue *queue, Task *task, const Config *config, int64_t now)
{
    queue_drop(queue, task);
    count_refusal(queue, task, config, now);
    if (task->held_after == 0 && queue->held.length == 0) {
        queue->rounds = 0;
        begin_round(queue, config, now);
    }
    task->held_after = queue->attempts;
    g_queue_push_tail(&queue->held, task);
}

bool queue_finish(DestinationQueue *queue, Task *task, SendResult result, const Config *config,
                  int64_t now)
{
    queue_drop(queue, task);
    switch (result) {
    case SEND_DELIVERED:
        count_delivery(queue, task, config, now);
        return false;
    case SEND_NO_MAILBOX:
        resume(queue);
        return false;
    case SEND_REFUSED:
    case SEND_TOO_LARGE:
        count_refusal(queue, task, config, now);
        return false;
    case SEND_DEFERRED:
        count_failure(queue, task, config, now);
        queue_add(queue, task, now + backoff_delay(config, task->deferrals));
        if (task->deferrals < UINT8_MAX)
            task->deferrals++;
        return true;
    case SEND_MISCONFIGURED:
    case SEND_UNREACHABLE:
        break;
    }
    backoff_fail(&queue->backoff, config, now);
    queue_add(queue, task, now);
    return true;
}

static void make_due(void *item, G_GNUC_UNUSED void *context)
{
    Task *task = item;

    task->due = 0;
}

void queue_flush(DestinationQueue *queue)
{
    g_sequence_foreach(queue->waiting, make_due, NULL);
    queue->retries = queue_fails_everyone(queue) ? MIN(queue->held.length, 1) : queue->held.length;
    queue->backoff.until = queue->gather_until = 0;
}
