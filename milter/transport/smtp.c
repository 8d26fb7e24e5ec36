/* See smtp.h. */
#include "transport/smtp.h"

#include <inttypes.h>
#include <string.h>

#include "address/address.h"
#include "transport/mx.h"
#include "util/text.h"

enum {
    /* A backup server is used for this many times as long as it took to get past the others, */
    BACKUP_STAY_FACTOR = 20,
    /* within these bounds. So a first server that refuses connections is soon tried again. */
    MIN_BACKUP_STAY = 1 * G_USEC_PER_SEC,
    MAX_BACKUP_STAY = 900 * G_USEC_PER_SEC
};

enum {
    REPLY_START_DATA = 354,
    REPLY_CLOSING = 421,
    REPLY_NO_MAILBOX = 550,
    REPLY_TOO_LARGE = 552,
    /* RFC 5321 4.5.3.2.6. A client that gives up sooner sends a slow server duplicates. */
    FINAL_REPLY_SECONDS = 600
};

typedef struct {
    SendResult result;
    bool sent_data; /* some or all of the message was sent */
    bool can_quit;  /* the server waits for a command */
} SmtpOutcome;

typedef enum {
    STEP_MAIL,
    STEP_RCPT,
    STEP_DATA,
    STEP_CONTENT,
    STEP_FINAL_DOT
} Step;

static const char *const step_names[] = {"at MAIL FROM", "at RCPT TO", "at DATA",
                                         "in the middle of the data", "at the end of the data"};

static bool offers(const SmtpSession *session, Extension extension)
{
    return (session->extensions & extension) != 0;
}

static bool is_ascii_chunk(const uint8_t *data, size_t size, G_GNUC_UNUSED void *context)
{
    return text_is_ascii(data, size);
}

/* Without SMTPUTF8 a domain goes in Punycode. A local part has no such form, and gives NULL. */
static char *address_for(const SmtpSession *session, const char *address)
{
    if (g_str_is_ascii(address) || offers(session, EXTENSION_SMTPUTF8))
        return g_strdup(address);
    const char *domain = address_domain(address);
    g_autofree char *local_part = address_local_part(address);
    g_autofree char *ascii = domain != NULL ? address_domain_to_ascii(domain) : NULL;

    return ascii != NULL && g_str_is_ascii(local_part) ? g_strconcat(local_part, "@", ascii, NULL)
                                                       : NULL;
}

/*
 * NULL if an address cannot be sent to this server. One without 8BITMIME gets an 8-bit record all
 * the same: its bytes must not change.
 */
static char *commands_for(const SmtpSession *session, const Outgoing *outgoing)
{
    g_autofree char *sender = address_for(session, outgoing->sender);
    g_autofree char *recipient = address_for(session, outgoing->address);

    if (sender == NULL || recipient == NULL)
        return NULL;
    GString *commands = g_string_new(NULL);

    g_string_printf(commands, "MAIL FROM:<%s>", sender);
    if (offers(session, EXTENSION_SIZE) && outgoing->content != NULL)
        g_string_append_printf(commands, " SIZE=%" PRIu64, rope_size(outgoing->content));
    if (offers(session, EXTENSION_8BITMIME) && outgoing->content != NULL &&
        !rope_emit(outgoing->content, is_ascii_chunk, NULL))
        g_string_append(commands, " BODY=8BITMIME");
    if (!g_str_is_ascii(sender) || !g_str_is_ascii(recipient))
        g_string_append(commands, " SMTPUTF8");
    g_string_append_printf(commands, "\r\nRCPT TO:<%s>\r\n%s", recipient,
                           outgoing->content != NULL ? "DATA\r\n" : "");
    return g_string_free(commands, FALSE);
}

static bool is_positive(unsigned code)
{
    return code / 100 == 2;
}

/* The reply's text, which may start with an enhanced status code (RFC 3463). */
static const char *text_of(const char *reply)
{
    return reply + SMTP_CODE_LENGTH + (reply[SMTP_CODE_LENGTH] == ' ');
}

static bool has_status(const char *reply, const char *status)
{
    return g_str_has_prefix(text_of(reply), status) &&
           !g_ascii_isdigit(text_of(reply)[strlen(status)]);
}

static bool has_enhanced_status(const char *reply)
{
    return g_str_has_prefix(text_of(reply), "5.") && !has_status(reply, "5.0.0");
}

