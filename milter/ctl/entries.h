/* What the commands that read the spool themselves share. They work while the daemon is down. */
#ifndef CTL_ENTRIES_H
#define CTL_ENTRIES_H

#include <jansson.h>

#include "spool/store.h"

/*
 * Opens the spool. Root then becomes its owner for good, so that nothing that the daemon's account
 * has put there is handled with more rights than it has. The caller owns the result.
 */
Store *entries_open(const Config *config, GError **error);
/* Of EntryId, oldest first. The caller owns the result. */
GArray *entries_list(const Store *store, StoreDir folder, GError **error);
/*
 * The entry that a user has named, from a slot, the queue or the damaged. The caller owns the
 * result.
 */
Entry *entries_find(const Store *store, const char *name, bool even_damaged, GError **error);
/* Wipes what delivered mail has left in the spool's slots, with or without the daemon. */
bool entries_wipe_delivered(Config *config, GError **error);

/* Prints `error`, about `name` unless that is NULL, and returns its sysexits status. */
int entries_fail(const char *name, const GError *error);

/* The caller owns each result. Text is made printable, and NULL is null. */
json_t *entries_text(const char *text);
json_t *entries_describe(const Entry *entry);
json_t *entries_describe_record(const Config *config, const Entry *entry, uint32_t index);

/* A string member, or "-". Borrowed. */
const char *entries_get(const json_t *object, const char *key);
/* An integer member, or 0. */
json_int_t entries_number(const json_t *object, const char *key);

#endif
