/* One SMTP transaction for each record, and what its replies mean. See transport.h. */
#include <inttypes.h>
#include <string.h>

#include "base/text.h"
#include "deliver/link.h"
#include "deliver/stuff.h"
#include "deliver/transport.h"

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

struct SmtpClient {
    const int *abandon;
    Link *link; /* between transactions, or NULL */
};

SmtpClient *smtp_client_new(const int *abandon)
{
    SmtpClient *client = g_new0(SmtpClient, 1);

    client->abandon = abandon;
    return client;
}

static void hang_up(SmtpClient *client, bool politely)
{
    link_close(g_steal_pointer(&client->link), politely);
}

void smtp_client_free(SmtpClient *client)
{
    if (client != NULL)
        hang_up(client, true);
    g_free(client);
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
static char *commands_for(const Link *link, const Parcel *parcel)
{
    GString *commands = g_string_new(NULL);

    g_string_printf(commands, "MAIL FROM:<%s>", parcel->sender);
    if (link_offers(link, EXTENSION_SIZE))
        g_string_append_printf(commands, " SIZE=%" PRIu64, rope_size(parcel->record));
    if (link_offers(link, EXTENSION_8BITMIME) && !rope_emit(parcel->record, is_ascii_chunk, NULL))
        g_string_append(commands, " BODY=8BITMIME");
    if (link_offers(link, EXTENSION_SMTPUTF8) &&
        !(g_str_is_ascii(parcel->sender) && g_str_is_ascii(parcel->address)))
        g_string_append(commands, " SMTPUTF8");
    g_string_append_printf(commands, "\r\nRCPT TO:<%s>\r\nDATA\r\n", parcel->address);
    return g_string_free(commands, FALSE);
}

static bool is_positive(unsigned code)
{
    return code / 100 == 2;
}

/* True if the server now wants the record. Otherwise `code` is the reply that ended it. */
static bool open_transaction(Link *link, const Parcel *parcel, unsigned *code, GString *detail)
{
    static const char *const names[STEP_COUNT] = {"MAIL FROM", "RCPT TO", "DATA"};
    g_autofree char *commands = commands_for(link, parcel);
    const char *unsent = commands;

    for (Step step = STEP_MAIL; step < STEP_COUNT; step++) {
        const size_t size = *unsent == '\0' || link_offers(link, EXTENSION_PIPELINING)
                                ? strlen(unsent)
                                : strcspn(unsent, "\n") + 1;

        *code = link_write(link, unsent, size, detail) ? link_read_reply(link, detail) : NO_REPLY;
        unsent += size;
        if (step == STEP_DATA ? *code != REPLY_START_DATA : !is_positive(*code)) {
            g_string_append_printf(detail, ", at %s", names[step]);
            return false;
        }
    }
    return true;
}

static bool is_farewell(unsigned code)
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
    Link *link;
    GString *detail;
} Upload;

static bool upload_chunk(const uint8_t *data, size_t size, void *context)
{
    const Upload *upload = context;

    return link_write(upload->link, data, size, upload->detail);
}

static SendResult send_record(SmtpClient *client, const Parcel *parcel, GString *detail)
{
    Upload upload = {.link = client->link, .detail = detail};
    const unsigned code = stuff_message(parcel->record, upload_chunk, &upload)
                              ? link_read_reply(client->link, detail)
                              : NO_REPLY;

    if (is_positive(code))
        return SEND_DELIVERED;
    if (is_farewell(code))
        hang_up(client, false);
    g_string_append(detail, ", at the end of the data");
    return meaning_of_refusal(code);
}

SendResult smtp_send(SmtpClient *client, const Parcel *parcel, GString *detail)
{
    if (parcel->address == NULL || !fits_in_command(parcel->address) ||
        !fits_in_command(parcel->sender)) {
        g_string_assign(detail, "the address or the envelope sender cannot be used in SMTP");
        return SEND_UNREACHABLE;
    }
    if (client->link != NULL && !link_suits(client->link, parcel->destination, parcel->hostname))
        hang_up(client, true);
    for (;;) {
        const bool reused = client->link != NULL;
        unsigned code = NO_REPLY;

        if (!reused)
            client->link =
                link_open(parcel->destination, parcel->hostname, client->abandon, detail);
        if (client->link == NULL)
            return SEND_UNREACHABLE;
        if (open_transaction(client->link, parcel, &code, detail))
            return send_record(client, parcel, detail);
        hang_up(client, !is_farewell(code));
        if (!is_farewell(code))
            return meaning_of_refusal(code);
        /* That a server has let an old connection go says nothing about a new one. */
        if (!reused)
            return SEND_UNREACHABLE;
    }
}
