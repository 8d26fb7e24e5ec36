/*
 * The records that wait for one destination, and when each may be tried. A record that is deferred
 * backs off alone. When the destination itself is in trouble the whole queue backs off, and then
 * sends one record at a time.
 *
 * No reply tells whether a refusal is about the record or would meet any, so a refused record is
 * held. It is refused for good only if another is then delivered and it is refused again. If the
 * records of several senders fail in a row, the fault is the destination's, and the queue pauses.
 *
 * While all goes well, records leave in batches. One that comes alone leaves at once; those that
 * follow it closely are gathered for a moment.
 *
 * Nothing here locks or reads the clock; times are monotonic microseconds.
 */
#ifndef DELIVER_QUEUE_H
#define DELIVER_QUEUE_H

#include "spool/entry.h"
#include "transport/transport.h"

#define QUEUE_NEVER G_MAXINT64

enum {
    /* The queue pauses when records of this many senders fail, with no delivery between. */
    QUEUE_SENDERS_TO_PAUSE = 3,
    /* This many held records are tried again after each delivery, and after each back-off. */
    QUEUE_RETRIES_PER_ROUND = 5,
    /* After a general refusal none is final for this many deliveries: a quota may soon be met
     * again. */
    QUEUE_DELIVERIES_TO_TRUST = 10,
    QUEUE_MAX_BATCH = 32,
    QUEUE_GATHER_MICROSECONDS = 25 * 1000,
    /* A batch should take no longer, so that a slow destination gets all its connections used. */
    QUEUE_BATCH_MICROSECONDS = 200 * 1000
};

/* One record in the spool. Its entry is read again for every attempt. */
typedef struct {
    EntryId id;
    uint8_t deferrals;
    bool is_new;    /* committed by this process, and not yet tried */
    bool was_tried; /* by this process or an earlier one, and so in vain */
    bool follows;   /* it runs in another task's batch */
    uint32_t index;
    int64_t received; /* Unix time */
    int64_t due;
    uint32_t sender;     /* a hash of the mail's, known once the record has been tried */
    uint64_t attempt;    /* the number of its latest, among those of the queue */
    uint64_t held_after; /* the number of attempts begun when it was refused; 0 if it is not held */
} Task;

typedef struct {
    GSequence *waiting; /* of Task, by due time */
    GPtrArray *running; /* of Task */
    uint32_t batches;   /* that they are in */
    uint32_t connections;
    uint32_t batch_size;  /* the most that the next batch may have */
    int64_t gather_until; /* a smaller one waits until then */
    Backoff backoff;
    uint64_t attempts;           /* begun so far */
    uint64_t last_delivery;      /* the number of that attempt */
    GHashTable *failing_senders; /* since then; a set of Task.sender */
    uint32_t distrust;           /* deliveries until a refusal can be final */

    GQueue held;      /* of Task, in the order of their refusals */
    uint32_t retries; /* of held records, that are left in this round */
    uint32_t rounds;  /* since the last delivery */
    int64_t next_round;
} DestinationQueue;

/* A queue only borrows its tasks. */
void queue_init(DestinationQueue *queue);
void queue_clear(DestinationQueue *queue);

void queue_add(DestinationQueue *queue, Task *task, int64_t due);
uint32_t queue_size(const DestinationQueue *queue);
/* The earliest time of receipt among its tasks, or QUEUE_NEVER. */
int64_t queue_oldest(const DestinationQueue *queue);
/* How many of its tasks have been tried before. */
uint32_t queue_count_tried(const DestinationQueue *queue);

/* When queue_take will next give a task, unless something else happens first, or QUEUE_NEVER. */
int64_t queue_next_time(const DestinationQueue *queue);
/* A task to run now, or NULL. It goes back through queue_finish, queue_hold or queue_drop. */
Task *queue_take(DestinationQueue *queue, const Config *config, int64_t now);
/* A further task for the batch of the last queue_take, or NULL. */
Task *queue_take_more(DestinationQueue *queue, int64_t now);
/* Sizes the next batches by one that has ended: it got `count` records through, and none failed. */
void queue_pace(DestinationQueue *queue, uint32_t count, int64_t microseconds);

/* True while the destination defers or refuses the records of any sender. */
bool queue_fails_everyone(const DestinationQueue *queue);
/* True if a refusal of this running task would be about its record alone. */
bool queue_refusal_is_final(const DestinationQueue *queue, const Task *task);

/* True if the task waits for another try; otherwise the queue forgets it. */
bool queue_finish(DestinationQueue *queue, Task *task, SendResult result, const Config *config,
                  int64_t now);
/* Keeps a running task that was refused, but not for good. */
void queue_hold(DestinationQueue *queue, Task *task, const Config *config, int64_t now);
/* Forgets a running task that did not reach the destination. */
void queue_drop(DestinationQueue *queue, Task *task);
/* Lets a running task that was not tried wait as before. */
void queue_put_back(DestinationQueue *queue, Task *task);
/* Makes every task due. A destination that is still down gets just one of them. */
void queue_flush(DestinationQueue *queue);

#endif
