/* See smtp.h. */
#include "transport/smtp.h"

#include <string.h>

#include "transport/mx.h"
#include "transport/smtp-transaction.h"

enum {
    /* A backup server is used for this many times as long as it took to get past the others, */
    BACKUP_STAY_FACTOR = 20,
    /* within these bounds. So a first server that refuses connections is soon tried again. */
    MIN_BACKUP_STAY = 1 * G_USEC_PER_SEC,
    MAX_BACKUP_STAY = 900 * G_USEC_PER_SEC
};

/* One message's way down the list of servers. */
typedef struct {
    SmtpClient *client;
    const Outgoing *outgoing;
    GString *detail;
    char *skipped; /* the server that has already deferred this message, or NULL */
    bool several;  /* there is more than one server, so `detail` names them */
    int64_t started;
    unsigned failures;
    SendResult result;
} Failover;

static void hang_up(SmtpClient *client, bool send_quit)
{
    smtp_session_close(g_steal_pointer(&client->session), send_quit);
    g_clear_pointer(&client->server, g_free);
    g_clear_pointer(&client->settings, g_free);
}

void smtp_disconnect(SmtpClient *client)
{
    hang_up(client, true);
}

static char *describe_settings(const Outgoing *outgoing)
{
    const ConfigDestination *to = outgoing->destination;
    const char *const texts[] = {to->url,      to->ca_file,     to->username,
                                 to->password, to->name_server, outgoing->hostname};
    GString *settings = g_string_new(NULL);

    g_string_printf(settings, "%d %u", to->starttls, to->timeout);
    for (size_t i = 0; i < G_N_ELEMENTS(texts); i++)
        g_string_append_printf(settings, "\n%s", texts[i] != NULL ? texts[i] : "");
    return g_string_free(settings, FALSE);
}

static bool is_final(SendResult result)
{
    return result == SEND_DELIVERED || result == SEND_REFUSED || result == SEND_TOO_LARGE;
}

/* True if the result is final, so that no further server is tried. */
static bool note_result(Failover *failover, const char *server, SendResult result,
                        const GString *detail)
{
    if (is_final(result))
        g_string_truncate(failover->detail, 0);
    g_string_append_printf(failover->detail, "%s%s%s%s", failover->detail->len > 0 ? "; " : "",
                           failover->several ? server : "", failover->several ? ": " : "",
                           detail->str);
    /* Of several failures the one counts that says most, which is the first in SendResult. */
    failover->result = MIN(failover->result, result);
    failover->failures++;
    return is_final(result);
}

/* The session is kept only after a transaction that ran to its end and got a final answer. */
static SmtpOutcome transact(SmtpClient *client, const Outgoing *outgoing, GString *detail)
{
    const SmtpOutcome outcome = smtp_transaction_run(client->session, outgoing, detail);

    if (!(is_final(outcome.result) && outcome.sent_data && outcome.in_step))
        hang_up(client, outcome.in_step);
    return outcome;
}

static bool try_open_session(Failover *failover)
{
    SmtpClient *client = failover->client;
    g_autofree char *settings = describe_settings(failover->outgoing);
    g_autoptr(GString) detail = g_string_new(NULL);

    /* Input between transactions is a 421, or a stray reply that would be taken for the next. */
    if (strcmp(settings, client->settings) != 0 || failover->started >= client->expires ||
        smtp_stream_has_input(&client->session->stream)) {
        hang_up(client, true);
        return false;
    }
    g_autofree char *server = g_strdup(client->server);
    const SmtpOutcome outcome = transact(client, failover->outgoing, detail);

    /* Servers time sessions out and limit their messages, so a new one gets its own chance. */
    if (!outcome.sent_data && !is_final(outcome.result))
        return false;
    failover->skipped = g_steal_pointer(&server);
    return note_result(failover, failover->skipped, outcome.result, detail);
}

static bool try_server(Failover *failover, const Location *server)
{
    SmtpClient *client = failover->client;
    const Outgoing *outgoing = failover->outgoing;
    const SessionRequest request = {outgoing->destination, server, outgoing->hostname,
                                    client->abandon, &client->mechanism};
    g_autofree char *url = location_url(server);
    g_autofree char *name =
        server->ip != NULL ? g_strdup_printf("%s[%s]", server->host, server->ip) : g_strdup(url);
    g_autoptr(GString) detail = g_string_new(NULL);
    const int64_t lost = g_get_monotonic_time() - failover->started;
    const int64_t stay = CLAMP(lost * BACKUP_STAY_FACTOR, MIN_BACKUP_STAY, MAX_BACKUP_STAY);
    SendResult result;

    if (g_strcmp0(name, failover->skipped) == 0)
        return false;
    client->session = smtp_session_open(&request, &result, detail);
    if (client->session != NULL) {
        client->server = g_strdup(name);
        client->settings = describe_settings(outgoing);
        client->expires = failover->failures > 0 ? g_get_monotonic_time() + stay : G_MAXINT64;
        client->answered = true;
        result = transact(client, outgoing, detail).result;
    }
    return note_result(failover, name, result, detail);
}

static bool try_mx_hosts(Failover *failover, const Location *domain)
{
    g_autoptr(GString) detail = g_string_new(NULL);
    SendResult failure;
    g_autoptr(GPtrArray) hosts = mx_look_up(domain, failover->outgoing->destination->name_server,
                                            failover->client->abandon, &failure, detail);

    if (hosts == NULL)
        return note_result(failover, domain->host, failure, detail);
    for (guint i = 0; i < hosts->len; i++) {
        if (try_server(failover, hosts->pdata[i]))
            return true;
    }
    return false;
}

static void try_servers(Failover *failover, const GPtrArray *servers)
{
    for (guint i = 0; i < servers->len; i++) {
        const Location *server = servers->pdata[i];

        if (server->transport == TRANSPORT_MX ? try_mx_hosts(failover, server)
                                              : try_server(failover, server))
            return;
    }
}

static bool fits_in_command(const char *address)
{
    for (const char *at = address; *at != '\0'; at++) {
        if (g_ascii_iscntrl(*at) || *at == '<' || *at == '>')
            return false;
    }
    return true;
}

SendResult smtp_send(SmtpClient *client, const Outgoing *outgoing, GString *detail)
{
    const ConfigDestination *destination = outgoing->destination;
    g_autoptr(GPtrArray) servers = locations_parse(destination->url, NULL);

    if (servers == NULL || outgoing->address == NULL || !fits_in_command(outgoing->address) ||
        !fits_in_command(outgoing->sender)) {
        g_string_assign(detail, "the server, address or envelope sender cannot be used in SMTP");
        return SEND_MISCONFIGURED;
    }
    Failover failover = {.client = client,
                         .outgoing = outgoing,
                         .detail = g_string_truncate(detail, 0),
                         .several = servers->len > 1 || destination->transport == TRANSPORT_MX,
                         .started = g_get_monotonic_time(),
                         .result = SEND_UNREACHABLE};

    if (client->session == NULL || !try_open_session(&failover))
        try_servers(&failover, servers);
    g_free(failover.skipped);
    return failover.result;
}
