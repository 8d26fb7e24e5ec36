/* Whether an address is among the people of an AddressSet, its tables and groups included. */
#ifndef POLICY_PEOPLE_H
#define POLICY_PEOPLE_H

#include "config/config.h"
#include "policy/site.h"

/* What holds for somebody of whom it cannot be told. */
typedef enum {
    DOUBT_INCLUDES, /* for those who are journaled or held */
    DOUBT_EXCLUDES, /* for those who are spared */
} Doubt;

/* The set at one moment. */
typedef struct People People;

/* A NULL `set` is empty. The caller owns the result, and keeps the arguments alive as long. */
People *people_new(const Site *site, const AddressSet *set, Doubt doubt);
void people_free(People *people);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(People, people_free)

/* Whether the address_key `key`, which may be NULL, is listed. */
bool people_has(const People *people, const char *key);
/* The key under which the mailbox `key` is listed, or NULL. The caller frees the result. */
char *people_find_mailbox(const People *people, const char *key);
/* Whether one of a record's match_names is listed, in any spelling that a rule would match. */
bool people_has_name(const People *people, const char *name);
/* The addresses and logins that are listed one by one, as keys. The caller owns the result. */
GPtrArray *people_addresses(const People *people);

/* The keys of list.h for a group that has a key. The caller owns a reference. */
GHashTable *people_of_group(const Site *site, AddressGroup *group, bool *complete);

/* Finds the entries of a configuration that match nobody, and the tables that cannot be asked. */

/* Every AddressSet that is set, borrowed. The caller owns the array. */
GPtrArray *people_all_sets(const Config *config);

/*
 * A sentence for each empty list, lost address and skipped line, none of which is then logged
 * again. It looks up the groups. The caller owns the result.
 */
GPtrArray *people_warnings(const Config *config);
/* Asks each table once, in new processes. A sentence for each failure; the caller owns them. */
GPtrArray *people_table_failures(const Config *config);

#endif
