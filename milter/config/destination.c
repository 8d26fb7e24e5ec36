/* See destination.h. */
#include "config/destination.h"

#include <arpa/inet.h>
#include <string.h>
#include <sys/un.h>

#include "address/address.h"
#include "address/network.h"
#include "util/report.h"
#include "util/text.h"
#include "util/textfile.h"

/* The syntax of "deliver", "alternate", "endpoint" and "name_server". */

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

/* Builds a rule's destinations from its settings. */

char *destination_canonical_url(const char *text, const char *folder)
{
    g_autoptr(GPtrArray) locations = locations_parse(text, folder);

    if (locations == NULL)
        return NULL;
    GString *list = g_string_new(NULL);

    for (guint i = 0; i < locations->len; i++) {
        g_autofree char *url = location_url(locations->pdata[i]);

        g_string_append_printf(list, "%s%s", i > 0 ? ", " : "", url);
    }
    return g_string_free(list, FALSE);
}

/* Parses the URL, which is canonical. The path and the host are borrowed from its first item. */
static void locate(ConfigDestination *destination)
{
    destination->locations = locations_parse(destination->url, NULL);
    const Location *first = destination->locations->pdata[0];

    destination->transport = first->transport;
    destination->host = first->host;
    destination->path = first->path;
    destination->port = first->port;
}

/* True if any item of the URL has that transport. `destination` may be NULL. */
static bool uses(const ConfigDestination *destination, Transport transport)
{
    for (guint i = 0; destination != NULL && i < destination->locations->len; i++) {
        const Location *location = destination->locations->pdata[i];

        if (location->transport == transport)
            return true;
    }
    return false;
}

bool config_is_mail_server(const ConfigDestination *destination)
{
    return destination->transport != TRANSPORT_MAILDIR && destination->transport != TRANSPORT_S3;
}

static bool lacks_address(const ConfigDestination *destination)
{
    return destination != NULL && destination->address == NULL &&
           config_is_mail_server(destination);
}

/* The first line, with its spaces and quotes: any of them may be part of a password. */
static bool read_password(ConfigDestination *destination, GError **error)
{
    g_autoptr(GBytes) content = textfile_read(destination->password_file, error);

    if (content == NULL)
        return false;

    g_autofree char *text = textfile_decode(destination->password_file, content, error);

    if (text == NULL)
        return false;
    destination->password = g_strndup(text, strcspn(text, "\r\n"));
    /* An S3 secret has no white space, so any is from the editor that saved it. */
    if (destination->transport == TRANSPORT_S3)
        g_strstrip(destination->password);
    if (destination->password[0] == '\0')
        return report_error(error, MAILSCRIBE_ERROR_ARGUMENT, "the first line of %s is empty",
                            destination->password_file);
    return true;
}

/* What is wrong with the settings as a whole, or NULL. */
static const char *find_conflict(const ConfigRule *rule, const char **blamed)
{
    const ConfigDestination *primary = &rule->destination;
    const ConfigDestination *alternate = primary->alternate;
    const bool s3 = primary->transport == TRANSPORT_S3;
    const bool maildir = uses(primary, TRANSPORT_MAILDIR) || uses(alternate, TRANSPORT_MAILDIR);
    const bool login = primary->username != NULL;
    struct sockaddr_in name_server;
    const struct {
        bool found;
        const char *key;
        const char *text;
    } conflicts[] = {
        {lacks_address(primary), "address",
         "missing; delivery by SMTP needs the archive's mail address"},
        {s3 && primary->endpoint == NULL, "endpoint",
         "missing; expected a URL like https://s3.example.com"},
        {s3 && !login, "username", "missing; delivery to S3 needs the access key"},
        {login && primary->password_file == NULL, "password_file", "missing; username needs it"},
        {!login && primary->password_file != NULL, "username", "missing; password_file needs it"},
        {login && uses(primary, TRANSPORT_SMTP) && primary->starttls == STARTTLS_OFF, "starttls",
         "cannot be off with a username: the password would travel in clear text"},
        {login && uses(primary, TRANSPORT_MX), "username",
         "cannot be used with mx://: a forged DNS answer would get the password"},
        {login && uses(primary, TRANSPORT_LMTP), "username", "cannot be used with LMTP"},
        {primary->name_server != NULL && !name_server_parse(primary->name_server, &name_server),
         "name_server", "expected an IPv4 address, with an optional :port"},
        {primary->retention.from == RETAIN_FROM_YEAR_END && !retention_is_set(&primary->retention),
         "retain", "missing; retain_from needs it"},
        {primary->group != NULL && !maildir, "group", "is only for a Maildir"},
        {rule->legal_hold != NULL && (s3 || !maildir), "legal_hold",
         "holds only records in a Maildir; hold the others at the S3 server or the archiver"},
        {lacks_address(alternate), "alternate_address",
         "missing; delivery by SMTP needs a mail address"},
        {!s3 && uses(alternate, TRANSPORT_S3), "alternate",
         "can be a bucket only if deliver is one, whose endpoint and keys it uses"},
        {alternate != NULL && config_same_destination(primary, alternate), "alternate",
         "is the same destination as deliver and address"},
    };

    for (size_t i = 0; i < G_N_ELEMENTS(conflicts); i++) {
        if (conflicts[i].found) {
            *blamed = conflicts[i].key;
            return conflicts[i].text;
        }
    }
    return NULL;
}

