/*
 * Follows an address through canonical(5), virtual(5) and aliases(5) as Postfix does. Whatever the
 * tables hold, every address ends in at least one recipient: one that cannot be followed stands for
 * itself.
 */
#ifndef POLICY_EXPAND_H
#define POLICY_EXPAND_H

#include "policy/site.h"

enum {
    EXPAND_MAX_DEPTH = 100,
    EXPAND_HIGHEST_DEPTH = 1000, /* whatever Postfix's own limit is */
    EXPAND_MAX_STEPS = 50000,    /* targets followed for one message */
    EXPAND_MAX_SECONDS = 100,    /* Postfix waits 300 for our answer */
};

/* Serves one message. */
typedef struct Expander Expander;

/*
 * Recipients go into `envelope`, unless that is NULL. The caller owns the result, and keeps the
 * arguments alive.
 */
Expander *expander_new(const Site *site, MailscribeEnvelope *envelope);
void expander_free(Expander *expander);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Expander, expander_free)

/*
 * Adds the recipients that `given`, a site_address, leads to. If an earlier hop has applied
 * virtual(5), `arrived` holds what it made of `given`; else it is NULL.
 */
void expander_add(Expander *expander, const char *given, const GPtrArray *arrived);

/* The set of the address_keys of all that were given, passed through or reached. Borrowed. */
GHashTable *expander_parties(const Expander *expander);
/* Adds to `keys`, an address_keys_new, the party `key` and all that its mail goes on to. */
void expander_add_downstream(const Expander *expander, const char *key, GHashTable *keys);
/* Whether an alias leads to a command, which may send the mail anywhere. */
bool expander_runs_command(const Expander *expander);
/* False if a limit, an unreadable :include: file, a source route or an address literal may hide
 * recipients. */
bool expander_is_complete(const Expander *expander);
bool expander_has_virtuals(const Expander *expander);
/*
 * The files that the expansion so far depends on, which the caller owns. NULL if they would not
 * show every change: a server was asked, a look-up failed, or a file is too fresh.
 */
FileStamps *expander_sources(const Expander *expander);

/* The expander_parties of one address alone. The caller owns the result. */
GHashTable *expand_parties(const Site *site, const char *given);

#endif
