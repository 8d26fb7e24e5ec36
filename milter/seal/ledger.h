/*
 * The lines of the records that a destination has taken since its last manifest. One file is used
 * over and over, with zeros written ahead of the lines. So a full disk does not stop deliveries,
 * which are what frees it, and a sync has no metadata to write. The caller locks.
 */
#ifndef SEAL_LEDGER_H
#define SEAL_LEDGER_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

typedef struct {
    char *path;
    int fd;
    uint64_t number; /* of the manifest that is to list the lines */
    GString *lines;  /* as they are in the file */
    uint64_t size;   /* of the file */
    bool outdated;   /* the file does not yet agree with the members above */
} Ledger;

/* Drops lines that an earlier manifest than `number` lists, and a torn one. The caller owns it. */
Ledger *ledger_open(const char *path, uint64_t number, GError **error);
void ledger_free(Ledger *ledger);

/* Fails if there may be no room for the lines of the deliveries in progress. */
bool ledger_reserve(Ledger *ledger, GError **error);
bool ledger_append(Ledger *ledger, const char *line, GError **error);
/* Has all that was appended on stable storage. It alone needs no lock. */
bool ledger_sync(const Ledger *ledger, GError **error);

/* Empties the ledger for manifest `number`, now that its manifest is on stable storage. */
void ledger_advance(Ledger *ledger, uint64_t number);
/* Keeps the lines, for manifest `number` instead. */
bool ledger_renumber(Ledger *ledger, uint64_t number, GError **error);

#endif
