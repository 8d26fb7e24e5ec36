/* The sealer's state, shared by its interface (sealer.c) and the chains' threads (schedule.c). */
#ifndef SEAL_SEALER_PRIVATE_H
#define SEAL_SEALER_PRIVATE_H

#include "seal/chain.h"
#include "seal/sealer.h"

enum {
    /* A ledger of this size is sealed early, so that a manifest stays a small mail. */
    FULL_LEDGER_SIZE = 1024 * 1024
};

/* A destination, its chain and the thread that serves it. */
typedef struct {
    Sealer *sealer;
    char *name;
    Chain *chain; /* NULL until it could be opened */
    /*
     * A rule's first destination is regular: it gets manifests even when idle. Any other gets them
     * only for records, and each of those closes its chain.
     */
    bool regular;

    /* NULL if it left the configuration before the start. It belongs to `config` or `copy`. */
    const ConfigDestination *destination;
    Config *config;
    ConfigRule copy;
    GStringChunk *copy_strings;

    GThread *thread;
    GCond wake;
    bool working;
    uint64_t stamped; /* the last manifest for which a stamp has been asked */
    uint32_t failures;
    int64_t paused_until; /* monotonic */
    char *error;
} Schedule;

struct Sealer {
    const TokenKey *token_key;
    const SealTransport *transport;
    int abandon; /* atomic */

    GMutex lock; /* for all below, and for the schedules */
    GCond changed;
    Config *config;
    NodeKey *key;
    GPtrArray *schedules; /* never removed */
    GQueue listings;      /* those in progress, oldest first */
    uint64_t listings_begun;
};

/* All but schedule_free are called with the lock held. */

/* The caller owns the result. */
Schedule *schedule_new(Sealer *sealer, const char *name);
/* Its thread must have been joined. */
void schedule_free(void *item);

/* Opens the chain, unless it is open. */
bool schedule_open(Schedule *schedule, GError **error);
bool schedule_has_unlisted(const Schedule *schedule);
bool schedule_seal(Schedule *schedule, GError **error);
/* Has the thread look for work. */
void schedule_wake(Schedule *schedule);
/* The same, even if it is pausing after a failure. */
void schedule_retry(Schedule *schedule);

#endif
