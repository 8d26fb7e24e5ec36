/* Which domains are ours, as the configuration and its files say at one moment. */
#ifndef POLICY_SITE_H
#define POLICY_SITE_H

#include "config/config.h"

typedef struct {
    const Config *config;
    AddressView *local_domains;
    AddressView *alias_domains;
} Site;

/* The caller owns the result, and keeps `config` alive as long. */
Site *site_new(const Config *config);
void site_free(Site *site);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Site, site_free)

/*
 * address_clean, completed as the MTA does it: user%domain and domain!user become user@domain, and
 * any other name gets our origin. The caller frees the result.
 */
char *site_address(const Site *site, const char *text);

/* These take an address_key. */
bool site_is_local(const Site *site, const char *key);
/* True where the MTA delivers by itself, and so looks at aliases(5). */
bool site_has_aliases(const Site *site, const char *key);
bool site_is_origin(const Site *site, const char *key);
/* True in the domains where one name is known to be one mailbox, as user@localhost and user@host.
 */
bool site_shares_mailboxes(const Site *site, const char *key);
/* The keys that people would list for the same mailbox. The caller owns the result. */
GPtrArray *site_mailbox_names(const Site *site, const char *key);
/* True if only the MTA can tell whether the address leads to somebody of ours, and to whom. */
bool site_is_obscure(const Site *site, const char *key);

/*
 * An MTA delivers user%domain@ours, domain!user@ours and "user@domain"@ours to user@domain. Returns
 * the key at the end of such a route, or else `key` itself. The caller frees the result.
 */
char *site_follow_route(const Site *site, const char *key);

#endif
