/* See destination.h. */
#include "config/destination.h"

#include "address/address.h"
#include "config/destination-url.h"
#include "util/report.h"
#include "util/text.h"
#include "util/textfile.h"

#include <string.h>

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

/* Sets the transport, and the path or the host and port, from the first item of the URL. */
static void locate(ConfigDestination *destination)
{
    g_autoptr(GPtrArray) locations = locations_parse(destination->url, NULL);
    Location *first = locations->pdata[0];

    destination->transport = first->transport;
    destination->host = g_steal_pointer(&first->host);
    destination->path = g_steal_pointer(&first->path);
    destination->port = first->port;
}

/* True if any item of the URL has that transport. `destination` may be NULL. */
static bool uses(const ConfigDestination *destination, Transport transport)
{
    g_autoptr(GPtrArray) locations =
        destination != NULL ? locations_parse(destination->url, NULL) : NULL;

    for (guint i = 0; locations != NULL && i < locations->len; i++) {
        if (((const Location *)locations->pdata[i])->transport == transport)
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
    return destination->password[0] != '\0' ||
           report_error(error, MAILSCRIBE_ERROR_ARGUMENT, "the first line of %s is empty",
                        destination->password_file);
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
    g_autoptr(GPtrArray) ours = locations_parse(alternate->url, NULL);
    g_autoptr(GPtrArray) theirs = locations_parse(primary->url, NULL);

    if (primary->transport == TRANSPORT_MAILDIR || alternate->transport == TRANSPORT_S3)
        return true;
    for (guint i = 0; i < ours->len; i++) {
        if (!has_host(theirs, ((const Location *)ours->pdata[i])->host))
            return false;
    }
    return true;
}

static void complete_alternate(ConfigDestination *alternate, const ConfigDestination *primary)
{
    if (alternate->url == NULL)
        alternate->url = g_strdup(primary->url);
    if (alternate->address == NULL)
        alternate->address = g_strdup(primary->address);
    locate(alternate);
    alternate->envelope_sender = g_strdup(primary->envelope_sender);
    alternate->connections = primary->connections;
    alternate->timeout = primary->timeout;
    alternate->name_server = g_strdup(primary->name_server);
    alternate->endpoint = g_strdup(primary->endpoint);
    alternate->region = g_strdup(primary->region);
    alternate->manifests = primary->manifests;
    alternate->retention = primary->retention;
    alternate->group = g_strdup(primary->group);
    alternate->lock = primary->lock;
    alternate->folders = primary->folders;
    alternate->compress = primary->compress;
    if (shares_tls_settings(alternate, primary)) {
        alternate->starttls = primary->starttls;
        alternate->ca_file = g_strdup(primary->ca_file);
    }
}

static bool complete_endpoint(ConfigDestination *destination, GError **error)
{
    g_autofree char *typed = g_steal_pointer(&destination->endpoint);

    if (typed == NULL)
        return true;
    destination->endpoint = endpoint_parse(typed);
    return destination->endpoint != NULL ||
           report_error(error, MAILSCRIBE_ERROR_ARGUMENT,
                        "expected https://host[:port], or http:// with a loopback address");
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
    if (alternate->url != NULL || alternate->address != NULL) {
        primary->alternate = alternate;
        complete_alternate(alternate, primary);
    }

    const char *conflict = find_conflict(&draft->rule, blamed);

    if (conflict != NULL)
        return report_error(error, MAILSCRIBE_ERROR_ARGUMENT, "%s", conflict);
    *blamed = "password_file";
    if (primary->password_file != NULL && !read_password(primary, error))
        return false;
    /* A password goes to the server that it is for, and to no other. */
    if (g_strcmp0(alternate->url, primary->url) == 0 || alternate->transport == TRANSPORT_S3) {
        alternate->username = g_strdup(primary->username);
        alternate->password = g_strdup(primary->password);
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
    g_free(destination->name_server);
    g_free(destination->endpoint);
    g_free(destination->region);
    g_free(destination->group);
    *destination = (ConfigDestination){0};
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
