/* See smtp-transaction.h. */
#include "transport/smtp-transaction.h"

#include <inttypes.h>
#include <string.h>

#include "transport/dot-stuffing.h"
#include "util/text.h"

enum {
    REPLY_START_DATA = 354,
    REPLY_CLOSING = 421,
    REPLY_LOGIN_FIRST = 530,
    REPLY_ENCRYPT_FIRST = 538,
    REPLY_NO_MAILBOX = 550,
    REPLY_TOO_LARGE = 552,
    /* RFC 5321 4.5.3.2.6. A client that gives up sooner sends a slow server duplicates. */
    FINAL_REPLY_SECONDS = 600
};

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

/* A server without 8BITMIME gets an 8-bit record all the same: its bytes must not change. */
static char *commands_for(const SmtpSession *session, const Outgoing *outgoing)
{
    GString *commands = g_string_new(NULL);

    g_string_printf(commands, "MAIL FROM:<%s>", outgoing->sender);
    if (offers(session, EXTENSION_SIZE) && outgoing->content != NULL)
        g_string_append_printf(commands, " SIZE=%" PRIu64, rope_size(outgoing->content));
    if (offers(session, EXTENSION_8BITMIME) && outgoing->content != NULL &&
        !rope_emit(outgoing->content, is_ascii_chunk, NULL))
        g_string_append(commands, " BODY=8BITMIME");
    if (offers(session, EXTENSION_SMTPUTF8) &&
        !(g_str_is_ascii(outgoing->sender) && g_str_is_ascii(outgoing->address)))
        g_string_append(commands, " SMTPUTF8");
    g_string_append_printf(commands, "\r\nRCPT TO:<%s>\r\n%s", outgoing->address,
                           outgoing->content != NULL ? "DATA\r\n" : "");
    return g_string_free(commands, FALSE);
}

static bool is_positive(unsigned code)
{
    return code / 100 == 2;
}

/* True if the reply has this enhanced status code (RFC 3463). */
static bool has_status(const char *reply, const char *status)
{
    const char *rest = reply + SMTP_CODE_LENGTH + (reply[SMTP_CODE_LENGTH] == ' ');

    return g_str_has_prefix(rest, status) && !g_ascii_isdigit(rest[strlen(status)]);
}

/* The archive's mailbox is unknown, disabled or full. */
static bool is_about_mailbox(Step step, unsigned code, const char *reply)
{
    static const char *const statuses[] = {"5.1.1", "5.1.6", "5.1.10", "5.2.1", "5.2.2"};

    for (size_t i = 0; i < G_N_ELEMENTS(statuses); i++) {
        if (has_status(reply, statuses[i]))
            return true;
    }
    /* Servers without enhanced codes, such as Exim, also give 550 when they do not relay for us. */
    return step == STEP_RCPT && code == REPLY_NO_MAILBOX && strstr(reply, " 5.") == NULL &&
           strcasestr(reply, "relay") == NULL;
}

/* Exchange says 5.7.60 after the data when our login may not send as the record's From. */
static bool is_about_login(unsigned code, const char *reply)
{
    return (code >= REPLY_LOGIN_FIRST && code <= REPLY_ENCRYPT_FIRST) ||
           has_status(reply, "5.7.60");
}

static SendResult meaning_of_5xx(const Outgoing *outgoing, Step step, unsigned code,
                                 const char *reply)
{
    /* The alternate exists to stand in for such a mailbox. */
    if (is_about_mailbox(step, code, reply))
        return outgoing->destination->alternate != NULL ? SEND_REFUSED : SEND_MISCONFIGURED;
    if (code == REPLY_TOO_LARGE || has_status(reply, "5.3.4") || has_status(reply, "5.2.3"))
        return SEND_TOO_LARGE;
    if (is_about_login(code, reply))
        return SEND_MISCONFIGURED;
    if (step >= STEP_CONTENT)
        return SEND_REFUSED;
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
                           .in_step = !session_over && step != STEP_CONTENT};

    if (code / 100 == 5)
        outcome.result = meaning_of_5xx(outgoing, step, code, detail->str);
    else if (session_over && !outcome.sent_data)
        outcome.result = SEND_UNREACHABLE;
    g_string_append_printf(detail, ", %s", step_names[step]);
    return outcome;
}

typedef struct {
    SmtpStream *stream;
    GString *detail;
} Upload;

static bool upload_chunk(const uint8_t *data, size_t size, void *context)
{
    const Upload *upload = context;

    return smtp_stream_write_data(upload->stream, data, size, upload->detail);
}

static SmtpOutcome send_content(SmtpStream *stream, const Outgoing *outgoing, GString *detail)
{
    Upload upload = {.stream = stream, .detail = detail};
    unsigned code = SMTP_NO_REPLY;

    if (!dot_stuff_message(outgoing->content, upload_chunk, &upload)) {
        /* A server that refuses early may stop reading, or hang up, before we see its reply. */
        if (smtp_stream_has_input(stream) && stream->input->len > 0)
            code = smtp_stream_read_reply(stream, stream->timeout, detail);
        return failed_at(outgoing, STEP_CONTENT, code, detail);
    }
    code = smtp_stream_read_reply(stream, MAX(stream->timeout, FINAL_REPLY_SECONDS), detail);
    if (!is_positive(code))
        return failed_at(outgoing, STEP_FINAL_DOT, code, detail);
    return (SmtpOutcome){.result = SEND_DELIVERED, .sent_data = true, .in_step = true};
}

SmtpOutcome smtp_transaction_run(SmtpSession *session, const Outgoing *outgoing, GString *detail)
{
    SmtpStream *stream = &session->stream;
    const uint64_t size = outgoing->content != NULL ? rope_size(outgoing->content) : 0;

    if (session->max_size > 0 && size > session->max_size) {
        g_string_printf(detail, "its %" PRIu64 " bytes are past the server's SIZE of %" PRIu64,
                        size, session->max_size);
        return (SmtpOutcome){.result = SEND_TOO_LARGE, .in_step = true};
    }
    g_autofree char *commands = commands_for(session, outgoing);
    const Step last = outgoing->content != NULL ? STEP_DATA : STEP_RCPT;
    const char *unsent = commands;

    for (Step step = STEP_MAIL; step <= last; step++) {
        const size_t length =
            offers(session, EXTENSION_PIPELINING) ? strlen(unsent) : strcspn(unsent, "\n") + 1;
        const unsigned code = smtp_stream_write(stream, unsent, length, detail)
                                  ? smtp_stream_read_reply(stream, stream->timeout, detail)
                                  : SMTP_NO_REPLY;

        unsent += length;
        if (step == STEP_DATA ? code != REPLY_START_DATA : !is_positive(code))
            return failed_at(outgoing, step, code, detail);
    }
    if (outgoing->content == NULL)
        return (SmtpOutcome){.result = SEND_DELIVERED, .in_step = true};
    return send_content(stream, outgoing, detail);
}
