/*
 * The deliverer's state, shared by its start and stop (deliver.c), the threads that send
 * (dispatch.c) and the one that reads the spool (scan.c). The spool is never called with the lock
 * held, since the spool calls us with its own.
 */
#ifndef DELIVER_DELIVER_PRIVATE_H
#define DELIVER_DELIVER_PRIVATE_H

#include "deliver/attempt.h"

enum {
    /* Records held in memory for one destination. Any more wait on disk for a later scan. */
    DELIVER_WINDOW = 100000
};

/* Waiting records that are on disk only, because DELIVER_WINDOW was reached. */
typedef struct {
    uint64_t count;
    int64_t oldest;
} Overflow;

/* A destination's queue, and the threads that serve it. */
typedef struct {
    Deliverer *deliverer;
    char *key;
    DestinationQueue queue;
    DeliverPause *pause; /* from the last attempt, or NULL */
    GCond wake;
    GPtrArray *threads;
    uint32_t idle;
    Overflow overflow;
    Overflow recount; /* since the present scan began */
} Dispatcher;

struct Deliverer {
    AttemptContext shared;
    GThread *scanner;

    GMutex lock; /* for all below, and for the dispatchers */
    GCond changed;
    Config *config;
    uint32_t window;
    bool stopping;
    GHashTable *dispatchers; /* by key; never removed */
    GHashTable *tasks;       /* a set that owns every Task */
    uint64_t failed;
    uint64_t flushes;
    uint64_t scans_begun;
    uint64_t scans_ended;
    bool scan_wanted;
    GPtrArray *failed_in_scan; /* of Task; kept until the scan ends, so it counts them once */
};

/* deliver_start with another window, which lets a test overflow it. */
Deliverer *deliver_start_with_window(Config *config, Spool *spool, WorkerPool *workers,
                                     const TokenKey *key, uint32_t window, GError **error);

/* The main function of the scanning thread, given the Deliverer. */
void *scan_until_stopped(void *context);

/* The rest is called with the lock held. */

void scan_request(Deliverer *deliverer);

/* Queues the record that `task` describes, unless it is known. The task is copied. */
void dispatch_add(Deliverer *deliverer, const Task *task, const ConfigRule *spooled,
                  bool to_alternate, bool from_scan);
/* Has a thread look at the queue, and asks for a scan if the window has room for its overflow. */
void dispatch_wake(Dispatcher *dispatcher);

/* Waits for the Dispatcher's threads, so the deliverer must be stopping and unlocked. */
void dispatch_free_dispatcher(void *item);

#endif
