/* Lists of people, as they are typed and as they are matched. */
#ifndef ADDRESS_ADDRESS_SET_H
#define ADDRESS_ADDRESS_SET_H

#include <glib.h>
#include <stdbool.h>

#include "util/watched.h"

/*
 * Lists of people and domains, as they are typed and as Outlook, Excel and Active Directory export
 * them. A list is a set of the keys of address/person.h.
 */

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

/*
 * The people or domains that one setting names: in the configuration itself, in files that are
 * reread on change, or in tables and groups, which policy/people.h looks up.
 */

/* A Postfix table of people, the value of one key in a table, or the members of a list. */
typedef struct {
    char *text;    /* as it is written */
    char *table;   /* NULL for a list's members */
    char *key;     /* or the list's address; NULL for a table of people */
    gint is_empty; /* atomic: it had no members at the last look, and that is logged */

    /* The members of a long list, which hold while the files that they came from are unchanged. */
    GMutex lock;
    GHashTable *members; /* or NULL */
    FileStamps *sources;
    int64_t expires; /* monotonic */
} AddressGroup;

typedef struct {
    ListKind kind;
    GHashTable *listed; /* the keys of list.h */
    GPtrArray *files;   /* of Watched */
    GPtrArray *groups;  /* of AddressGroup */
    char *first_domain; /* or NULL */
} AddressSet;

/* The caller owns the result. */
AddressSet *address_set_new(ListKind kind);
void address_set_free(AddressSet *set);

/* See list_add_item. */
bool address_set_add(AddressSet *set, const char *item);
/* Fails if the file cannot be read or has a line that is no such list. */
bool address_set_add_file(AddressSet *set, const char *path, GError **error);
void address_set_add_group(AddressSet *set, const char *text, const char *table, const char *key);

/* A set's tables of keys at one moment, so that a message costs one look at each file. */
typedef GPtrArray AddressView;

/* A NULL `set` is empty. The caller owns the result. */
AddressView *address_set_view(const AddressSet *set);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(AddressView, g_ptr_array_unref)

/* person_has_address and person_has_login, over all the tables. */
bool address_view_has(const AddressView *view, const char *key, const char *delimiters);
bool address_view_has_login(const AddressView *view, const char *key, const char *delimiters);
/* All the keys, borrowed from `view`. The caller owns the array. */
GPtrArray *address_view_keys(const AddressView *view);

#endif
