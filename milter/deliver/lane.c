/* See lane.h. */
#include "deliver/lane.h"

enum {
    /* Enough to take any retry_min to any retry_max. */
    MAX_DOUBLINGS = 31
};

void lane_init(Lane *lane)
{
    *lane = (Lane){.waiting = g_sequence_new(NULL), .running = g_ptr_array_new(), .connections = 1};
}

void lane_clear(Lane *lane)
{
    g_sequence_free(lane->waiting);
    g_ptr_array_unref(lane->running);
}

static int by_due_time(const void *a, const void *b, G_GNUC_UNUSED void *context)
{
    const Task *first = a;
    const Task *second = b;

    return (first->due > second->due) - (first->due < second->due);
}

void lane_add(Lane *lane, Task *task, int64_t due)
{
    task->due = due;
    g_sequence_insert_sorted(lane->waiting, task, by_due_time, NULL);
}

uint32_t lane_size(const Lane *lane)
{
    return (uint32_t)g_sequence_get_length(lane->waiting) + lane->running->len;
}

static void note_oldest(void *item, void *context)
{
    const Task *task = item;
    int64_t *oldest = context;

    *oldest = MIN(*oldest, task->received);
}

int64_t lane_oldest(const Lane *lane)
{
    int64_t oldest = LANE_NEVER;

    g_sequence_foreach(lane->waiting, note_oldest, &oldest);
    g_ptr_array_foreach(lane->running, note_oldest, &oldest);
    return oldest;
}

int64_t lane_next_time(const Lane *lane)
{
    const uint32_t allowed = lane->pauses > 0 ? 1 : lane->connections;

    if (lane->running->len >= allowed || g_sequence_is_empty(lane->waiting))
        return LANE_NEVER;
    const Task *first = g_sequence_get(g_sequence_get_begin_iter(lane->waiting));

    return MAX(first->due, lane->paused_until);
}

Task *lane_take(Lane *lane, int64_t now)
{
    if (lane_next_time(lane) > now)
        return NULL;
    GSequenceIter *first = g_sequence_get_begin_iter(lane->waiting);
    Task *task = g_sequence_get(first);

    g_sequence_remove(first);
    g_ptr_array_add(lane->running, task);
    return task;
}

void lane_drop(Lane *lane, Task *task)
{
    g_ptr_array_remove_fast(lane->running, task);
}

static int64_t back_off(const Config *config, uint32_t earlier_failures)
{
    const uint64_t seconds = (uint64_t)config->retry_min << MIN(earlier_failures, MAX_DOUBLINGS);

    return (int64_t)MIN(seconds, config->retry_max) * G_USEC_PER_SEC;
}

/* Parallel attempts that fail together count once. */
static void pause_lane(Lane *lane, const Config *config, int64_t now)
{
    if (now >= lane->paused_until)
        lane->paused_until = now + back_off(config, lane->pauses++);
}

bool lane_finish(Lane *lane, Task *task, SendResult result, const Config *config, int64_t now)
{
    lane_drop(lane, task);
    if (result == SEND_DELIVERED || result == SEND_REFUSED) {
        lane->deferrals = 0;
        lane->pauses = 0;
        lane->paused_until = 0;
        return false;
    }
    if (result == SEND_UNREACHABLE) {
        pause_lane(lane, config, now);
        lane_add(lane, task, now);
        return true;
    }
    /* Records that are deferred time and again must not slow down the others. */
    if (task->deferrals == 0 && ++lane->deferrals >= LANE_DEFERRALS_TO_PAUSE)
        pause_lane(lane, config, now);
    lane_add(lane, task, now + back_off(config, task->deferrals));
    if (task->deferrals < MAX_DOUBLINGS)
        task->deferrals++;
    return true;
}

static void make_due(void *item, G_GNUC_UNUSED void *context)
{
    Task *task = item;

    task->due = 0;
}

void lane_hurry(Lane *lane)
{
    g_sequence_foreach(lane->waiting, make_due, NULL);
    lane->paused_until = 0;
}
