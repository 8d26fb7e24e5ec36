/*
 * The durable spool. A message is received into a draft, which becomes an entry only when it is
 * committed. Safe from any thread, though one draft is used by one thread at a time.
 */
#ifndef SPOOL_SPOOL_H
#define SPOOL_SPOOL_H

#include "config/config.h"

typedef struct Spool Spool;
typedef struct SpoolDraft SpoolDraft;

/* Creates the folders, locks out a second daemon and removes old drafts. The caller owns it. */
Spool *spool_open(Config *config, GError **error);
/* Takes the caps of a new configuration. */
void spool_reconfigure(Spool *spool, Config *config);
void spool_close(Spool *spool);

/* Fails when the spool is at its cap or the disk at its floor. The caller owns the result. */
SpoolDraft *spool_draft_new(Spool *spool, GError **error);
bool spool_draft_append(SpoolDraft *draft, const void *data, size_t size, GError **error);
/* The mail so far, valid until the next append. The caller owns the result. */
GBytes *spool_draft_bytes(SpoolDraft *draft, GError **error);
/* A read-only descriptor whose file starts with the mail, or -1. The caller closes it. */
int spool_draft_open(SpoolDraft *draft, GError **error);

/*
 * Makes the draft an entry, owed to the destination of each ConfigRule in `rules`. On true it is
 * on stable storage and queued for delivery; on false there is no entry.
 */
bool spool_draft_commit(SpoolDraft *draft, const MailscribeEnvelope *envelope,
                        const GPtrArray *rules, GError **error);
/* The entry's id, borrowed. */
const char *spool_draft_id(const SpoolDraft *draft);
/* Removes the draft unless it was committed. */
void spool_draft_free(SpoolDraft *draft);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(SpoolDraft, spool_draft_free)

#endif
