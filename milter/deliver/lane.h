/*
 * The records that wait for one destination, and when each may be tried. A record that is deferred
 * backs off alone. When the destination itself is in trouble the whole lane backs off, and then
 * sends one record at a time until one gets a verdict. Nothing here locks or reads the clock; times
 * are monotonic microseconds.
 */
#ifndef DELIVER_LANE_H
#define DELIVER_LANE_H

#include "deliver/transport.h"
#include "spool/entry.h"

#define LANE_NEVER G_MAXINT64

enum {
    /* This many records, each deferred for the first time, in a row: the fault is not theirs. */
    LANE_DEFERRALS_TO_PAUSE = 5
};

/* One record in the spool. The entry is the truth, and is read again for every attempt. */
typedef struct {
    EntryId id;
    uint8_t deferrals;
    uint32_t index;
    int64_t received; /* Unix time */
    int64_t due;
} Task;

typedef struct {
    GSequence *waiting; /* of Task, by due time */
    GPtrArray *running; /* of Task */
    uint32_t connections;
    uint32_t deferrals; /* in a row */
    uint32_t pauses;    /* in a row */
    int64_t paused_until;
} Lane;

/* A lane only borrows its tasks. */
void lane_init(Lane *lane);
void lane_clear(Lane *lane);

void lane_add(Lane *lane, Task *task, int64_t due);
uint32_t lane_size(const Lane *lane);
/* The earliest time of receipt among its tasks, or LANE_NEVER. */
int64_t lane_oldest(const Lane *lane);

/* When lane_take will next give a task, unless something else happens first, or LANE_NEVER. */
int64_t lane_next_time(const Lane *lane);
/* A task to run now, or NULL. It goes back through lane_finish or lane_drop. */
Task *lane_take(Lane *lane, int64_t now);
/* True if the task waits for another try; otherwise the lane forgets it. */
bool lane_finish(Lane *lane, Task *task, SendResult result, const Config *config, int64_t now);
/* Forgets a running task that did not reach the destination. */
void lane_drop(Lane *lane, Task *task);
/* Makes every task due. A destination that is still down gets just one of them. */
void lane_hurry(Lane *lane);

#endif