/* A bare 552 at RCPT TO is a full mailbox, and Gmail's 552 5.7.0 is about the content. */
static bool is_about_size(Step step, unsigned code, const char *reply)
{
    if (has_enhanced_status(reply))
        return has_status(reply, "5.3.4") || has_status(reply, "5.2.3");
    return code == REPLY_TOO_LARGE && step != STEP_RCPT;
}

/* The archive's mailbox is unknown, disabled or full. */
static bool is_about_mailbox(Step step, unsigned code, const char *reply)
{
    static const char *const statuses[] = {"5.1.1", "5.1.6", "5.1.10", "5.2.1", "5.2.2"};

    for (size_t i = 0; i < G_N_ELEMENTS(statuses); i++) {
        if (has_status(reply, statuses[i]))
            return true;
    }
    if (step != STEP_RCPT || has_enhanced_status(reply))
        return false;
    /* Servers without enhanced codes, such as Exim, also give 550 when they do not relay for us. */
    return code == REPLY_TOO_LARGE ||
           (code == REPLY_NO_MAILBOX && strcasestr(reply, "relay") == NULL);
}

static SendResult classify_5xx(const Outgoing *outgoing, Step step, unsigned code,
                               const char *reply)
{
    const bool about_mailbox = is_about_mailbox(step, code, reply);

    /* The alternate exists to stand in for such a mailbox. */
    if (about_mailbox && outgoing->destination->alternate != NULL)
        return SEND_NO_MAILBOX;
    if (is_about_size(step, code, reply))
        return SEND_TOO_LARGE;
    /* No code tells whether other messages would be refused too: the queue finds that out. */
    if (step >= STEP_CONTENT)
        return SEND_REFUSED;
    if (about_mailbox)
        return SEND_MISCONFIGURED;
    /* The record of a bounce has the null sender. A bounce from outside must not pause the rest. */
    if (outgoing->sender[0] == '\0' && outgoing->destination->envelope_sender != NULL)
        return SEND_DEFERRED;
    /* Before the data, the server knows nothing of the message but its size. */
    return SEND_MISCONFIGURED;
}

/* `detail` holds the reply. */
static SmtpOutcome failed_at(const Outgoing *outgoing, Step step, unsigned code, GString *detail)
{
    const bool session_over = code == SMTP_NO_REPLY || code == REPLY_CLOSING;
    SmtpOutcome outcome = {.result = SEND_DEFERRED,
                           .sent_data = step >= STEP_CONTENT,
                           .can_quit = !session_over && step != STEP_CONTENT};

    if (code / 100 == 5)
        outcome.result = classify_5xx(outgoing, step, code, detail->str);
    else if (session_over && !outcome.sent_data)
        outcome.result = SEND_UNREACHABLE;
    g_string_append_printf(detail, ", %s", step_names[step]);
    return outcome;
}

static bool is_safe_in_command(const char *address)
{
    for (const char *at = address; *at != '\0'; at++) {
        if (g_ascii_iscntrl(*at) || *at == '<' || *at == '>')
            return false;
    }
    return true;
}

static bool can_be_sent(const Outgoing *outgoing)
{
    return outgoing->destination->locations != NULL && outgoing->address != NULL &&
           is_safe_in_command(outgoing->address) && is_safe_in_command(outgoing->sender);
}

static bool is_past_size(const SmtpSession *session, const Outgoing *outgoing)
{
    return session->max_size > 0 && outgoing->content != NULL &&
           rope_size(outgoing->content) > session->max_size;
}

static SmtpOutcome send_content(SmtpStream *stream, const Outgoing *outgoing, const char *sequel,
                                GString *detail)
{
    unsigned code = SMTP_NO_REPLY;

    if (!smtp_stream_write_message(stream, outgoing->content, sequel, detail)) {
        /* A server that refuses early may stop reading, or hang up, before we see its reply. */
        if (smtp_stream_has_input(stream) && stream->input->len > 0)
            code = smtp_stream_read_reply(stream, stream->timeout, detail);
        return failed_at(outgoing, STEP_CONTENT, code, detail);
    }
    code = smtp_stream_read_reply(stream, MAX(stream->timeout, FINAL_REPLY_SECONDS), detail);
    if (!is_positive(code))
        return failed_at(outgoing, STEP_FINAL_DOT, code, detail);
    return (SmtpOutcome){.result = SEND_DELIVERED, .sent_data = true, .can_quit = true};
}

