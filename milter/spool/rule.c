/* See rule.h. */
#include "spool/rule.h"

/* These values are stored. */
G_STATIC_ASSERT(MAILSCRIBE_RECORD_RFC822 == 1 && MAILSCRIBE_RECORD_BOTH == 2);
G_STATIC_ASSERT(TRANSPORT_SMTP == 1 && TRANSPORT_SMTPS == 2);
G_STATIC_ASSERT(STARTTLS_REQUIRED == 1 && STARTTLS_OFF == 2);

void stored_rule_put(GByteArray *out, const ConfigRule *rule)
{
    const ConfigDestination *destination = &rule->destination;

    pack_u8(out, (uint8_t)rule->format);
    pack_u8(out, (uint8_t)destination->transport);
    pack_u8(out, (uint8_t)destination->starttls);
    pack_u16(out, destination->port);
    pack_u32(out, destination->connections);
    pack_u32(out, destination->timeout);
    encoding_put_text(out, rule->name);
    encoding_put_text(out, rule->from);
    encoding_put_text(out, rule->label);
    encoding_put_text(out, destination->url);
    encoding_put_text(out, destination->path);
    encoding_put_text(out, destination->host);
    encoding_put_text(out, destination->address);
    encoding_put_text(out, destination->envelope_sender);
    encoding_put_text(out, destination->ca_file);
    encoding_put_text(out, destination->username);
}

/* The result belongs to `strings`. */
static char *read_string(Cursor *in, GStringChunk *strings)
{
    g_autofree char *text = encoding_get_text(in);

    return text != NULL ? g_string_chunk_insert(strings, text) : NULL;
}

void stored_rule_get(Cursor *in, GStringChunk *strings, ConfigRule *rule)
{
    ConfigDestination *destination = &rule->destination;

    rule->format = encoding_get_choice(in, MAILSCRIBE_RECORD_BOTH);
    destination->transport = encoding_get_choice(in, TRANSPORT_SMTPS);
    destination->starttls = encoding_get_choice(in, STARTTLS_OFF);
    destination->port = cursor_u16(in);
    destination->connections = cursor_u32(in);
    destination->timeout = cursor_u32(in);
    rule->name = read_string(in, strings);
    rule->from = read_string(in, strings);
    rule->label = read_string(in, strings);
    destination->url = read_string(in, strings);
    destination->path = read_string(in, strings);
    destination->host = read_string(in, strings);
    destination->address = read_string(in, strings);
    destination->envelope_sender = read_string(in, strings);
    destination->ca_file = read_string(in, strings);
    destination->username = read_string(in, strings);

    const char *place =
        destination->transport == TRANSPORT_MAILDIR ? destination->path : destination->host;

    if (rule->name == NULL || destination->url == NULL || place == NULL)
        in->failed = true;
}
