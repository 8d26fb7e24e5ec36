/*
 * What the rules say about keeping a record in a Maildir. A record does not name its rule, so every
 * rule counts that delivers to that Maildir or to one around it. Safe from any thread.
 */
#ifndef CTL_CUSTODY_H
#define CTL_CUSTODY_H

#include "config/config.h"

typedef struct Custody Custody;

/* The caller owns the result, and keeps `config` alive as long. */
Custody *custody_new(const Config *config);
void custody_free(Custody *custody);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Custody, custody_free)

/* A Maildir's path without links, ending in a slash. NULL with errno. The caller frees it. */
char *custody_folder(const ConfigDestination *destination);

/* In these two, `path` is the record's, and starts with a result of custody_folder. */

/* Once a look-up has failed, every record is held, and `error` says why. */
bool custody_is_held(Custody *custody, const char *path, const MailscribeMatch *record,
                     GError **error);
/* Whether a rule retains a record of this age, in seconds. One without `retain` always does. */
bool custody_is_retained(const Custody *custody, const char *path, int64_t age);

#endif
