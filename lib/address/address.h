/*
 * Mail addresses, in two forms: the clean one is shown and recorded, the key is compared. Input may
 * hold any bytes. The caller frees every returned string that is not const.
 */
#ifndef ADDRESS_ADDRESS_H
#define ADDRESS_ADDRESS_H

#include <glib.h>
#include <stdbool.h>

/*
 * The address that an MTA would deliver to: without brackets, display name, comments, source route,
 * needless quotes or a last dot, in its own letter case. Empty for the null sender and for NULL.
 */
char *address_clean(const char *text);

/* A clean address without the quotes of its local part, as an MTA holds it; and the way back. */
char *address_unquote(const char *address);
char *address_quote(const char *unquoted);

/*
 * The same for all spellings of a clean address: unquoted, case-folded, the domain in ASCII. Empty
 * for NULL. Addresses are compared in no other way.
 */
char *address_key(const char *address);

/* Whether two clean addresses have the same key. NULL is the null sender. */
bool address_equal(const char *a, const char *b);
/* An empty set of keys, which frees those that are added. The caller owns the result. */
GHashTable *address_keys_new(void);
/*
 * A tree that owns its keys, for addresses from headers: a sender could choose ones that collide in
 * a hash table. `free_value` may be NULL. The caller owns the result.
 */
GTree *address_tree_new(GDestroyNotify free_value);

/* What follows the last "@", or NULL. */
const char *address_domain(const char *address);
char *address_local_part(const char *address);

/* NULL if it has no extension. */
char *address_without_extension(const char *address, const char *delimiters);
/* A login without the DOMAIN\ that Windows puts before it. */
const char *address_login_name(const char *login);

/* Whether `text`, which may be NULL, is local-part@domain, and not a name or an X.500 address. */
bool address_is_mailbox(const char *text);
bool address_domain_is_valid(const char *domain);
/* In lower case and Punycode, or NULL if it is not valid. */
char *address_domain_to_ascii(const char *domain);
/* True for a clean address with a domain that is safe to put in an SMTP command. */
bool address_is_valid(const char *address);
/*
 * Whether the argument of MAIL or RCPT leaves an MTA nothing to interpret: the null path, or RFC
 * 5321's Mailbox without a source route. Without angle brackets, as the sendmail command passes
 * it, a name that has no domain is plain too.
 */
bool address_is_plain(const char *argument);

/*
 * Who is meant by an entry such as ann@example.com, CORP\ann or *.example.com. Rules, legal holds
 * and searches all ask here, so one entry means the same people to each of them.
 *
 * Entries go into an address_keys_new as keys of four shapes: user@domain, login@, @domain and
 * .domain. Each function that adds one returns false if the text is no such entry.
 */

/* Any entry. Without `logins`, a word can only be a domain. */
bool person_add(GHashTable *keys, const char *entry, bool logins);
bool person_add_address(GHashTable *keys, const char *entry);
bool person_add_login(GHashTable *keys, const char *entry);

/* Whether the address_key `key` is listed: itself, without its extension, or by its domain. */
bool person_has_address(GHashTable *keys, const char *key, const char *delimiters);
/* Whether its local part, with or without its extension, is listed as a login. */
bool person_has_login(GHashTable *keys, const char *key, const char *delimiters);

#endif