static bool has_host(const GPtrArray *locations, const char *host)
{
    for (guint i = 0; i < locations->len; i++) {
        if (text_equal(((const Location *)locations->pdata[i])->host, host))
            return true;
    }
    return false;
}

/* TLS settings that are meant for the primary's hosts must not weaken those of another host. */
static bool shares_tls_settings(const ConfigDestination *alternate,
                                const ConfigDestination *primary)
{
    if (primary->transport == TRANSPORT_MAILDIR || alternate->transport == TRANSPORT_S3)
        return true;
    for (guint i = 0; i < alternate->locations->len; i++) {
        const Location *location = alternate->locations->pdata[i];

        if (!has_host(primary->locations, location->host))
            return false;
    }
    return true;
}

/* The alternate has the primary's settings, but for its place, its login and perhaps its TLS. */
static void complete_alternate(RuleDraft *draft)
{
    ConfigDestination *primary = &draft->rule.destination;
    ConfigDestination *alternate = &draft->alternate;

    *alternate = *primary;
    primary->alternate = alternate;
    if (draft->alternate_url != NULL)
        alternate->url = draft->alternate_url;
    if (draft->alternate_address != NULL)
        alternate->address = draft->alternate_address;
    locate(alternate);
    alternate->username = NULL;
    alternate->password_file = NULL;
    if (!shares_tls_settings(alternate, primary)) {
        alternate->starttls = STARTTLS_AUTO;
        alternate->ca_file = NULL;
    }
}

static bool complete_endpoint(ConfigDestination *destination, GError **error)
{
    g_autofree char *typed = g_steal_pointer(&destination->endpoint);

    if (typed == NULL)
        return true;
    destination->endpoint = endpoint_parse(typed);
    if (destination->endpoint == NULL)
        return report_error(error, MAILSCRIBE_ERROR_ARGUMENT,
                            "expected https://host[:port], or http:// with a loopback address");
    return true;
}

bool destination_complete(RuleDraft *draft, const char **blamed, GError **error)
{
    ConfigDestination *primary = &draft->rule.destination;
    ConfigDestination *alternate = &draft->alternate;

    *blamed = "deliver";
    if (primary->url == NULL)
        return report_error(
            error, MAILSCRIBE_ERROR_ARGUMENT,
            "missing; expected a destination like maildir:/path or smtp://host:port");
    locate(primary);
    *blamed = "endpoint";
    if (!complete_endpoint(primary, error))
        return false;
    if (draft->alternate_url != NULL || draft->alternate_address != NULL)
        complete_alternate(draft);

    const char *conflict = find_conflict(&draft->rule, blamed);

    if (conflict != NULL)
        return report_error(error, MAILSCRIBE_ERROR_ARGUMENT, "%s", conflict);
    *blamed = "password_file";
    if (primary->password_file != NULL && !read_password(primary, error))
        return false;
    /* A password goes to the server that it is for, and to no other. */
    if (g_strcmp0(alternate->url, primary->url) == 0 || alternate->transport == TRANSPORT_S3) {
        alternate->username = primary->username;
        alternate->password = primary->password;
    }
    return true;
}

void destination_clear(RuleDraft *draft)
{
    ConfigDestination *primary = &draft->rule.destination;

    if (primary->password != NULL)
        explicit_bzero(primary->password, strlen(primary->password));
    g_clear_pointer(&primary->password, g_free);
    g_clear_pointer(&primary->locations, g_ptr_array_unref);
    g_clear_pointer(&draft->alternate.locations, g_ptr_array_unref);
}

/* Buckets of one name at two endpoints are two places. */
static const char *endpoint_of(const ConfigDestination *destination)
{
    return destination->transport == TRANSPORT_S3 ? destination->endpoint : NULL;
}

char *destination_identity(const ConfigDestination *destination)
{
    g_autofree char *address =
        address_key(destination->address != NULL ? destination->address : "");
    const char *endpoint = endpoint_of(destination);

    return g_strconcat(destination->url, " ", address, endpoint != NULL ? " " : NULL, endpoint,
                       NULL);
}

bool config_same_destination(const ConfigDestination *a, const ConfigDestination *b)
{
    return g_strcmp0(a->url, b->url) == 0 && address_equal(a->address, b->address) &&
           g_strcmp0(endpoint_of(a), endpoint_of(b)) == 0;
}