/* If `outgoing` has no content, it ends after RCPT TO, and success is SEND_DELIVERED. */
static SmtpOutcome run_transaction(SmtpClient *client, const Outgoing *outgoing,
                                   const Outgoing *next, GString *detail)
{
    SmtpSession *session = client->session;
    SmtpStream *stream = &session->stream;
    const bool announced = client->announced;

    client->announced = client->unused = false;
    if (is_past_size(session, outgoing)) {
        g_string_printf(detail, "its %" PRIu64 " bytes are past the server's SIZE of %" PRIu64,
                        rope_size(outgoing->content), session->max_size);
        return (SmtpOutcome){.result = SEND_TOO_LARGE, .can_quit = true};
    }
    g_autofree char *commands = announced ? g_strdup("") : commands_for(session, outgoing);
    const Step last = outgoing->content != NULL ? STEP_DATA : STEP_RCPT;
    const char *unsent = commands;

    if (commands == NULL) {
        g_string_assign(detail, "the server does not offer SMTPUTF8, which the local part of "
                                "address or envelope_sender needs");
        return (SmtpOutcome){.result = SEND_MISCONFIGURED, .can_quit = true};
    }
    for (Step step = STEP_MAIL; step <= last; step++) {
        const size_t length =
            offers(session, EXTENSION_PIPELINING) ? strlen(unsent) : strcspn(unsent, "\n") + 1;
        unsigned code = SMTP_NO_REPLY;

        if (smtp_stream_write(stream, unsent, length, detail))
            code = smtp_stream_read_reply(stream, stream->timeout, detail);
        unsent += length;
        if (step == STEP_DATA ? code != REPLY_START_DATA : !is_positive(code))
            return failed_at(outgoing, step, code, detail);
    }
    if (outgoing->content == NULL)
        return (SmtpOutcome){.result = SEND_DELIVERED, .can_quit = true};
    const bool can_announce = next != NULL && offers(session, EXTENSION_PIPELINING) &&
                              can_be_sent(next) && !is_past_size(session, next);
    g_autofree char *sequel = can_announce ? commands_for(session, next) : NULL;
    SmtpOutcome outcome = send_content(stream, outgoing, sequel != NULL ? sequel : "", detail);

    /* After a failure the next message is not sent, and only hanging up ends its DATA. */
    client->announced = sequel != NULL;
    outcome.can_quit &= sequel == NULL || outcome.result == SEND_DELIVERED;
    return outcome;
}

/* One message's way down the list of servers. */
typedef struct {
    SmtpClient *client;
    const Outgoing *outgoing;
    const Outgoing *next; /* or NULL */
    bool only_connect;    /* an open session counts as SEND_DELIVERED */
    GString *detail;
    char *skipped; /* the server that has already deferred this message, or NULL */
    bool several;  /* there is more than one server, so `detail` names them */
    int64_t started;
    unsigned failures;
    SendResult result;
} Failover;

static void close_session(SmtpClient *client, bool send_quit)
{
    smtp_session_close(g_steal_pointer(&client->session), send_quit);
    client->announced = false;
    g_clear_pointer(&client->server, g_free);
    g_clear_pointer(&client->settings, g_free);
}

void smtp_disconnect(SmtpClient *client)
{
    close_session(client, true);
}

static char *describe_settings(const Outgoing *outgoing)
{
    const ConfigDestination *to = outgoing->destination;
    const char *const texts[] = {to->url,      to->ca_file,     to->username,
                                 to->password, to->name_server, outgoing->helo_name};
    GString *settings = g_string_new(NULL);

    g_string_printf(settings, "%d %u", to->starttls, to->timeout);
    for (size_t i = 0; i < G_N_ELEMENTS(texts); i++)
        g_string_append_printf(settings, "\n%s", texts[i] != NULL ? texts[i] : "");
    return g_string_free(settings, FALSE);
}

static bool is_final(SendResult result)
{
    return result == SEND_DELIVERED || result == SEND_NO_MAILBOX || result == SEND_REFUSED ||
           result == SEND_TOO_LARGE;
}

