/* See site.h. */
#include "policy/site.h"

#include "address/address.h"
#include "address/network.h"
#include "postfix/postconf.h"
#include "util/text.h"

#include <string.h>

enum {
    MAX_ROUTE_HOPS = 100
};

static char *origin_of_postfix(Lookups *lookups)
{
    const char *origin = lookups_word(lookups, "myorigin");

    return g_ascii_strdown(origin[0] != '\0' ? origin : lookups_word(lookups, "myhostname"), -1);
}

Site *site_new(const Config *config)
{
    Site *site = g_new(Site, 1);
    Lookups *lookups = lookups_new(config->postfix);

    *site = (Site){.config = config,
                   .lookups = lookups,
                   .local_domains = address_set_view(config->local_domains),
                   .alias_domains = address_set_view(config->alias_domains),
                   .origin = config->origin != NULL ? g_strdup(config->origin)
                                                    : origin_of_postfix(lookups),
                   .delimiters = config->recipient_delimiter != NULL
                                     ? config->recipient_delimiter
                                     : lookups_word(lookups, "recipient_delimiter")};
    return site;
}

void site_free(Site *site)
{
    lookups_free(site->lookups);
    g_ptr_array_unref(site->local_domains);
    g_ptr_array_unref(site->alias_domains);
    g_free(site->origin);
    g_free(site);
}

const GError *site_error(const Site *site)
{
    return lookups_error(site->lookups);
}

static bool asks_postfix(const Site *site)
{
    return site->config->postfix_folder != NULL;
}

const char *const *site_postfix_list(const Site *site, const char *parameter)
{
    static const char *const none[] = {NULL};

    return asks_postfix(site) ? lookups_list(site->lookups, parameter) : none;
}

bool site_postfix_has(const Site *site, const char *parameter, const char *item)
{
    return g_strv_contains(site_postfix_list(site, parameter), item);
}

bool site_maps_addresses(const Site *site)
{
    /* With a content filter the option only puts the mappings off until the mail comes back. */
    return !site_postfix_has(site, "receive_override_options", "no_address_mappings") ||
           site_postfix_list(site, "content_filter")[0] != NULL;
}

