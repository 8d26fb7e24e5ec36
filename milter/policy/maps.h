/*
 * A list of address tables, searched as Postfix searches them: source files that we read ourselves,
 * or tables that Postfix opens for us. Addresses are clean. The caller owns every result.
 */
#ifndef POLICY_MAPS_H
#define POLICY_MAPS_H

#include "policy/site.h"

typedef struct {
    const Site *site;
    GPtrArray *files;          /* of GHashTable; see config/tables.h */
    const char *const *tables; /* their names, borrowed */
} Maps;

/* `files` are Watched. If that is NULL, the tables are those of Postfix's `parameter`. */
Maps maps_open(const Site *site, const GPtrArray *files, const char *parameter);
void maps_clear(Maps *maps);
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(Maps, maps_clear)

bool maps_are_empty(const Maps *maps);
/* The targets of exactly this unquoted name, as in aliases(5), or NULL. */
GStrv maps_get(const Maps *maps, const char *name);
/*
 * What virtual(5) makes of an address in one step, as site_addresses, or NULL if no entry matches.
 * With `propagate`, the results get an extension that the entry lacks.
 */
GStrv maps_map(const Maps *maps, const char *address, bool propagate);

/*
 * What Postfix's cleanup server does to an envelope address before it expands it. Addresses are
 * site_addresses, and the caller frees every result.
 */

/* After canonical(5) and masquerading. */
char *canonical_sender(const Site *site, const char *address);
char *canonical_recipient(const Site *site, const char *address);
/* Whether canonical_sender can change anything. */
bool canonical_rewrites_senders(const Site *site);

/* The sender whom an address of the Sender Rewriting Scheme stands for, or NULL. */
char *canonical_undo_srs(const char *address);

#endif
