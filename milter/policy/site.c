/* See site.h. */
#include "policy/site.h"

#include "base/text.h"
#include "config/address.h"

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

char *site_address(const Site *site, const char *text)
{
    g_autofree char *address = address_clean(text);

    if (address[0] == '\0' || address_domain(address) != NULL)
        return g_steal_pointer(&address);
    return g_strconcat(address, "@", site->config->origin, NULL);
}

bool site_is_origin(const Site *site, const char *key)
{
    return text_equal(address_domain(key), site->config->origin);
}

bool site_has_aliases(const Site *site, const char *key)
{
    const char *domain = address_domain(key);

    if (site->config->alias_domains != NULL)
        return address_view_has(site->alias_domains, key, "");
    return address_view_has(site->local_domains, key, "") ||
           text_equal(domain, site->config->hostname) || text_equal(domain, "localhost");
}

bool site_is_local(const Site *site, const char *key)
{
    return address_view_has(site->local_domains, key, "") || site_has_aliases(site, key) ||
           site_is_origin(site, key);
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
