/* Addresses and domains, listed in the configuration or in files that are reread on change. */
#ifndef ADDRESS_ADDRESS_SET_H
#define ADDRESS_ADDRESS_SET_H

#include "util/watched.h"

typedef struct AddressSet AddressSet;

/* The caller owns the result. */
AddressSet *address_set_new(void);
void address_set_free(AddressSet *set);

/* The items of a list as people type it. The caller owns the result. */
GStrv address_set_split(const char *list);

/* Adds user@domain, domain, @domain or .domain (its subdomains). False if `item` is none. */
bool address_set_add(AddressSet *set, const char *item);
/* Fails if the file cannot be read or has a line that is no such list. */
bool address_set_add_file(AddressSet *set, const char *path, GError **error);
/* The WatchedParser of such a file. */
GHashTable *address_set_parse(const char *path, GStrv lines, GPtrArray *problems);

/* Its Watched files, borrowed, or NULL. `set` may be NULL. */
const GPtrArray *address_set_files(const AddressSet *set);
/* The first domain that was added, borrowed, or NULL. `set` may be NULL. */
const char *address_set_first_domain(const AddressSet *set);

/* A set as it is at one moment, so that a message costs one look at each file. */
typedef GPtrArray AddressView;

/* A NULL `set` is empty. The caller owns the result. */
AddressView *address_set_view(const AddressSet *set);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(AddressView, g_ptr_array_unref)

/* Whether the address_key `key` is listed: itself, without its extension, or by its domain. */
bool address_view_has(const AddressView *view, const char *key, const char *delimiters);
/* Calls `visit` with each domain that is listed by itself, borrowed. */
void address_view_foreach_domain(const AddressView *view, GFunc visit, void *context);

#endif