/* True if the result is final, so that no further server is tried. */
static bool add_result(Failover *failover, const char *server, SendResult result,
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
static SmtpOutcome transact(const Failover *failover, GString *detail)
{
    SmtpClient *client = failover->client;
    const SmtpOutcome outcome = run_transaction(client, failover->outgoing, failover->next, detail);

    if (!(is_final(outcome.result) && outcome.sent_data && outcome.can_quit))
        close_session(client, outcome.can_quit);
    return outcome;
}

/* Closes a session that is of no further use. */
static bool has_session(SmtpClient *client, const Outgoing *outgoing)
{
    if (client->session == NULL || client->announced)
        return client->session != NULL;
    g_autofree char *settings = describe_settings(outgoing);
    const bool has_expired = !client->unused && g_get_monotonic_time() >= client->expires;

    /* Input between transactions is a 421, or a stray reply that would be taken for the next. */
    if (strcmp(settings, client->settings) != 0 || has_expired ||
        smtp_stream_has_input(&client->session->stream))
        close_session(client, true);
    return client->session != NULL;
}

static bool try_open_session(Failover *failover)
{
    const bool was_unused = failover->client->unused;
    g_autoptr(GString) detail = g_string_new(NULL);
    g_autofree char *server = g_strdup(failover->client->server);
    const SmtpOutcome outcome = transact(failover, detail);

    /* Servers time sessions out and limit their messages, so a new one gets its own chance. */
    if (!was_unused && !outcome.sent_data && !is_final(outcome.result))
        return false;
    failover->skipped = g_steal_pointer(&server);
    return add_result(failover, failover->skipped, outcome.result, detail);
}

static bool try_server(Failover *failover, const Location *server)
{
    SmtpClient *client = failover->client;
    const Outgoing *outgoing = failover->outgoing;
    const SessionRequest request = {outgoing->destination, server, outgoing->helo_name,
                                    client->abandon};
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
        client->answered = client->unused = true;
        result = failover->only_connect ? SEND_DELIVERED : transact(failover, detail).result;
    }
    return add_result(failover, name, result, detail);
}

static bool try_mx_hosts(Failover *failover, const Location *domain)
{
    g_autoptr(GString) detail = g_string_new(NULL);
    g_autoptr(MxSearch) search = mx_search_new(domain, failover->outgoing->destination->name_server,
                                               failover->client->abandon);
    const Location *server;
    bool found = false;

    while ((server = mx_search_next(search)) != NULL) {
        found = true;
        if (try_server(failover, server))
            return true;
    }
    if (!found)
        add_result(failover, domain->host, mx_search_failure(search, detail), detail);
    return false;
}

static void try_servers(Failover *failover, const GPtrArray *servers)
{
    for (guint i = 0; i < servers->len; i++) {
        const Location *server = servers->pdata[i];
        const bool settled = server->transport == TRANSPORT_MX ? try_mx_hosts(failover, server)
                                                               : try_server(failover, server);

        if (settled)
            return;
    }
}

static SendResult run(SmtpClient *client, const Outgoing *outgoing, const Outgoing *next,
                      bool only_connect, GString *detail)
{
    const ConfigDestination *destination = outgoing->destination;
    const GPtrArray *servers = destination->locations;

    if (!can_be_sent(outgoing)) {
        g_string_assign(detail, "the server, address or envelope sender cannot be used in SMTP");
        return SEND_MISCONFIGURED;
    }
    Failover failover = {.client = client,
                         .outgoing = outgoing,
                         .next = next,
                         .only_connect = only_connect,
                         .detail = g_string_truncate(detail, 0),
                         .several = servers->len > 1 || destination->transport == TRANSPORT_MX,
                         .started = g_get_monotonic_time(),
                         .result = SEND_UNREACHABLE};
    const bool is_open = has_session(client, outgoing);

    if (is_open && only_connect)
        return SEND_DELIVERED;
    if (!is_open || !try_open_session(&failover))
        try_servers(&failover, servers);
    g_free(failover.skipped);
    return failover.result;
}

bool smtp_connect(SmtpClient *client, const Outgoing *outgoing, Receipt *failure)
{
    failure->result = run(client, outgoing, NULL, true, failure->detail);
    return failure->result == SEND_DELIVERED;
}

SendResult smtp_send_before(SmtpClient *client, const Outgoing *outgoing, const Outgoing *next,
                            GString *detail)
{
    return run(client, outgoing, next, false, detail);
}

SendResult smtp_send(SmtpClient *client, const Outgoing *outgoing, GString *detail)
{
    return smtp_send_before(client, outgoing, NULL, detail);
}
