/* See network.h. */
#include "address/network.h"

#include "address/address.h"
#include "util/text.h"

#include <arpa/inet.h>
#include <ifaddrs.h>
#include <net/if.h>
#include <string.h>

enum {
    IPV6_BITS = 128,
    IPV4_BITS = 32,
    MAPPED_IPV4_OFFSET = 12,
};

static char *without_brackets(const char *text, size_t length)
{
    if (length >= 2 && text[0] == '[' && text[length - 1] == ']')
        return g_strndup(text + 1, length - 2);
    return g_strndup(text, length);
}

bool network_parse(const char *text, Network *network)
{
    size_t length = strcspn(text, "/");
    g_autofree char *host = without_brackets(text, length);
    const char *address = text_has_prefix(host, "IPv6:") ? host + strlen("IPv6:") : host;
    guint64 bits = IPV6_BITS;

    *network = (Network){.address = {[10] = 0xff, [11] = 0xff}};
    if (inet_pton(AF_INET, address, network->address + MAPPED_IPV4_OFFSET) == 1)
        bits = IPV4_BITS;
    else if (inet_pton(AF_INET6, address, network->address) != 1)
        return false;

    guint64 prefix = bits;

    if (text[length] == '/' &&
        !g_ascii_string_to_unsigned(text + length + 1, 10, 0, bits, &prefix, NULL))
        return false;
    network->prefix = (uint32_t)(IPV6_BITS - bits + prefix);
    return true;
}

bool network_has(const Network *network, const Network *host)
{
    size_t whole = network->prefix / 8;
    unsigned rest = network->prefix % 8;

    return memcmp(network->address, host->address, whole) == 0 &&
           (rest == 0 || (network->address[whole] ^ host->address[whole]) >> (8 - rest) == 0);
}

bool network_list_has(const GArray *networks, const char *address)
{
    Network host;

    if (networks == NULL || address == NULL || !network_parse(address, &host))
        return false;
    for (guint i = 0; i < networks->len; i++)
        if (network_has(&g_array_index(networks, Network, i), &host))
            return true;
    return false;
}

static bool is_address_of(const Network *host, const struct sockaddr *address)
{
    Network own = {.address = {[10] = 0xff, [11] = 0xff}, .prefix = IPV6_BITS};

    if (address->sa_family == AF_INET)
        memcpy(own.address + MAPPED_IPV4_OFFSET,
               &((const struct sockaddr_in *)(const void *)address)->sin_addr, IPV4_BITS / 8);
    else if (address->sa_family == AF_INET6)
        memcpy(own.address, &((const struct sockaddr_in6 *)(const void *)address)->sin6_addr,
               IPV6_BITS / 8);
    else
        return false;
    return network_has(&own, host);
}

bool network_is_interface(const Network *host, bool loopback_only)
{
    struct ifaddrs *interfaces = NULL;
    bool found = false;

    if (getifaddrs(&interfaces) != 0)
        return false;
    for (const struct ifaddrs *at = interfaces; !found && at != NULL; at = at->ifa_next) {
        if (at->ifa_addr != NULL && (!loopback_only || (at->ifa_flags & IFF_LOOPBACK) != 0))
            found = is_address_of(host, at->ifa_addr);
    }
    freeifaddrs(interfaces);
    return found;
}

static bool parse_port(const char *text, uint16_t *port)
{
    guint64 number;

    if (!g_ascii_string_to_unsigned(text, 10, 1, UINT16_MAX, &number, NULL))
        return false;
    *port = (uint16_t)number;
    return true;
}

static char *parse_host(const char *text, size_t length)
{
    g_autofree char *host = without_brackets(text, length);

    if (g_hostname_is_ip_address(host))
        return g_ascii_strdown(host, -1);
    return host[0] != '[' ? address_domain_to_ascii(host) : NULL;
}

char *network_split_host(const char *text, uint16_t *port)
{
    const char *bracket = strchr(text, ']');
    const char *colon = strchr(bracket != NULL ? bracket : text, ':');

    if (colon != NULL && !parse_port(colon + 1, port))
        return NULL;
    return parse_host(text, colon != NULL ? (size_t)(colon - text) : strlen(text));
}

static char *inet_spec(const char *family, const char *text)
{
    size_t length = strcspn(text, "@");
    g_autofree char *first = g_strndup(text, length);
    g_autofree char *host = NULL;
    uint16_t port = 0;

    if (!parse_port(first, &port))
        host = network_split_host(text, &port);
    else if (text[length] == '\0')
        return g_strdup_printf("%s:%u", family, port);
    else
        host = parse_host(text + length + 1, strlen(text + length + 1));
    if (host == NULL || port == 0)
        return NULL;
    if (strchr(host, ':') != NULL)
        return g_strdup_printf("inet6:%u@[%s]", port, host);
    return g_strdup_printf("%s:%u@%s", family, port, host);
}

char *network_socket_spec(const char *text)
{
    if (text[0] == '/')
        return g_strconcat("unix:", text, NULL);
    if (text_has_prefix(text, "unix:") || text_has_prefix(text, "local:"))
        return g_strconcat("unix", strchr(text, ':'), NULL);
    if (text_has_prefix(text, "inet:"))
        return inet_spec("inet", text + strlen("inet:"));
    if (text_has_prefix(text, "inet6:"))
        return inet_spec("inet6", text + strlen("inet6:"));
    return NULL;
}
