/*
 * The records that wait for one destination, and when each may be tried. A record that is deferred
 * backs off alone. When the destination itself is in trouble the whole queue backs off, and then
 * sends one record at a time until one is delivered or refused. Nothing here locks or reads the
 * clock; times are monotonic microseconds.
 */
#ifndef DELIVER_QUEUE_H
#define DELIVER_QUEUE_H

#include "spool/entry.h"
#include "transport/transport.h"

#define QUEUE_NEVER G_MAXINT64

enum {
    /* The queue pauses when this many records in a row are deferred for the first time. */
    QUEUE_DEFERRALS_TO_PAUSE = 5
};

/* One record in the spool. Its entry is read again for every attempt. */
typedef struct {
    EntryId id;
    uint8_t deferrals;
    bool is_new; /* committed by this process, and not yet tried */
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
} DestinationQueue;

/* A queue only borrows its tasks. */
void queue_init(DestinationQueue *queue);
void queue_clear(DestinationQueue *queue);

void queue_add(DestinationQueue *queue, Task *task, int64_t due);
uint32_t queue_size(const DestinationQueue *queue);
/* The earliest time of receipt among its tasks, or QUEUE_NEVER. */
int64_t queue_oldest(const DestinationQueue *queue);

/* When queue_take will next give a task, unless something else happens first, or QUEUE_NEVER. */
int64_t queue_next_time(const DestinationQueue *queue);
/* A task to run now, or NULL. It goes back through queue_finish or queue_drop. */
Task *queue_take(DestinationQueue *queue, int64_t now);
/* True if the task waits for another try; otherwise the queue forgets it. */
bool queue_finish(DestinationQueue *queue, Task *task, SendResult result, const Config *config,
                  int64_t now);
/* Forgets a running task that did not reach the destination. */
void queue_drop(DestinationQueue *queue, Task *task);
/* Makes every task due. A destination that is still down gets just one of them. */
void queue_flush(DestinationQueue *queue);

#endif
