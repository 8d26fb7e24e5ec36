/*
 * One destination's manifests, in a folder under STATE_DIR/seal. A manifest is stored before it is
 * sent and is never made again, since two texts with one number are a fork. The caller locks.
 */
#ifndef SEAL_CHAIN_H
#define SEAL_CHAIN_H

#include "evidence/statement.h"
#include "seal/ledger.h"
#include "seal/node-key.h"
#include "util/file.h"

/* Manifests are numbered from 1. Times are Unix times, and `since` where there is no manifest. */
typedef struct {
    char *folder;
    char *destination;
    char *endpoint; /* of the bucket whose chain this is, or NULL */
    int64_t since;
    uint64_t last;
    int64_t last_time;
    uint64_t delivered;
    int64_t delivered_time;
    Ledger *ledger;

    /* When the state was last found to have come back from a backup, or 0. */
    int64_t restored;
    uint64_t restored_at; /* the last manifest in that backup */
    uint64_t behind;      /* how many more the archive was seen to have */
    bool owes_trace;      /* no manifest says so yet */
} Chain;

/* Whether the destination asks for manifests; and whether any does that has the same archive. */
bool chain_gets_manifests(const Config *config, const ConfigDestination *destination);
bool chain_is_wanted(const Config *config, const ConfigDestination *destination);
/* Only a bucket whose name is taken needs its endpoint. The caller frees the result. */
char *chain_name_of(const ConfigDestination *destination, bool with_endpoint);
/* The name of its stored chain, or NULL, and when that began. The caller frees the result. */
char *chain_find(const Config *config, const ConfigDestination *destination, int64_t *since);

/* The destinations that have a chain. The caller owns the array and its strings. */
GPtrArray *chain_list(const Config *config);
/* Begins the chain if there is none. The caller owns the result. */
Chain *chain_open(const Config *config, const char *destination, GError **error);
void chain_free(Chain *chain);

/*
 * Makes the next manifest, of the ledger's lines, the adopted ones and those in `more`. After a
 * restore, unless the archive `is_visible`, it skips all numbers that lost manifests may have had.
 */
bool chain_seal(Chain *chain, const NodeKey *key, const char *more, bool is_visible,
                GError **error);
/* Has the next manifest say that the state came back from a backup. */
void chain_mark_restored(Chain *chain);
/* Goes on after `head`, a manifest in the archive that the state does not know. */
bool chain_catch_up(Chain *chain, const Statement *head, GError **error);
/* Leaves lines for the next manifest of an existing chain. Another process may call this. */
bool chain_adopt(const Config *config, const char *destination, const char *lines, GError **error);
bool chain_has_adopted(const Config *config, const char *destination);

/*
 * Keeps the mail of an erasure notice, in case the archive comes back from a backup without it.
 * Does nothing if the destination has no chain. Another process may call this.
 */
bool chain_keep_notice(const Config *config, const char *destination, const char *id, GBytes *mail,
                       GError **error);
/* The caller owns the array and its strings. */
GPtrArray *chain_notice_ids(const Chain *chain);
/* The caller owns the result. */
GBytes *chain_notice(const Chain *chain, const char *id, GError **error);

/* A manifest from number `delivered` on. The caller owns the result. */
GBytes *chain_manifest(const Chain *chain, uint64_t number, GError **error);
/* NULL if none is stored, and empty if the authority gave none. The caller owns the result. */
GBytes *chain_stamp(const Chain *chain, uint64_t number);
bool chain_store_stamp(const Chain *chain, uint64_t number, GBytes *stamp, GError **error);

/* Records that all manifests up to `number`, which was made at `time`, are in the archive. */
bool chain_mark_delivered(Chain *chain, uint64_t number, int64_t time, GError **error);

#endif
