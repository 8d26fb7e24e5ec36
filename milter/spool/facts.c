/* See facts.h. */
#include "spool/facts.h"

#include <string.h>

#include "base/pack.h"

#define NO_STRING UINT32_MAX

/* These values are stored. */
G_STATIC_ASSERT(MAILSCRIBE_REDIRECTION_EXPANDED == 1 && MAILSCRIBE_REDIRECTION_FORWARDED == 2);
G_STATIC_ASSERT(MAILSCRIBE_RECORD_RFC822 == 1 && MAILSCRIBE_RECORD_BOTH == 2);
G_STATIC_ASSERT(TRANSPORT_SMTP == 1 && TRANSPORT_SMTPS == 2);
G_STATIC_ASSERT(STARTTLS_REQUIRED == 1 && STARTTLS_OFF == 2);

static void pack_string(GByteArray *out, const char *text)
{
    const size_t length = text != NULL ? strlen(text) : 0;

    pack_u32(out, text != NULL ? (uint32_t)length : NO_STRING);
    pack_data(out, text, length);
}

static void pack_envelope(GByteArray *out, const MailscribeEnvelope *envelope)
{
    pack_u64(out, (uint64_t)envelope->received);
    pack_u8(out, envelope->sender_is_local);
    pack_string(out, envelope->sender);
    pack_string(out, envelope->login);
    pack_string(out, envelope->queue_id);
    pack_string(out, envelope->client_address);
    pack_string(out, envelope->host);
    pack_string(out, envelope->message_id);
    pack_u32(out, envelope->recipients->len);
    for (guint i = 0; i < envelope->recipients->len; i++) {
        const MailscribeRecipient *recipient = envelope->recipients->pdata[i];

        pack_u8(out, (uint8_t)recipient->redirection);
        pack_string(out, recipient->address);
        pack_string(out, recipient->original);
    }
}

static void pack_rule(GByteArray *out, const ConfigRule *rule)
{
    const ConfigDestination *destination = &rule->destination;

    pack_u8(out, (uint8_t)rule->format);
    pack_u8(out, (uint8_t)destination->transport);
    pack_u8(out, (uint8_t)destination->starttls);
    pack_u16(out, destination->port);
    pack_u32(out, destination->connections);
    pack_u32(out, destination->timeout);
    pack_string(out, rule->name);
    pack_string(out, rule->from);
    pack_string(out, rule->label);
    pack_string(out, destination->url);
    pack_string(out, destination->path);
    pack_string(out, destination->host);
    pack_string(out, destination->address);
    pack_string(out, destination->envelope_sender);
    pack_string(out, destination->ca_file);
    pack_string(out, destination->username);
}

void facts_pack(GByteArray *out, const MailscribeEnvelope *envelope, const GPtrArray *rules)
{
    pack_envelope(out, envelope);
    for (guint i = 0; i < rules->len; i++)
        pack_rule(out, rules->pdata[i]);
}

/* The result belongs to `strings`. */
static char *read_string(Cursor *cursor, GStringChunk *strings)
{
    const uint32_t length = cursor_u32(cursor);
    const uint8_t *text = length != NO_STRING ? cursor_take(cursor, length) : NULL;

    if (text == NULL)
        return NULL;
    if (memchr(text, '\0', length) != NULL)
        cursor->failed = true;
    return g_string_chunk_insert_len(strings, (const char *)text, (gssize)length);
}

static uint8_t read_choice(Cursor *cursor, uint8_t highest)
{
    const uint8_t value = cursor_u8(cursor);

    if (value > highest)
        cursor->failed = true;
    return MIN(value, highest);
}

static void read_envelope(Cursor *cursor, MailscribeEnvelope *envelope)
{
    g_autoptr(GStringChunk) strings = g_string_chunk_new(512);

    envelope->received = (int64_t)cursor_u64(cursor);
    envelope->sender_is_local = read_choice(cursor, true);
    envelope->sender = g_strdup(read_string(cursor, strings));
    envelope->login = g_strdup(read_string(cursor, strings));
    envelope->queue_id = g_strdup(read_string(cursor, strings));
    envelope->client_address = g_strdup(read_string(cursor, strings));
    envelope->host = g_strdup(read_string(cursor, strings));
    envelope->message_id = g_strdup(read_string(cursor, strings));
    for (uint32_t left = cursor_u32(cursor); left > 0 && !cursor->failed; left--) {
        const uint8_t redirection = read_choice(cursor, MAILSCRIBE_REDIRECTION_FORWARDED);
        const char *address = read_string(cursor, strings);
        const char *original = read_string(cursor, strings);

        if (!cursor->failed)
            mailscribe_envelope_add_recipient(envelope, address, redirection, original);
    }
}

static void read_rule(Cursor *cursor, GStringChunk *strings, ConfigRule *rule)
{
    ConfigDestination *destination = &rule->destination;

    rule->format = read_choice(cursor, MAILSCRIBE_RECORD_BOTH);
    destination->transport = read_choice(cursor, TRANSPORT_SMTPS);
    destination->starttls = read_choice(cursor, STARTTLS_OFF);
    destination->port = cursor_u16(cursor);
    destination->connections = cursor_u32(cursor);
    destination->timeout = cursor_u32(cursor);
    rule->name = read_string(cursor, strings);
    rule->from = read_string(cursor, strings);
    rule->label = read_string(cursor, strings);
    destination->url = read_string(cursor, strings);
    destination->path = read_string(cursor, strings);
    destination->host = read_string(cursor, strings);
    destination->address = read_string(cursor, strings);
    destination->envelope_sender = read_string(cursor, strings);
    destination->ca_file = read_string(cursor, strings);
    destination->username = read_string(cursor, strings);

    const char *place =
        destination->transport == TRANSPORT_MAILDIR ? destination->path : destination->host;

    if (rule->name == NULL || destination->url == NULL || place == NULL)
        cursor->failed = true;
}

bool facts_read(Cursor *cursor, Entry *entry)
{
    read_envelope(cursor, entry->envelope);
    for (uint32_t i = 0; i < entry->count && !cursor->failed; i++)
        read_rule(cursor, entry->strings, &entry->records[i].rule);
    return !cursor->failed && cursor_left(cursor) == 0;
}
