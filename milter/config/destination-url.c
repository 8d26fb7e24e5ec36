/* See destination-url.h. */
#include "config/destination-url.h"

#include <arpa/inet.h>
#include <string.h>
#include <sys/un.h>

#include "address/network.h"
#include "util/text.h"

enum {
    MAX_SERVERS = 16,
    MAX_BUCKET_PREFIX = 512,
    DNS_PORT = 53,
    HTTP_PORT = 80,
    HTTPS_PORT = 443
};

static const struct {
    const char *name;
    uint16_t port;
} schemes[] = {
    [TRANSPORT_MAILDIR] = {"maildir:", 0}, [TRANSPORT_SMTP] = {"smtp:", 25},
    [TRANSPORT_SMTPS] = {"smtps:", 465},   [TRANSPORT_LMTP] = {"lmtp:", 24},
    [TRANSPORT_MX] = {"mx:", 25},          [TRANSPORT_S3] = {"s3:", 0},
};

void location_free(void *item)
{
    Location *location = item;

    g_free(location->host);
    g_free(location->path);
    g_free(location->ip);
    g_free(location);
}

/* `port` may be 0 for none. */
static char *join_url(const char *scheme, const char *host, uint16_t port)
{
    const bool ipv6 = strchr(host, ':') != NULL;
    GString *url = g_string_new(NULL);

    g_string_printf(url, "%s//%s%s%s", scheme, ipv6 ? "[" : "", host, ipv6 ? "]" : "");
    if (port != 0)
        g_string_append_printf(url, ":%u", port);
    return g_string_free(url, FALSE);
}

char *location_url(const Location *location)
{
    const char *scheme = schemes[location->transport].name;

    if (location->host == NULL)
        return g_strconcat(scheme, location->path, NULL);
    if (location->path != NULL)
        return g_strconcat(scheme, "//", location->host, "/", location->path, NULL);
    return join_url(scheme, location->host, location->port);
}

static bool is_loopback(const char *host)
{
    struct in_addr ipv4;
    struct in6_addr ipv6;

    if (inet_pton(AF_INET, host, &ipv4) == 1)
        return ntohl(ipv4.s_addr) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET;
    if (inet_pton(AF_INET6, host, &ipv6) == 1)
        return IN6_IS_ADDR_LOOPBACK(&ipv6);
    /* libcurl takes these names to loopback without asking a resolver (RFC 6761). */
    const char *last_dot = strrchr(host, '.');

    return text_equal(last_dot != NULL ? last_dot + 1 : host, "localhost");
}

bool location_is_local(const Location *location)
{
    return location->host == NULL ||
           is_loopback(location->ip != NULL ? location->ip : location->host);
}

static bool parse_path(const char *text, const char *folder, Location *location)
{
    const size_t spare_slashes = text[0] == '/' ? strspn(text, "/") - 1 : 0;

    if (text[0] == '\0' || text[0] == '~')
        return false;
    location->path = g_canonicalize_filename(text + spare_slashes, folder);
    return true;
}

static char *parse_host(const char *text, uint16_t *port)
{
    const size_t length = strlen(text);
    g_autofree char *bare = g_strndup(text, length - (length > 0 && text[length - 1] == '/'));

    return network_split_host(g_strstrip(bare), port);
}

/* The prefix is kept without slashes at its ends, and is NULL if it is empty. */
static bool parse_bucket(const char *text, Location *location)
{
    const size_t length = strspn(text, G_CSET_a_2_z G_CSET_A_2_Z G_CSET_DIGITS ".-_");
    g_auto(GStrv) segments = g_strsplit(text + length, "/", -1);
    g_autoptr(GString) prefix = g_string_new(NULL);

    if (!g_ascii_isalnum(text[0]) || (text[length] != '\0' && text[length] != '/'))
        return false;
    for (char **segment = segments; *segment != NULL; segment++) {
        if (g_str_equal(*segment, ".") || g_str_equal(*segment, "..") ||
            strchr(*segment, ',') != NULL)
            return false;
        if (**segment != '\0')
            g_string_append_printf(prefix, "%s%s", prefix->len > 0 ? "/" : "", *segment);
    }
    location->host = g_strndup(text, length);
    location->path = prefix->len > 0 ? g_strdup(prefix->str) : NULL;
    return prefix->len <= MAX_BUCKET_PREFIX;
}

/* A socket is lmtp:/path or lmtp:///path. */
static bool parse_after_scheme(const char *text, const char *folder, Location *location)
{
    const char *socket = text_has_prefix(text, "//") ? text + strlen("//") : text;

    if (location->transport == TRANSPORT_MAILDIR)
        return parse_path(text, folder, location);
    if (location->transport == TRANSPORT_LMTP && socket[0] == '/')
        return parse_path(socket, NULL, location) &&
               strlen(location->path) < sizeof((struct sockaddr_un){0}.sun_path);
    if (!text_has_prefix(text, "//"))
        return false;
    if (location->transport == TRANSPORT_S3)
        return parse_bucket(text + strlen("//"), location);
    location->port = schemes[location->transport].port;
    location->host = parse_host(text + strlen("//"), &location->port);
    return location->host != NULL;
}

static bool add_location(GPtrArray *locations, const char *text, const char *folder)
{
    for (size_t i = 0; i < G_N_ELEMENTS(schemes); i++) {
        if (!text_has_prefix(text, schemes[i].name))
            continue;
        g_autofree char *rest = g_strdup(text + strlen(schemes[i].name));
        Location *location = g_new0(Location, 1);

        location->transport = (Transport)i;
        g_ptr_array_add(locations, location);
        return parse_after_scheme(g_strstrip(rest), folder, location);
    }
    return false;
}

static bool is_storage(const char *text)
{
    return text_has_prefix(text, schemes[TRANSPORT_MAILDIR].name) ||
           text_has_prefix(text, schemes[TRANSPORT_S3].name);
}

GPtrArray *locations_parse(const char *text, const char *folder)
{
    g_autoptr(GPtrArray) locations = g_ptr_array_new_with_free_func(location_free);

    /* A comma in a Maildir's path is part of the path. */
    if (is_storage(text))
        return add_location(locations, text, folder) ? g_steal_pointer(&locations) : NULL;
    g_auto(GStrv) items = g_strsplit(text, ",", -1);

    for (char **item = items; *item != NULL; item++) {
        if (*g_strstrip(*item) != '\0' &&
            (is_storage(*item) || !add_location(locations, *item, folder)))
            return NULL;
    }
    return locations->len > 0 && locations->len <= MAX_SERVERS ? g_steal_pointer(&locations) : NULL;
}

char *endpoint_parse(const char *text)
{
    const bool plain = text_has_prefix(text, "http://");
    const uint16_t usual_port = plain ? HTTP_PORT : HTTPS_PORT;
    const char *rest = plain || text_has_prefix(text, "https://") ? strchr(text, '/') + 2 : text;
    uint16_t port = usual_port;
    g_autofree char *host = parse_host(rest, &port);

    if (host == NULL || (plain && !is_loopback(host)))
        return NULL;
    return join_url(plain ? "http:" : "https:", host, port != usual_port ? port : 0);
}

bool name_server_parse(const char *text, struct sockaddr_in *address)
{
    uint16_t port = DNS_PORT;
    g_autofree char *host = network_split_host(text, &port);

    *address = (struct sockaddr_in){.sin_family = AF_INET, .sin_port = htons(port)};
    return host != NULL && inet_pton(AF_INET, host, &address->sin_addr) == 1;
}
