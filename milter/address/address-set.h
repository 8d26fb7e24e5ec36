/*
 * The people or domains that one setting names: in the configuration itself, in files that are
 * reread on change, or in tables and groups, which policy/people.h looks up.
 */
#ifndef ADDRESS_ADDRESS_SET_H
#define ADDRESS_ADDRESS_SET_H

#include "address/list.h"
#include "util/watched.h"

/* A Postfix table of people, the value of one key in a table, or the members of a list. */
typedef struct {
    char *text;    /* as it is written */
    char *table;   /* NULL for a list's members */
    char *key;     /* or the list's address; NULL for a table of people */
    gint is_empty; /* atomic: it had no members at the last look, and that is logged */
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
