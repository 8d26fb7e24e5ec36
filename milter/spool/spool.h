/*
 * The durable spool. A message is received into a draft, which becomes an entry only when it is
 * committed. A new entry goes into a slot (slots.h) if it can, and into the queue only if it has to
 * wait. Safe from any thread, though one draft is used by one thread at a time.
 */
#ifndef SPOOL_SPOOL_H
#define SPOOL_SPOOL_H

#include "config/config.h"
#include "spool/store.h"

typedef struct Spool Spool;
typedef struct SpoolDraft SpoolDraft;

/* Creates the directories, locks out a second daemon and removes old drafts. The caller owns it. */
Spool *spool_open(Config *config, GError **error);
/*
 * Takes the daemon's place for a moment, if none runs. spool_open meanwhile waits, and does not
 * fail.
 */
bool spool_borrow(const Store *store);
void spool_give_back(const Store *store);
/* Takes the limits of a new configuration. */
void spool_reconfigure(Spool *spool, Config *config);
/* Call it every second: queues the entries that are kept waiting, and wipes delivered mail. */
bool spool_tidy(Spool *spool, GError **error);
/* Leaves nothing on the disk but the entries in the queue. */
bool spool_settle(Spool *spool, GError **error);
void spool_close(Spool *spool);

/* Fails when the spool is at max_size or its disk at min_free. The caller owns the result. */
SpoolDraft *spool_draft_new(Spool *spool, GError **error);
bool spool_draft_append(SpoolDraft *draft, const void *data, size_t size, GError **error);
/* The mail so far, valid until the next append or the commit. The caller owns the result. */
GBytes *spool_draft_bytes(SpoolDraft *draft, GError **error);
/*
 * After spool_draft_bytes: a read-only descriptor whose file starts with the mail, which the caller
 * closes; or -1, as for all mail that is in memory.
 */
int spool_draft_open(const SpoolDraft *draft);

/*
 * Makes the draft an entry, owed to the destination of each ConfigRule in `rules`. On true it is
 * on stable storage; on false there is no entry. Only the two calls below may follow, and `rules`
 * must last as long as the draft.
 */
bool spool_draft_commit(SpoolDraft *draft, const MailscribeEnvelope *envelope,
                        const GPtrArray *rules, GError **error);
/* The entry's id, borrowed. */
const char *spool_draft_id(const SpoolDraft *draft);
/*
 * Removes the draft or, if it was committed, starts its delivery. Starting no sooner keeps a large
 * mail's record and its converted body from being in memory together.
 */
void spool_draft_free(SpoolDraft *draft);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(SpoolDraft, spool_draft_free)

/* The rest is for the deliverer. */

/* Told of each new entry, in the thread that committed it. */
typedef void (*SpoolListener)(const EntryId *id, int64_t received, const GPtrArray *rules,
                              void *context);
/* Replaces the listener, which may be NULL. The old one is not running when this returns. */
void spool_listen(Spool *spool, SpoolListener listener, void *context);

/* Borrowed. */
const Store *spool_store(const Spool *spool);
/* Visits each entry, in no order, and twice if it moves to the queue meanwhile. */
bool spool_walk(Spool *spool, StoreVisitor visit, void *context, GError **error);
/* The caller owns the result. */
Entry *spool_load(Spool *spool, const EntryId *id, GError **error);
/*
 * Stores the status of one record, and removes the entry once all its records are delivered.
 * Unless `durable`, a power cut may undo it.
 */
bool spool_save(Spool *spool, const Entry *entry, uint32_t index, bool durable, GError **error);
/* Removes an entry whose records are all delivered. */
bool spool_remove(Spool *spool, const Entry *entry, GError **error);
/* Moves an entry to the directory of damaged ones. */
bool spool_set_aside(Spool *spool, const EntryId *id, GError **error);
/* What the entries take up, as it counts towards the cap. */
uint64_t spool_size(Spool *spool);
/* Corrects that figure for entries that an administrator has added or removed. */
bool spool_measure(Spool *spool, GError **error);

#endif
