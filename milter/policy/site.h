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

/* address_clean, with our origin for a missing domain. The caller frees the result. */
char *site_address(const Site *site, const char *text);

/* These take an address_key. */
bool site_is_local(const Site *site, const char *key);
/* True where the MTA delivers by itself, and so looks at aliases(5). */
bool site_has_aliases(const Site *site, const char *key);
bool site_is_origin(const Site *site, const char *key);

/*
 * An MTA delivers user%domain@ours, domain!user@ours and "user@domain"@ours to user@domain. Returns
 * the key at the end of such a route, or else `key` itself. The caller frees the result.
 */
char *site_follow_route(const Site *site, const char *key);

#endif
