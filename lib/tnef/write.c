/* Writes a message as a stream. Large values are referred to, not copied. */
#include "charset/charset.h"
#include "tnef/tnef.h"
#include "tnef/writer.h"
#include "util/checksum.h"
#include "util/limit.h"

enum {
    LEGACY_KEY = 0x0001 /* any number but 0, which old readers refuse */
};

static Rope *write_stream(const MapiMessage *message, unsigned depth, GError **error);

static bool add_to_sum(const uint8_t *data, size_t size, void *context)
{
    uint16_t *sum = context;

    *sum = (uint16_t)(*sum + checksum_sum16(data, size));
    return true;
}

/* Takes over `data`. */
static void put_attribute(Rope *out, uint32_t id, Rope *data)
{
    uint16_t sum = 0;

    rope_emit(data, add_to_sum, &sum);
    tnef_put(out, tnef_attribute_find(id)->level, sizeof(uint8_t));
    tnef_put(out, id, sizeof(uint32_t));
    tnef_put(out, rope_size(data), sizeof(uint32_t));
    rope_append_rope(out, data);
    tnef_put(out, sum, sizeof(uint16_t));
}

/* Takes over `list`. Debian's tnef and ytnef refuse a list that has only its count. */
static void put_list_attribute(Rope *out, uint32_t id, Rope *list)
{
    if (rope_size(list) > sizeof(uint32_t))
        put_attribute(out, id, list);
    else
        rope_free(list);
}

static void put_number_attribute(Rope *out, uint32_t id, uint32_t value, size_t size)
{
    Rope *data = rope_new();

    tnef_put(data, value, size);
    put_attribute(out, id, data);
}

/* Writes the attributes of the table from `first` up to the property list `stop`. */
static void put_legacy_attributes(Rope *out, uint32_t first, uint32_t stop,
                                  const TnefSource *source)
{
    for (const TnefAttribute *row = tnef_attribute_find(first); row->id != stop; row++) {
        Rope *data = tnef_write_attribute(row, source);

        if (data != NULL)
            put_attribute(out, row->id, data);
    }
}

static void put_recipients(Rope *out, const GPtrArray *recipients, GHashTable *names)
{
    Rope *table = rope_new();

    tnef_put(table, recipients->len, sizeof(uint32_t));
    for (guint i = 0; i < recipients->len; i++)
        tnef_write_props(table, recipients->pdata[i], names);
    put_list_attribute(out, TNEF_ATT_RECIPIENTS, table);
}

static void put_message(Rope *out, const TnefSource *source, GHashTable *names)
{
    Rope *list = rope_new();

    tnef_put(out, TNEF_SIGNATURE, sizeof(uint32_t));
    tnef_put(out, LEGACY_KEY, sizeof(uint16_t));
    put_number_attribute(out, TNEF_ATT_VERSION, TNEF_VERSION, sizeof(uint32_t));
    put_number_attribute(out, TNEF_ATT_CODEPAGE, source->codepage, 2 * sizeof(uint32_t));
    put_legacy_attributes(out, TNEF_ATT_VERSION, TNEF_ATT_MESSAGE_PROPS, source);
    put_recipients(out, source->message->recipients, names);
    tnef_write_props(list, source->props, names);
    put_list_attribute(out, TNEF_ATT_MESSAGE_PROPS, list);
}

/* Takes over `embedded`. */
static void put_attachment(Rope *out, const TnefSource *source, Rope *embedded, GHashTable *names)
{
    Rope *list = rope_new();

    put_legacy_attributes(out, TNEF_ATT_RENDERING, TNEF_ATT_ATTACHMENT_PROPS, source);
    tnef_write_attachment_props(list, source->props, embedded, names);
    put_list_attribute(out, TNEF_ATT_ATTACHMENT_PROPS, list);
}

/* Some readers take names and the subject from attributes alone, and print the bytes as they are.
 */
static uint32_t choose_codepage(const MapiMessage *message)
{
    const char *subject = mapi_get_text(message->props, PID_SUBJECT);

    if (subject != NULL && !g_str_is_ascii(subject))
        return CODEPAGE_UTF8;
    for (guint i = 0; i < message->attachments->len; i++) {
        const char *name = mapi_attachment_name(message->attachments->pdata[i]);

        if (name != NULL && !g_str_is_ascii(name))
            return CODEPAGE_UTF8;
    }
    return tnef_implied_codepage(message->props);
}

static Rope *write_stream(const MapiMessage *message, unsigned depth, GError **error)
{
    if (!limit_check(LIMIT_EMBEDDING_DEPTH, depth, error))
        return NULL;
    g_autoptr(GHashTable) names = tnef_names_new();
    g_autoptr(Rope) out = rope_new();
    TnefSource source = {
        .message = message, .props = message->props, .codepage = choose_codepage(message)};

    put_message(out, &source, names);
    for (guint i = 0; i < message->attachments->len; i++) {
        const MapiAttachment *attachment = message->attachments->pdata[i];
        Rope *embedded = NULL;

        if (attachment->embedded != NULL) {
            embedded = write_stream(attachment->embedded, depth + 1, error);
            if (embedded == NULL)
                return NULL;
        }
        source.attachment = attachment;
        source.props = attachment->props;
        put_attachment(out, &source, embedded, names);
    }
    return g_steal_pointer(&out);
}

Rope *tnef_write(const MapiMessage *message, GError **error)
{
    g_autoptr(Rope) out = write_stream(message, 0, error);

    /* That limit also keeps every length in the stream within its 31 bits. */
    if (out == NULL || !limit_check(LIMIT_MESSAGE_SIZE, rope_size(out), error))
        return NULL;
    return g_steal_pointer(&out);
}
