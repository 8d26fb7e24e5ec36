/*
 * What the rules say, at one moment, about keeping the records in a Maildir. A record does not name
 * its rule, so every rule counts that delivers to that Maildir or to one around it.
 */
#ifndef RETENTION_CUSTODY_H
#define RETENTION_CUSTODY_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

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
