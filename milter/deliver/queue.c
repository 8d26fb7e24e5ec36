/* See queue.h. */
#include "deliver/queue.h"

enum {
    /* This many doublings take any retry_min to any retry_max. */
    MAX_DOUBLINGS = 31
};

void queue_init(DestinationQueue *queue)
{
    *queue = (DestinationQueue){
        .waiting = g_sequence_new(NULL), .running = g_ptr_array_new(), .connections = 1};
}

void queue_clear(DestinationQueue *queue)
{
    g_sequence_free(queue->waiting);
    g_ptr_array_unref(queue->running);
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
    g_sequence_insert_sorted(queue->waiting, task, by_due_time, NULL);
}

uint32_t queue_size(const DestinationQueue *queue)
{
    return (uint32_t)g_sequence_get_length(queue->waiting) + queue->running->len;
}

static void note_oldest(void *item, void *context)
{
    const Task *task = item;
    int64_t *oldest = context;

    *oldest = MIN(*oldest, task->received);
}

int64_t queue_oldest(const DestinationQueue *queue)
{
    int64_t oldest = QUEUE_NEVER;

    g_sequence_foreach(queue->waiting, note_oldest, &oldest);
    g_ptr_array_foreach(queue->running, note_oldest, &oldest);
    return oldest;
}

int64_t queue_next_time(const DestinationQueue *queue)
{
    const uint32_t allowed = queue->pauses > 0 ? 1 : queue->connections;

    if (queue->running->len >= allowed || g_sequence_is_empty(queue->waiting))
        return QUEUE_NEVER;
    const Task *first = g_sequence_get(g_sequence_get_begin_iter(queue->waiting));

    return MAX(first->due, queue->paused_until);
}

Task *queue_take(DestinationQueue *queue, int64_t now)
{
    if (queue_next_time(queue) > now)
        return NULL;
    GSequenceIter *first = g_sequence_get_begin_iter(queue->waiting);
    Task *task = g_sequence_get(first);

    g_sequence_remove(first);
    g_ptr_array_add(queue->running, task);
    return task;
}

void queue_drop(DestinationQueue *queue, Task *task)
{
    g_ptr_array_remove_fast(queue->running, task);
}

static int64_t back_off(const Config *config, uint32_t earlier_failures)
{
    const uint64_t seconds = (uint64_t)config->retry_min << MIN(earlier_failures, MAX_DOUBLINGS);

    return (int64_t)MIN(seconds, config->retry_max) * G_USEC_PER_SEC;
}

/* Parallel attempts that fail together count once. */
static void pause_queue(DestinationQueue *queue, const Config *config, int64_t now)
{
    if (now >= queue->paused_until)
        queue->paused_until = now + back_off(config, queue->pauses++);
}

bool queue_finish(DestinationQueue *queue, Task *task, SendResult result, const Config *config,
                  int64_t now)
{
    queue_drop(queue, task);
    if (result != SEND_DEFERRED && !send_result_pauses(result)) {
        queue->deferrals = 0;
        queue->pauses = 0;
        queue->paused_until = 0;
        return false;
    }
    if (send_result_pauses(result)) {
        pause_queue(queue, config, now);
        queue_add(queue, task, now);
        return true;
    }
    /* Records that are deferred time and again must not slow down the others. */
    if (task->deferrals == 0 && ++queue->deferrals >= QUEUE_DEFERRALS_TO_PAUSE)
        pause_queue(queue, config, now);
    queue_add(queue, task, now + back_off(config, task->deferrals));
    if (task->deferrals < MAX_DOUBLINGS)
        task->deferrals++;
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
    queue->paused_until = 0;
}
