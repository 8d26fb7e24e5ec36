/*
 * The spool's directories, as the daemon and mailscribe-ctl both use them. They need no lock
 * between them: entries appear and vanish atomically, the daemon rewrites only the status of a
 * waiting record, and mailscribe-ctl only that of a failed one.
 */
#ifndef SPOOL_STORE_H
#define SPOOL_STORE_H

#include "spool/entry.h"

typedef enum {
    STORE_DRAFTS,
    STORE_QUEUE,
    STORE_DAMAGED,
    STORE_DIRS
} StoreDir;

typedef struct {
    char *path;
    int root;
    int dirs[STORE_DIRS];
} Store;

/* Follows no symbolic link below `state_dir`. The caller owns the result. */
Store *store_open(const char *state_dir, bool create, GError **error);
void store_free(Store *store);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Store, store_free)

/* The size of an entry as it counts towards the cap: in whole blocks, as on the disk. */
uint64_t store_blocks(uint64_t size);

/* Returns false to end the walk. */
typedef bool (*StoreVisitor)(const EntryId *id, void *context);
/* Visits, in no order, each file of `dir` that is named as an entry. */
bool store_walk(const Store *store, StoreDir dir, StoreVisitor visit, void *context,
                GError **error);

/* The caller owns the result. */
Entry *store_load(const Store *store, StoreDir dir, const EntryId *id, GError **error);
/* Stores the status of one record of an entry in the queue. */
bool store_save(const Store *store, const Entry *entry, uint32_t index, bool durable,
                GError **error);

#endif
