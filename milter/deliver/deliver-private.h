/*
 * The deliverer's state, shared by the destinations' threads (deliver.c) and the thread that
 * rereads the spool (scan.c). The spool is never called with the lock held, since it calls us with
 * its own.
 */
#ifndef DELIVER_DELIVER_PRIVATE_H
#define DELIVER_DELIVER_PRIVATE_H

#include "deliver/attempt.h"
#include "deliver/deliver.h"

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

/* The scanner's thread. `context` is the Deliverer. */
void *scan_until_stopped(void *context);

/* The rest is called with the lock held. */

/* Has a scan begin now, or after the present one. */
void scan_request(Deliverer *deliverer);
/* Queues the record that `task` describes, unless it is known. The task is copied. */
void dispatch_add(Deliverer *deliverer, const Task *task, const ConfigRule *spooled,
                  bool to_alternate, bool from_scan);
/* Has a thread look at the queue, and asks for a scan if the window has room for its overflow. */
void dispatch_wake(Dispatcher *dispatcher);

#endif
