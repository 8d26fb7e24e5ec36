/* Stores the signed notice that must precede the removal of records, also on a full disk. */
#ifndef RETENTION_NOTICE_H
#define RETENTION_NOTICE_H

#include "retention/examine.h"
#include "seal/node-key.h"

/* All members are borrowed. */
typedef struct {
    const Config *config;
    const NodeKey *key;
    const ConfigDestination *maildir;
    bool is_expiry;
    const char *reason;
} Notice;

/*
 * Has a notice for the first of the `count` records on stable storage, and returns how many it
 * names, or 0. On a full disk those are few, and the notice takes the blocks of one of them, which
 * is thereby gone: `*replaced` is then that one, and otherwise NULL.
 */
size_t notice_store(const Notice *notice, Record *const *records, size_t count,
                    const Record **replaced, GError **error);

#endif
