/* One SMTP transaction for each message, and what its replies mean. See smtp.h. */
#include "deliver/smtp.h"

#include <inttypes.h>
#include <string.h>

#include "base/text.h"
#include "deliver/dot-stuffing.h"

enum {
    NO_REPLY = 0,
    REPLY_START_DATA = 354,
    REPLY_CLOSING = 421,
    REPLY_LOGIN_FIRST = 530,
    REPLY_ENCRYPT_FIRST = 538
};

typedef enum {
    STEP_MAIL,
    STEP_RCPT,
    STEP_DATA,
    STEP_COUNT
} Step;

static void hang_up(SmtpClient *client, bool send_quit)
{
    smtp_session_close(g_steal_pointer(&client->session), send_quit);
}

static bool fits_in_command(const char *address)
{
    for (const char *at = address; *at != '\0'; at++) {
        if (g_ascii_iscntrl(*at) || *at == '<' || *at == '>')
            return false;
    }
    return true;
}

static bool is_ascii_chunk(const uint8_t *data, size_t size, G_GNUC_UNUSED void *context)
{
    return text_is_ascii(data, size);
}

/* A server without 8BITMIME gets an 8-bit record all the same: its bytes must not change. */
static char *commands_for(const SmtpSession *session, const Outgoing *outgoing)
{
    GString *commands = g_string_new(NULL);

    g_string_printf(commands, "MAIL FROM:<%s>", outgoing->sender);
    if (smtp_session_offers(session, EXTENSION_SIZE))
        g_string_append_printf(commands, " SIZE=%" PRIu64, rope_size(outgoing->content));
    if (smtp_session_offers(session, EXTENSION_8BITMIME) &&
        !rope_emit(outgoing->content, is_ascii_chunk, NULL))
        g_string_append(commands, " BODY=8BITMIME");
    if (smtp_session_offers(session, EXTENSION_SMTPUTF8) &&
        !(g_str_is_ascii(outgoing->sender) && g_str_is_ascii(outgoing->address)))
        g_string_append(commands, " SMTPUTF8");
    g_string_append_printf(commands, "\r\nRCPT TO:<%s>\r\nDATA\r\n", outgoing->address);
    return g_string_free(commands, FALSE);
}

static bool is_positive(unsigned code)
{
    return code / 100 == 2;
}

/* True if the server now wants the record. Otherwise `code` is the reply that ended it. */
static bool open_transaction(SmtpSession *session, const Outgoing *outgoing, unsigned *code,
                             GString *detail)
{
    static const char *const names[STEP_COUNT] = {"MAIL FROM", "RCPT TO", "DATA"};
    g_autofree char *commands = commands_for(session, outgoing);
    const char *unsent = commands;

    for (Step step = STEP_MAIL; step < STEP_COUNT; step++) {
        const size_t size = *unsent == '\0' || smtp_session_offers(session, EXTENSION_PIPELINING)
                                ? strlen(unsent)
                                : strcspn(unsent, "\n") + 1;

        *code = smtp_session_write(session, unsent, size, detail)
                    ? smtp_session_read_reply(session, detail)
                    : NO_REPLY;
        unsent += size;
        if (step == STEP_DATA ? *code != REPLY_START_DATA : !is_positive(*code)) {
            g_string_append_printf(detail, ", at %s", names[step]);
            return false;
        }
    }
    return true;
}

static bool is_session_over(unsigned code)
{
    return code == NO_REPLY || code == REPLY_CLOSING;
}

/* A demand for a login or for TLS is about our settings, and no verdict on the record. */
static SendResult meaning_of_refusal(unsigned code)
{
    if (code >= REPLY_LOGIN_FIRST && code <= REPLY_ENCRYPT_FIRST)
        return SEND_UNREACHABLE;
    return code / 100 == 5 ? SEND_REFUSED : SEND_DEFERRED;
}

typedef struct {
    SmtpSession *session;
    GString *detail;
} Upload;

static bool upload_chunk(const uint8_t *data, size_t size, void *context)
{
    const Upload *upload = context;

    return smtp_session_write(upload->session, data, size, upload->detail);
}

static SendResult send_record(SmtpClient *client, const Outgoing *outgoing, GString *detail)
{
    Upload upload = {.session = client->session, .detail = detail};
    const unsigned code = dot_stuff_message(outgoing->content, upload_chunk, &upload)
                              ? smtp_session_read_reply(client->session, detail)
                              : NO_REPLY;

    if (is_positive(code))
        return SEND_DELIVERED;
    if (is_session_over(code))
        hang_up(client, false);
    g_string_append(detail, ", at the end of the data");
    return meaning_of_refusal(code);
}

SendResult smtp_send(SmtpClient *client, const Outgoing *outgoing, GString *detail)
{
    if (outgoing->address == NULL || !fits_in_command(outgoing->address) ||
        !fits_in_command(outgoing->sender)) {
        g_string_assign(detail, "the address or the envelope sender cannot be used in SMTP");
        return SEND_UNREACHABLE;
    }
    if (client->session != NULL &&
        !smtp_session_matches(client->session, outgoing->destination, outgoing->hostname))
        hang_up(client, true);
    for (;;) {
        const bool reused = client->session != NULL;
        unsigned code = NO_REPLY;

        if (!reused)
            client->session = smtp_session_open(outgoing->destination, outgoing->hostname,
                                                client->abandon, detail);
        if (client->session == NULL)
            return SEND_UNREACHABLE;
        if (open_transaction(client->session, outgoing, &code, detail))
            return send_record(client, outgoing, detail);
        hang_up(client, !is_session_over(code));
        if (!is_session_over(code))
            return meaning_of_refusal(code);
        /* That a server has let an old connection go says nothing about a new one. */
        if (!reused)
            return SEND_UNREACHABLE;
    }
}