uint64_t site_max_converted_size(const Site *site)
{
    uint64_t size = site->config->max_converted_size;

    if (size == 0)
        size = postconf_fitting_size(lookups_word(site->lookups, "message_size_limit"));
    return size != 0 ? size : site->config->max_message_size;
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

/* The caller frees the result. */
static char *with_domain(const Site *site, const char *text)
{
    g_autofree char *address = address_clean(text);

    if (address[0] == '\0' || address_domain(address) != NULL)
        return g_steal_pointer(&address);

    g_autofree char *routed = address[0] != '"' ? next_hop(address) : NULL;

    if (routed != NULL)
        return address_clean(routed);
    return g_strconcat(address, "@", site->origin, NULL);
}

char *site_address(const Site *site, const char *text)
{
    g_autofree char *address = with_domain(site, text);
    const char *domain = address_domain(address);
    const bool is_short = domain != NULL && domain[0] != '\0' && strpbrk(domain, ".[") == NULL;

    if (is_short && text_equal(site_postfix_list(site, "append_dot_mydomain")[0], "yes"))
        return g_strconcat(address, ".", lookups_word(site->lookups, "mydomain"), NULL);
    return g_steal_pointer(&address);
}

bool site_is_origin(const Site *site, const char *key)
{
    return text_equal(address_domain(key), site->origin);
}

static bool is_at_host(const Site *site, const char *key)
{
    const char *domain = address_domain(key);

    return text_equal(domain, site->config->hostname) || text_equal(domain, "localhost");
}

static bool postfix_lists(const Site *site, const char *parameter, const char *key)
{
    const char *domain = address_domain(key);

    return domain != NULL && lookups_matches(site->lookups, parameter, domain);
}

static bool lists_interface(const Site *site, const char *parameter, const Network *host)
{
    for (const char *const *item = site_postfix_list(site, parameter); *item != NULL; item++) {
        Network listed;

        if (network_parse(*item, &listed) && network_has(&listed, host))
            return true;
        if (text_equal(*item, "all") && network_is_interface(host, false))
            return true;
        if (text_equal(*item, "loopback-only") && network_is_interface(host, true))
            return true;
    }
    return false;
}

/* Postfix takes user@[one of its own addresses] as it takes a domain of mydestination. */
static bool is_own_literal(const Site *site, const char *key)
{
    const char *domain = address_domain(key);
    Network host;

    if (domain == NULL || domain[0] != '[' || !network_parse(domain, &host))
        return false;
    return lists_interface(site, "inet_interfaces", &host) ||
           lists_interface(site, "proxy_interfaces", &host);
}

bool site_has_aliases(const Site *site, const char *key)
{
    if (is_own_literal(site, key))
        return true;
    if (site->config->alias_domains != NULL)
        return address_view_has(site->alias_domains, key, "");
    if (asks_postfix(site))
        return postfix_lists(site, "mydestination", key);
    return address_view_has(site->local_domains, key, "") || is_at_host(site, key);
}

static bool postfix_knows_domains(const Site *site)
{
    return asks_postfix(site) && site->config->local_domains == NULL;
}

static bool is_hosted(const Site *site, const char *key)
{
    return address_view_has(site->local_domains, key, "") || site_is_origin(site, key) ||
           site_has_aliases(site, key) ||
           (postfix_knows_domains(site) && (postfix_lists(site, "virtual_mailbox_domains", key) ||
                                            postfix_lists(site, "virtual_alias_domains", key)));
}

bool site_only_relays(const Site *site, const char *key)
{
    return postfix_knows_domains(site) && !is_hosted(site, key) &&
           postfix_lists(site, "relay_domains", key);
}

bool site_is_local(const Site *site, const char *key)
{
    return is_hosted(site, key) || site_only_relays(site, key);
}

/* local_domains does not tell: it may hold the domains of different customers. */
bool site_shares_mailboxes(const Site *site, const char *key)
{
    if (site->config->alias_domains != NULL || asks_postfix(site))
        return site_has_aliases(site, key);
    return is_at_host(site, key) || site_is_origin(site, key);
}

/* Those that can be listed, which a table's cannot. The caller owns the array, not its strings. */
static GPtrArray *mailbox_domains(const Site *site)
{
    g_autoptr(GPtrArray) keys = address_view_keys(site->alias_domains);
    GPtrArray *domains = g_ptr_array_new();

    for (guint i = 0; i < keys->len; i++)
        if (*(const char *)keys->pdata[i] == '@')
            g_ptr_array_add(domains, (char *)keys->pdata[i] + 1);
    if (site->config->alias_domains != NULL)
        return domains;
    g_ptr_array_add(domains, site->origin);
    for (const char *const *item = site_postfix_list(site, "mydestination"); *item != NULL; item++)
        if (address_domain_is_valid(*item))
            g_ptr_array_add(domains, (char *)*item);
    return domains;
}

GPtrArray *site_mailbox_names(const Site *site, const char *key)
{
    GPtrArray *names = g_ptr_array_new_with_free_func(g_free);

    if (!site_shares_mailboxes(site, key))
        return names;

    g_autofree char *user = address_local_part(key);
    g_autoptr(GPtrArray) domains = mailbox_domains(site);

    for (guint i = 0; i < domains->len; i++) {
        g_autofree char *domain = g_ascii_strdown(domains->pdata[i], -1);

        g_ptr_array_add(names, g_strconcat(user, "@", domain, NULL));
    }
    return names;
}

bool site_is_source_routed(const Site *site, const char *key)
{
    g_autofree char *hop = next_hop(key);

    return hop != NULL && site_is_local(site, key);
}

/* Postfix delivers by itself to its IP addresses, and by default to localhost.$mydomain. */
bool site_may_be_this_host(const Site *site, const char *key)
{
    const char *domain = address_domain(key);

    return domain != NULL && (domain[0] == '[' || g_str_has_prefix(domain, "localhost.")) &&
           !site_is_local(site, key);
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
