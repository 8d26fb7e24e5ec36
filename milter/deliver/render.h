/* Renders a record from its spool entry. Every attempt on one route gives the same bytes. */
#ifndef DELIVER_RENDER_H
#define DELIVER_RENDER_H

#include "deliver/attempt.h"

/* The record's part of its Message-ID. The caller frees the result. */
char *render_id(const Entry *entry, uint32_t index);

/*
 * The record for the journal at `address`. Mail that a worker refuses, or dies of repeatedly, is
 * marked in the entry and never parsed again. Fails only for a temporary cause. The caller owns the
 * result.
 */
Rope *render_record(AttemptContext *shared, const Config *config, Entry *entry, uint32_t index,
                    const char *address, GError **error);

/* Logs that a record of the entry holds message/rfc822 in place of a .msg. */
void render_log_fallback(const Entry *entry, const char *reason);

#endif
