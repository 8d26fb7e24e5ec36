/*
 * The sealer's state, shared by its interface (sealer.c), the chains' threads (schedule.c) and the
 * comparison of the chains with the Maildirs (reconcile.c).
 */
#ifndef SEAL_SEALER_PRIVATE_H
#define SEAL_SEALER_PRIVATE_H

#include "seal/chain.h"
#include "seal/sealer.h"
#include "transport/transport.h"

enum {
    /* A ledger of this size is sealed early, so that a manifest stays a small mail. */
    FULL_LEDGER_SIZE = 1024 * 1024
};

/* A destination, its chain and the thread that serves it. */
typedef struct Schedule {
    Sealer *sealer;
    char *name;
    Chain *chain; /* NULL until it could be opened */
    /*
     * A rule's destination is regular, and so is an alternate once it has had a record: it gets
     * manifests even when idle. One that no rule has any more gets them only for records.
     */
    bool regular;
    bool is_urgent; /* its destination has just left or taken over another's, so it seals at once */
    struct Schedule *moved_to; /* the regular one whose Maildir has this chain now, or NULL */

    /* NULL if it left before the start, and is no Maildir. It belongs to `config` or `copy`. */
    const ConfigDestination *destination;
    Config *config;
    ConfigDestination copy;
    GStringChunk *copy_strings;

    GThread *thread;
    GCond wake;
    bool working;
    uint64_t stamped; /* the last manifest for which a stamp has been asked */
    Backoff backoff;
    char *error;
    bool reported_stranded;
    int64_t missed_at; /* when a record first found its Maildir gone, or 0 */
} Schedule;

struct Sealer {
    const TokenKey *token_key;
    int abandon; /* atomic */

    GMutex lock; /* for all below, and for the schedules */
    GCond changed;
    Config *config;
    NodeKey *key;
    GPtrArray *schedules; /* never removed */
    GQueue reservations;  /* those in progress, oldest first */
    uint64_t reservations_made;
    bool reconciling;
    int64_t reconcile_due; /* monotonic */
};

/* All but schedule_free are called with the lock held. */

/* Adds the schedule of a chain that exists, whether or not a rule still has its destination. */
void sealer_resume_chain(Sealer *sealer, const char *name);

/* The caller owns the result. */
Schedule *schedule_new(Sealer *sealer, const char *name);
/* Its thread must have been joined. */
void schedule_free(void *item);

/* Opens the chain, unless it is open. */
bool schedule_open(Schedule *schedule, GError **error);
bool schedule_has_unlisted(const Schedule *schedule);
/* Whether its destination is a Maildir that does not exist. */
bool schedule_lacks_maildir(const Schedule *schedule);
/*
 * Fails for a while if its Maildir has vanished. That may be on the move, and a record that made it
 * again at the old place would split the archive. The chain must be open.
 */
bool schedule_takes_records(Schedule *schedule, GError **error);
/* Call reconcile_if_due first. */
bool schedule_seal(Schedule *schedule, GError **error);
/* Whether it has left, and there is no way to where its manifests belong. */
bool schedule_is_stranded(const Schedule *schedule);
/* Lets go of the lock while it sends. `detail` gets the reply, or why there was none. */
bool schedule_transmit(const Schedule *schedule, const Outgoing *mail, GString *detail);
/* Has the thread look for work. */
void schedule_wake(Schedule *schedule);
/* The same, even if it is pausing after a failure. */
void schedule_retry(Schedule *schedule);

/*
 * Looks into the Maildirs, without the lock, for what the state does not know: later manifests, as
 * after a restore, and the chains of destinations that have left, as after a move.
 */
void reconcile_if_due(Sealer *sealer);
/* Names a manifest in an archive, so that the name tells its chain and number. The caller frees it.
 */
char *reconcile_manifest_id(const Schedule *schedule, GBytes *manifest, uint64_t number);

#endif
