/*
 * One destination's manifests, in a folder under STATE_DIR/seal. A manifest is stored before it is
 * sent and is never made again, since two texts with one number are a fork. The caller locks.
 */
#ifndef SEAL_CHAIN_H
#define SEAL_CHAIN_H

#include "seal/ledger.h"
#include "seal/node-key.h"

/* Manifests are numbered from 1. Times are Unix times, and `since` where there is no manifest. */
typedef struct {
    char *folder;
    char *destination;
    int64_t since;
    uint64_t last;
    int64_t last_time;
    bool closed; /* the last manifest says that no more are due */
    uint64_t delivered;
    int64_t delivered_time;
    Ledger *ledger;
} Chain;

/* The destinations that have a chain. The caller owns the array and its strings. */
GPtrArray *chain_list(const Config *config);
/* Begins the chain if there is none. The caller owns the result. */
Chain *chain_open(const Config *config, const char *destination, GError **error);
void chain_free(Chain *chain);

/* Makes the next manifest, of the ledger's entries and those in `more`. */
bool chain_seal(Chain *chain, const NodeKey *key, const char *more, bool closing, GError **error);

/* A manifest from number `delivered` on. The caller owns the result. */
GBytes *chain_manifest(const Chain *chain, uint64_t number, GError **error);
/* NULL if none is stored, and empty if the authority gave none. The caller owns the result. */
GBytes *chain_stamp(const Chain *chain, uint64_t number);
bool chain_store_stamp(const Chain *chain, uint64_t number, GBytes *stamp, GError **error);

/* Notes that the oldest waiting manifest, which was made at `time`, has reached the archive. */
bool chain_mark_delivered(Chain *chain, int64_t time, GError **error);

#endif
