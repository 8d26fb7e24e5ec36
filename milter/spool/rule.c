/* See rule.h. */
#include "spool/rule.h"

#include "spool/entry.h"

/* These values are stored. */
G_STATIC_ASSERT(MAILSCRIBE_RECORD_RFC822 == 1 && MAILSCRIBE_RECORD_BOTH == 2);
G_STATIC_ASSERT(TRANSPORT_SMTP == 1 && TRANSPORT_SMTPS == 2);
G_STATIC_ASSERT(STARTTLS_REQUIRED == 1 && STARTTLS_OFF == 2);
G_STATIC_ASSERT(TRANSPORT_LMTP == 3 && TRANSPORT_MX == 4 && TRANSPORT_S3 == 5);
G_STATIC_ASSERT(LOCK_GOVERNANCE == 1 && COMPRESS_GZIP == 1);
G_STATIC_ASSERT(FOLDERS_DAILY == 1 && FOLDERS_MONTHLY == 2);
G_STATIC_ASSERT(MANIFESTS_YES == 1 && MANIFESTS_NO == 2);
G_STATIC_ASSERT(RETAIN_FROM_YEAR_END == 1);

enum {
    SECONDS_PER_DAY = 24 * 60 * 60
};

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

    pack_u8(out, (uint8_t)destination->manifests);
    pack_u8(out, (uint8_t)destination->folders);
    pack_u8(out, (uint8_t)destination->compress);
    pack_u8(out, (uint8_t)destination->lock);
    pack_u32(out, destination->retention.days);
    encoding_put_text(out, destination->name_server);
    encoding_put_text(out, destination->endpoint);
    encoding_put_text(out, destination->region);
    encoding_put_texts(out, rule->withheld);

    pack_u32(out, destination->retention.months);
    pack_u8(out, (uint8_t)destination->retention.from);
    encoding_put_text(out, destination->group);
}

/* The result belongs to `strings`. */
static char *read_string(Cursor *in, GStringChunk *strings)
{
    g_autofree char *text = encoding_get_text(in);

    return text != NULL ? g_string_chunk_insert(strings, text) : NULL;
}

static void get_version_2_fields(Cursor *in, uint32_t version, GStringChunk *strings,
                                 ConfigRule *rule)
{
    ConfigDestination *destination = &rule->destination;

    destination->manifests = encoding_get_choice(in, MANIFESTS_NO);
    destination->folders = encoding_get_choice(in, FOLDERS_MONTHLY);
    destination->compress = encoding_get_choice(in, COMPRESS_GZIP);
    destination->lock = encoding_get_choice(in, LOCK_GOVERNANCE);
    const uint32_t period = cursor_u32(in);

    /* Version 2 has it in seconds. */
    destination->retention.days =
        version > 2 ? period : period / SECONDS_PER_DAY + (period % SECONDS_PER_DAY != 0);
    destination->name_server = read_string(in, strings);
    destination->endpoint = read_string(in, strings);
    destination->region = read_string(in, strings);
    rule->withheld = encoding_get_texts(in);
}

static bool is_complete(const ConfigDestination *to)
{
    if (to->transport == TRANSPORT_S3)
        return to->host != NULL && to->endpoint != NULL && to->region != NULL &&
               to->username != NULL;
    if (to->transport == TRANSPORT_MAILDIR)
        return to->path != NULL;
    return to->host != NULL || (to->transport == TRANSPORT_LMTP && to->path != NULL);
}

void stored_rule_get(Cursor *in, uint32_t version, GStringChunk *strings, ConfigRule *rule)
{
    ConfigDestination *destination = &rule->destination;

    rule->format = encoding_get_choice(in, MAILSCRIBE_RECORD_BOTH);
    destination->transport = encoding_get_choice(in, version >= 2 ? TRANSPORT_S3 : TRANSPORT_SMTPS);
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
    if (version >= 2)
        get_version_2_fields(in, version, strings, rule);
    if (version >= 3) {
        destination->retention.months = cursor_u32(in);
        destination->retention.from = encoding_get_choice(in, RETAIN_FROM_YEAR_END);
        destination->group = read_string(in, strings);
    }
    if (rule->name == NULL || destination->url == NULL || !is_complete(destination))
        in->failed = true;
}

ConfigDestination stored_destination_copy(const ConfigDestination *destination,
                                          GStringChunk *strings)
{
    ConfigRule rule = {.name = (char *)"", .destination = *destination};
    g_autoptr(GByteArray) stored = g_byte_array_new();

    stored_rule_put(stored, &rule);
    Cursor in = cursor_over_memory(stored->data, stored->len);

    rule = (ConfigRule){0};
    stored_rule_get(&in, ENTRY_VERSION, strings, &rule);
    return rule.destination;
}
