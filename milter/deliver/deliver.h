/* Takes spool entries to their destinations, in threads of its own, off the SMTP path. */
#ifndef DELIVER_DELIVER_H
#define DELIVER_DELIVER_H

#include "policy/token.h"
#include "seal/sealer.h"
#include "spool/spool.h"
#include "worker/pool.h"

enum {
    /* Records held in memory for one destination. Any more wait on disk for a later scan. */
    DELIVER_WINDOW = 100000
};

typedef struct Deliverer Deliverer;

/*
 * Starts on what the spool holds and on all that is committed later. The spool, the workers and
 * the key must outlive it. The caller ends it with deliver_stop.
 */
Deliverer *deliver_start(Config *config, Spool *spool, WorkerPool *workers, const TokenKey *key,
                         GError **error);
/* The same with another DELIVER_WINDOW, which lets a test overflow it. */
Deliverer *deliver_start_with_window(Config *config, Spool *spool, WorkerPool *workers,
                                     const TokenKey *key, uint32_t window, GError **error);
void deliver_reconfigure(Deliverer *deliverer, Config *config);
/* Call it every second. */
void deliver_tidy(Deliverer *deliverer);
/* Rereads the spool and tries every waiting record now. */
void deliver_flush(Deliverer *deliverer);
/* Gives deliveries in progress a moment to end, and frees the deliverer. The rest stays spooled. */
void deliver_stop(Deliverer *deliverer);
/* Borrowed. It is started, reconfigured, flushed and stopped with the deliverer. */
Sealer *deliver_sealer(Deliverer *deliverer);

typedef struct {
    uint64_t waiting;   /* records */
    uint64_t in_memory; /* those of them that are within DELIVER_WINDOW */
    uint64_t deferred;  /* those in memory for which a try has failed */
    uint64_t failed;    /* records that were refused for good, and are kept */
    uint64_t damaged;   /* entries that were set aside */
    uint64_t bytes;
    int64_t oldest; /* the Unix time of receipt of the oldest waiting record, or 0 */
} DeliverBacklog;

DeliverBacklog deliver_backlog(Deliverer *deliverer);

/* A destination whose records wait because of what it last said. It owns its strings. */
typedef struct {
    char *url;
    char *reason;       /* printable */
    bool misconfigured; /* it answers, but refuses our settings */
    bool in_doubt;      /* no pause: it holds records that may be at fault themselves */
} DeliverPause;

void deliver_pause_free(void *item);
/* The caller owns the array of DeliverPause. */
GPtrArray *deliver_pauses(Deliverer *deliverer);

#endif
