/*
 * Signs records, and keeps for each destination a chain of manifests that list what it has taken.
 * Each chain has a thread, which makes its manifests and sends them. Safe from any thread.
 */
#ifndef SEAL_SEALER_H
#define SEAL_SEALER_H

#include "policy/token.h"
#include "util/rope.h"

typedef struct Sealer Sealer;

/*
 * Makes the node's key if it has none. `token_key` must outlive the result. Both functions give
 * the first manifest of a new chain a moment to arrive.
 */
Sealer *sealer_start(Config *config, const TokenKey *token_key, GError **error);
void sealer_reconfigure(Sealer *sealer, Config *config);
/* Lists what is unlisted, gives that a moment to go out, and frees the sealer. */
void sealer_stop(Sealer *sealer);

/* Fails if sealer_sign would, because no record for the destination could be listed now. */
bool sealer_takes_records(Sealer *sealer, const ConfigDestination *destination, GError **error);

/* A signed record's claim to a place in a manifest. */
typedef struct Reservation Reservation;

/*
 * Signs `*record`, unless signing is off. Fails if it could not be listed afterwards, and must then
 * not be sent. The caller owns the result, and frees it once the attempt is over.
 */
Reservation *sealer_sign(Sealer *sealer, const ConfigDestination *destination, Rope **record,
                         GError **error);
/* Call once the records are delivered. Only after it succeeds may they leave the spool. */
bool sealer_commit(Reservation *const *reservations, size_t count, GError **error);
void reservation_free(Reservation *reservation);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Reservation, reservation_free)

/* Makes each destination's next manifest now, and does not wait for its delivery. */
bool sealer_seal(Sealer *sealer, GError **error);
/* Tries the waiting manifests now. */
void sealer_flush(Sealer *sealer);
/* Signs with a new key from now on. */
bool sealer_rotate_key(Sealer *sealer, GError **error);

typedef struct {
    char *destination;
    uint64_t delivered; /* the number of the last manifest that reached it */
    uint64_t age;       /* of that manifest, or else of the chain, in seconds */
    uint64_t waiting;
    int64_t restored; /* when the state was found to have come back from a backup, or 0 */
    uint64_t behind;  /* how many more manifests the archive was then seen to have */
    char *error;      /* why the last try failed, or NULL */
} ChainStatus;

/* A ChainStatus for each chain that gets manifests when idle, or has some to send. The caller owns
 * it. */
GArray *sealer_status(Sealer *sealer);

#endif
