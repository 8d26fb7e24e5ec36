/*
 * Which domains are ours, as the configuration, its files and Postfix say at one moment. A Site
 * serves one thread. Its answers hold only while site_error is NULL.
 */
#ifndef POLICY_SITE_H
#define POLICY_SITE_H

#include "config/config.h"
#include "postfix/instance.h"

typedef struct {
    const Config *config;
    Lookups *lookups;
    AddressView *local_domains;
    AddressView *alias_domains;
    char *origin;
    const char *delimiters; /* each of its characters starts an extension */
} Site;

/* The caller owns the result, and keeps `config` alive as long. */
Site *site_new(const Config *config);
void site_free(Site *site);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Site, site_free)

/* The first look-up that failed, borrowed, or NULL. */
const GError *site_error(const Site *site);
/* The items of a parameter of Postfix, borrowed; none without the setting "postfix". */
const char *const *site_postfix_list(const Site *site, const char *parameter);
bool site_postfix_has(const Site *site, const char *parameter, const char *item);
/* False if no_address_mappings turns off canonical(5), virtual(5) and the Bcc maps for new mail. */
bool site_maps_addresses(const Site *site);
/* [tnef] max_size, or what follows from Postfix's limit. */
uint64_t site_max_converted_size(const Site *site);

/*
 * address_clean, completed as the MTA does it: user%domain and domain!user become user@domain, and
 * any other name gets our origin, and with append_dot_mydomain a host name gets our domain. The
 * caller frees the result.
 */
char *site_address(const Site *site, const char *text);

/* These take an address_key. */
bool site_is_local(const Site *site, const char *key);
/* True in a domain that is ours only by relay_domains, which may also be somebody else's. */
bool site_only_relays(const Site *site, const char *key);
/* True where the MTA delivers by itself, and so looks at aliases(5). */
bool site_has_aliases(const Site *site, const char *key);
bool site_is_origin(const Site *site, const char *key);
/* True in the domains where one name is one mailbox, as user@localhost and user@host are. */
bool site_shares_mailboxes(const Site *site, const char *key);
/* The keys that people would list for the same mailbox. The caller owns the result. */
GPtrArray *site_mailbox_names(const Site *site, const char *key);
/* True for an address of ours with a route in its local part; see site_follow_route. */
bool site_is_source_routed(const Site *site, const char *key);
/* True for an address literal or localhost.domain that we do not know as ours, but the MTA may. */
bool site_may_be_this_host(const Site *site, const char *key);

/*
 * An MTA delivers user%domain@ours, domain!user@ours and "user@domain"@ours to user@domain. Returns
 * the key at the end of such a route, or else `key` itself. The caller frees the result.
 */
char *site_follow_route(const Site *site, const char *key);

#endif
