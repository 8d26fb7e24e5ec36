/*
 * Who is meant by an entry such as ann@example.com, CORP\ann or *.example.com. Rules, legal holds
 * and searches all ask here, so one entry means the same people to each of them.
 *
 * Entries go into an address_keys_new as keys of four shapes: user@domain, login@, @domain and
 * .domain. Each function that adds one returns false if the text is no such entry.
 */
#ifndef ADDRESS_PERSON_H
#define ADDRESS_PERSON_H

#include <glib.h>
#include <stdbool.h>

/* Any entry. Without `logins`, a word can only be a domain. */
bool person_add(GHashTable *keys, const char *entry, bool logins);
bool person_add_address(GHashTable *keys, const char *entry);
bool person_add_login(GHashTable *keys, const char *entry);

/* Whether the address_key `key` is listed: itself, without its extension, or by its domain. */
bool person_has_address(GHashTable *keys, const char *key, const char *delimiters);
/* Whether its local part, with or without its extension, is listed as a login. */
bool person_has_login(GHashTable *keys, const char *key, const char *delimiters);

#endif
