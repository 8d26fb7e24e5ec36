/* A rule's legal hold at one moment. It serves one thread at a time. */
#ifndef RETENTION_HOLD_H
#define RETENTION_HOLD_H

#include "config/config.h"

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
 * most. Returns the hold's entries that cover none, if all were read; the caller owns the array and
 * its strings. Fails as hold_new does.
 */
GPtrArray *hold_survey(const Config *config, const ConfigRule *rule, uint64_t *held, uint64_t *read,
                       bool *complete, GError **error);

#endif
