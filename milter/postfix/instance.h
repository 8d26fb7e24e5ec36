/*
 * The settings and tables of one Postfix instance. They are read at their first use, and again when
 * main.cf has changed. Safe from any thread.
 */
#ifndef POSTFIX_INSTANCE_H
#define POSTFIX_INSTANCE_H

#include "postfix/postmap.h"

typedef struct PostfixInstance PostfixInstance;
/* An immutable, reference-counted snapshot of main.cf. */
typedef struct PostfixSettings PostfixSettings;

/* `folder` holds main.cf; NULL is Postfix's default. The caller owns the result. */
PostfixInstance *postfix_instance_new(const char *folder);
void postfix_instance_free(PostfixInstance *instance);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(PostfixInstance, postfix_instance_free)

/* The caller owns a reference. */
PostfixSettings *postfix_instance_settings(PostfixInstance *instance, GError **error);
void postfix_settings_unref(PostfixSettings *settings);

/*
 * The items of a parameter's expanded value, borrowed. In myorigin and in lists of domains and
 * names, the items of a /file stand in its place.
 */
const char *const *postfix_settings_list(const PostfixSettings *settings, const char *parameter);
/* Any table, whether or not main.cf names it. Borrowed. */
PostfixTable *postfix_settings_table(PostfixSettings *settings, const char *name);

/*
 * The questions that one message puts to Postfix's settings and tables. Answers are remembered for
 * that message and no longer. After a failure every answer is empty, so the caller must ask
 * lookups_error before it acts on any of them. Results are borrowed.
 */

typedef struct Lookups Lookups;

/* Asks nothing yet. The caller owns the result, and keeps `instance` alive as long. */
Lookups *lookups_new(PostfixInstance *instance);
void lookups_free(Lookups *lookups);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Lookups, lookups_free)

/* The first failure, or NULL. */
const GError *lookups_error(const Lookups *lookups);
/* The real time of lookups_new, which is before any of its answers. */
int64_t lookups_begun(const Lookups *lookups);
/* Adds the files behind the answers so far. False if an answer came from elsewhere. */
bool lookups_stamp(const Lookups *lookups, FileStamps *stamps);

/* See postfix_settings_list. */
const char *const *lookups_list(Lookups *lookups, const char *parameter);
/* The first item of a parameter, or "". */
const char *lookups_word(Lookups *lookups, const char *parameter);

/* NULL for a miss. */
const char *lookups_get(Lookups *lookups, const char *table, const char *key);
/* Whether a list like mydestination, of names, tables and !exceptions, holds `name`. */
bool lookups_matches(Lookups *lookups, const char *parameter, const char *name);

#endif
