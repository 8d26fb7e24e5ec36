/* See site.h. */
#include "policy/site.h"

#include "address/address.h"
#include "base/text.h"

#include <string.h>

enum {
    MAX_ROUTE_HOPS = 100
};

Site *site_new(const Config *config)
{
    Site *site = g_new(Site, 1);

    *site = (Site){config, address_set_view(config->local_domains),
                   address_set_view(config->alias_domains)};
    return site;
}

void site_free(Site *site)
{
    g_ptr_array_unref(site->local_domains);
    g_ptr_array_unref(site->alias_domains);
    g_free(site);
}

static char *next_hop(const char *key)
{
    g_autofree char *route = address_local_part(key);
    const char *bang = strchr(route, '!');
    const char *percent = strrchr(route, '%');

    if (strchr(route, '@') != NULL)
        return g_steal_pointer(&route);
    if (bang != NULL)
        return g_strdup_printf("%s@%.*s", bang + 1, (int)(bang - route), route);
    if (percent != NULL)
        return g_strdup_printf("%.*s@%s", (int)(percent - route), route, percent + 1);
    return NULL;
}

char *site_address(const Site *site, const char *text)
{
    g_autofree char *address = address_clean(text);

    if (address[0] == '\0' || address_domain(address) != NULL)
        return g_steal_pointer(&address);

    g_autofree char *routed = address[0] != '"' ? next_hop(address) : NULL;

    if (routed != NULL)
        return address_clean(routed);
    return g_strconcat(address, "@", site->config->origin, NULL);
}

bool site_is_origin(const Site *site, const char *key)
{
    return text_equal(address_domain(key), site->config->origin);
}

static bool is_at_host(const Site *site, const char *key)
{
    const char *domain = address_domain(key);

    return text_equal(domain, site->config->hostname) || text_equal(domain, "localhost");
}

bool site_has_aliases(const Site *site, const char *key)
{
    if (site->config->alias_domains != NULL)
        return address_view_has(site->alias_domains, key, "");
    return address_view_has(site->local_domains, key, "") || is_at_host(site, key);
}

bool site_is_local(const Site *site, const char *key)
{
    return address_view_has(site->local_domains, key, "") || site_has_aliases(site, key) ||
           site_is_origin(site, key);
}

/* local_domains does not tell: it may hold the domains of different customers. */
bool site_shares_mailboxes(const Site *site, const char *key)
{
    if (site->config->alias_domains != NULL)
        return site_has_aliases(site, key);
    return is_at_host(site, key) || site_is_origin(site, key);
}

typedef struct {
    const char *user;
    GPtrArray *keys;
} Names;

static void add_name(void *domain, void *context)
{
    const Names *names = context;

    g_ptr_array_add(names->keys, g_strconcat(names->user, "@", domain, NULL));
}

GPtrArray *site_mailbox_names(const Site *site, const char *key)
{
    g_autofree char *user = address_local_part(key);
    Names names = {user, g_ptr_array_new_with_free_func(g_free)};

    if (!site_shares_mailboxes(site, key))
        return names.keys;
    if (site->config->alias_domains != NULL)
        address_view_foreach_domain(site->alias_domains, add_name, &names);
    else
        add_name(site->config->origin, &names);
    return names.keys;
}

/* Postfix delivers by itself to its IP addresses, and by default to localhost.$mydomain. */
bool site_is_obscure(const Site *site, const char *key)
{
    const char *domain = address_domain(key);
    g_autofree char *hop = next_hop(key);

    if (site_is_local(site, key))
        return hop != NULL;
    return domain != NULL && (domain[0] == '[' || g_str_has_prefix(domain, "localhost."));
}

char *site_follow_route(const Site *site, const char *key)
{
    char *last = g_strdup(key);
    char *next;

    for (int hops = 0;
         hops < MAX_ROUTE_HOPS && site_is_local(site, last) && (next = next_hop(last)) != NULL;
         hops++) {
        g_free(last);
        last = next;
    }
    return last;
}
