/*
 * Lists of people and domains, as they are typed and as Outlook, Excel and Active Directory export
 * them. A list is a set of the keys of address/person.h.
 */
#ifndef ADDRESS_LIST_H
#define ADDRESS_LIST_H

#include <glib.h>
#include <stdbool.h>

typedef enum {
    LIST_OF_PEOPLE,
    LIST_OF_DOMAINS, /* has no logins */
} ListKind;

/* The items of one line. "Lee, Ann <ann@example.com>" is one. The caller owns the result. */
GStrv list_split(const char *line);
/* Adds the keys of an item to `keys`, an address_keys_new. False if it is no such item. */
bool list_add_item(GHashTable *keys, ListKind kind, const char *item);

/*
 * The keys in a file. `errors` gets the lines that make no sense, and `warnings` what may be meant
 * but lists nobody; they may be the same array, or NULL. The caller owns the result.
 */
GHashTable *list_parse(ListKind kind, const char *path, GStrv lines, GPtrArray *errors,
                       GPtrArray *warnings);

#endif
