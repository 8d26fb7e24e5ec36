/* See destination.h. */
#include "config/destination.h"

#include "address/address.h"
#include "address/network.h"
#include "base/report.h"
#include "base/text.h"
#include "util/textfile.h"

#include <string.h>

static const struct {
    const char *prefix;
    uint16_t port;
} schemes[] = {
    [TRANSPORT_MAILDIR] = {"maildir:", 0},
    [TRANSPORT_SMTP] = {"smtp://", 25},
    [TRANSPORT_SMTPS] = {"smtps://", 465},
};

/* Sets the transport, and the path or the host and port. */
static bool split_url(const char *url, const char *folder, ConfigDestination *destination)
{
    for (size_t i = 0; i < G_N_ELEMENTS(schemes); i++) {
        if (!text_has_prefix(url, schemes[i].prefix))
            continue;

        g_autofree char *rest = g_strstrip(g_strdup(url + strlen(schemes[i].prefix)));

        if (rest[0] == '\0' || rest[0] == '~')
            return false;
        destination->transport = (Transport)i;
        destination->port = schemes[i].port;
        if (destination->transport == TRANSPORT_MAILDIR) {
            size_t spare_slashes = rest[0] == '/' ? strspn(rest, "/") - 1 : 0;

            destination->path = g_canonicalize_filename(rest + spare_slashes, folder);
            return true;
        }
        if (g_str_has_suffix(rest, "/"))
            rest[strlen(rest) - 1] = '\0';
        destination->host = network_split_host(rest, &destination->port);
        return destination->host != NULL;
    }
    return false;
}

char *destination_canonical_url(const char *text, const char *folder)
{
    ConfigDestination parts = {0};

    if (!split_url(text, folder, &parts))
        return NULL;

    g_autofree char *path = parts.path;
    g_autofree char *host = parts.host;
    const char *prefix = schemes[parts.transport].prefix;

    if (host == NULL)
        return g_strconcat(prefix, path, NULL);
    if (strchr(host, ':') != NULL)
        return g_strdup_printf("%s[%s]:%u", prefix, host, parts.port);
    return g_strdup_printf("%s%s:%u", prefix, host, parts.port);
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
    return destination->password[0] != '\0' ||
           report_error(error, MAILSCRIBE_ERROR_ARGUMENT, "the first line of %s is empty",
                        destination->password_file);
}

/* What is wrong with the settings as a whole, or NULL. */
static const char *find_conflict(const RuleDraft *draft, const char **blamed)
{
    const ConfigDestination *primary = &draft->rule.destination;
    const ConfigDestination *alternate = primary->alternate;
    const struct {
        bool found;
        const char *key;
        const char *text;
    } conflicts[] = {
        {primary->url == NULL, "deliver",
         "missing; expected maildir:/path, smtp://host:port or smtps://host:port"},
        {primary->host != NULL && primary->address == NULL, "address",
         "missing; delivery by SMTP needs the archive's mail address"},
        {primary->username != NULL && primary->password_file == NULL, "password_file",
         "missing; username needs it"},
        {primary->username == NULL && primary->password_file != NULL, "username",
         "missing; password_file needs it"},
        {primary->username != NULL && primary->transport == TRANSPORT_SMTP &&
             primary->starttls == STARTTLS_OFF,
         "starttls", "cannot be off with a username: the password would travel in clear text"},
        {alternate != NULL && alternate->host != NULL && alternate->address == NULL,
         "alternate_address", "missing; delivery by SMTP needs a mail address"},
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

static void complete_alternate(ConfigDestination *alternate, const ConfigDestination *primary)
{
    if (alternate->url == NULL)
        alternate->url = g_strdup(primary->url);
    if (alternate->address == NULL)
        alternate->address = g_strdup(primary->address);
    split_url(alternate->url, NULL, alternate);
    alternate->envelope_sender = g_strdup(primary->envelope_sender);
    alternate->connections = primary->connections;
    alternate->timeout = primary->timeout;
    if (primary->host == NULL || text_equal(alternate->host, primary->host)) {
        alternate->starttls = primary->starttls;
        alternate->ca_file = g_strdup(primary->ca_file);
    }
}

bool destination_complete(RuleDraft *draft, const char **blamed, GError **error)
{
    ConfigDestination *primary = &draft->rule.destination;

    if (primary->url != NULL)
        split_url(primary->url, NULL, primary);
    if (primary->url != NULL &&
        (draft->alternate.url != NULL || draft->alternate.address != NULL)) {
        primary->alternate = &draft->alternate;
        complete_alternate(primary->alternate, primary);
    }

    const char *conflict = find_conflict(draft, blamed);

    if (conflict != NULL)
        return report_error(error, MAILSCRIBE_ERROR_ARGUMENT, "%s", conflict);
    *blamed = "password_file";
    if (primary->password_file != NULL && !read_password(primary, error))
        return false;
    /* A password goes to the server that it is for, and to no other. */
    if (primary->alternate != NULL && g_strcmp0(primary->alternate->url, primary->url) == 0) {
        primary->alternate->username = g_strdup(primary->username);
        primary->alternate->password = g_strdup(primary->password);
    }
    return true;
}

void destination_clear(ConfigDestination *destination)
{
    if (destination->password != NULL)
        explicit_bzero(destination->password, strlen(destination->password));
    g_free(destination->url);
    g_free(destination->path);
    g_free(destination->host);
    g_free(destination->address);
    g_free(destination->envelope_sender);
    g_free(destination->ca_file);
    g_free(destination->username);
    g_free(destination->password_file);
    g_free(destination->password);
    *destination = (ConfigDestination){0};
}

bool config_same_destination(const ConfigDestination *a, const ConfigDestination *b)
{
    g_autofree char *first = address_key(a->address != NULL ? a->address : "");
    g_autofree char *second = address_key(b->address != NULL ? b->address : "");

    return g_strcmp0(a->url, b->url) == 0 && g_str_equal(first, second);
}
