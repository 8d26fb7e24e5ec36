/*
 * The questions that one message puts to Postfix's settings and tables. Answers are remembered for
 * that message and no longer. After a failure every answer is empty, so the caller must ask
 * lookups_error before it acts on any of them. Results are borrowed.
 */
#ifndef POSTFIX_LOOKUPS_H
#define POSTFIX_LOOKUPS_H

#include "postfix/instance.h"

typedef struct Lookups Lookups;

/* Asks nothing yet. The caller owns the result, and keeps `instance` alive as long. */
Lookups *lookups_new(PostfixInstance *instance);
void lookups_free(Lookups *lookups);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Lookups, lookups_free)

/* The first failure, or NULL. */
const GError *lookups_error(const Lookups *lookups);

/* See postfix_settings_list. */
const char *const *lookups_list(Lookups *lookups, const char *parameter);
/* The first item of a parameter, or "". */
const char *lookups_word(Lookups *lookups, const char *parameter);

/* NULL for a miss. */
const char *lookups_get(Lookups *lookups, const char *table, const char *key);
/* Whether a list like mydestination, of names, tables and !exceptions, holds `name`. */
bool lookups_matches(Lookups *lookups, const char *parameter, const char *name);

#endif
