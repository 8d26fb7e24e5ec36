/* Which records must be kept: legal holds, and the rules' retention periods. */
#ifndef RETENTION_CUSTODY_H
#define RETENTION_CUSTODY_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

#include "config/config.h"

/* A rule's legal hold at one moment. It serves one thread at a time. */

typedef struct Hold Hold;

/*
 * Fails with MAILSCRIBE_ERROR_ARGUMENT if the hold or a part of it is empty or has a warning, and
 * with MAILSCRIBE_ERROR_IO if a look-up fails. A rule without legal_hold holds nobody. The caller
 * owns the result, and keeps `config` alive as long.
 */
Hold *hold_new(const Config *config, const ConfigRule *rule, GError **error);
void hold_free(Hold *hold);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Hold, hold_free)

/* Whether it covers one of `names`, which may be NULL. It does if a look-up fails, with `error`. */
bool hold_covers(Hold *hold, GStrv names, GError **error);

/*
 * Counts the records in the rule's Maildirs, and those that its hold covers, for 20 seconds at
 * most. Returns the hold's people who are in none, if all were read; the caller owns the array and
 * its strings. Fails as hold_new does.
 */
GPtrArray *hold_count(const Config *config, const ConfigRule *rule, uint64_t *held, uint64_t *read,
                      bool *complete, GError **error);

/*
 * What the rules say, at one moment, about keeping the records in a Maildir. A record does not name
 * its rule, so every rule counts that delivers to that Maildir or to one around it.
 */

typedef struct Custody Custody;

/*
 * Reads the configuration at `config_path` and its holds afresh. `maildir` is a path without links.
 * Fails as hold_new does, and if no rule delivers there. The caller owns the result.
 */
Custody *custody_read(const char *config_path, const char *maildir, GError **error);
void custody_free(Custody *custody);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Custody, custody_free)

/* As hold_covers, for all the holds. */
bool custody_is_held(const Custody *custody, GStrv names, GError **error);

/* The first second at which no rule's `retain` covers a record of that time; 0 if none has one. */
int64_t custody_retains_until(const Custody *custody, int64_t time);
/* Whether every rule has a `retain`. One that has none lets no record expire. */
bool custody_lets_expire(const Custody *custody);

#endif
