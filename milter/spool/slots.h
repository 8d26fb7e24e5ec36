/*
 * Slots: a few files that hold new entries until their first try. They are overwritten in place, so
 * a commit is one sync, with no change to a directory. Each entry in a slot is in memory too, and
 * the file is read only after a crash. docs/formats.md has the format. Safe from any thread.
 */
#ifndef SPOOL_SLOTS_H
#define SPOOL_SLOTS_H

#include "spool/store.h"

enum {
    SLOT_COUNT = 128,
    SLOT_HEADER_SIZE = 512,
    SLOT_MAX_RECORDS = 100,
    SLOT_MAX_ENTRY_SIZE = 4 * 1024 * 1024
};

typedef struct Slots Slots;

/* Makes `entry`, which is in memory, a durable entry of the queue. */
typedef bool (*SlotMover)(const Entry *entry, void *context, GError **error);

/* Takes up the entries that a crash has left. The store must be locked. The caller owns it. */
Slots *slots_open(const Store *store, SlotMover move, void *context, GError **error);
void slots_free(Slots *slots);

typedef enum {
    SLOTS_STORED, /* on stable storage */
    SLOTS_NO_ROOM,
    SLOTS_FAILED,
} SlotsResult;

/* `image` is an entry with `count` waiting records, and `checksum` is that of all of it. */
SlotsResult slots_put(Slots *slots, const EntryId *id, GBytes *image, uint32_t checksum,
                      uint32_t count, GError **error);
/* NULL if no slot has the entry. The caller owns the result. */
Entry *slots_load(Slots *slots, const EntryId *id);
/* Frees the slot with its last record. False if no slot has the entry. It is not synced. */
bool slots_mark_delivered(Slots *slots, const EntryId *id, uint32_t index);
/* Moves the entry to the queue, if a slot has it. */
bool slots_move(Slots *slots, const EntryId *id, GError **error);

/* The ids of the entries. The caller owns the array. */
GArray *slots_list(Slots *slots);
/* What the entries take up. */
uint64_t slots_size(Slots *slots);

/* Moves entries that have waited for a second, and empties the files that have been free so long.
 */
bool slots_tidy(Slots *slots, GError **error);
/* Moves every entry, and empties every file on stable storage. */
bool slots_clear(Slots *slots, GError **error);

/*
 * For another process: the entry that a file holds now, or NULL. A file that cannot be read is for
 * the daemon to report. The caller owns the result.
 */
Entry *slots_read_one(const Store *store, unsigned number);
/* The same for all the files. The caller owns the array of Entry. */
GPtrArray *slots_read(const Store *store);

#endif
