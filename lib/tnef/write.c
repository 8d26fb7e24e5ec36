/* Writes a message as a TNEF stream. Large values are referred to, not copied. */
#include <string.h>

#include "charset/charset.h"
#include "tnef/private.h"
#include "tnef/tnef.h"
#include "util/checksum.h"
#include "util/limit.h"

enum {
    NAMED_ID_COUNT = 0x7FFF,
    MIN_REFERENCED_SIZE = 1024, /* a smaller value is cheaper to copy */
    /* ytnef gives up on a whole stream that has a larger attribute than these. */
    MAX_LINE_SIZE = 100,
    MAX_OTHER_SIZE = 10000,
    MAX_BODY_SIZE = 100000,
    MAX_EXTENSION = 16,
    SENDER_HEADER_SIZE = 8,
    DAYS_PER_WEEK = 7,
    LEGACY_KEY = 0x0001, /* any number but 0, which old readers refuse */
};

/* Property lists (MS-OXTNEF 2.4). */

/* Appends the low `size` bytes of `value`, little-endian. */
static void put_uint(Rope *out, uint64_t value, size_t size)
{
    const uint64_t little = GUINT64_TO_LE(value);

    rope_append(out, &little, size);
}

/* The ids that a stream gives to its named properties. The caller owns the result. */
static GHashTable *named_ids_new(void)
{
    return g_hash_table_new_full(mapi_key_hash, mapi_key_equal, NULL, g_free);
}

/* Readers go by the name that follows the id, so running out of ids loses nothing. */
static uint16_t named_id(GHashTable *names, const MapiKey *key)
{
    uint16_t *id = g_hash_table_lookup(names, key);

    if (id == NULL) {
        id = g_new(uint16_t, 1);
        *id = (uint16_t)(MAPI_FIRST_NAMED_ID + g_hash_table_size(names) % NAMED_ID_COUNT);
        g_hash_table_insert(names, (gpointer)key, id);
    }
    return *id;
}

static void put_bytes(Rope *out, GBytes *bytes)
{
    if (g_bytes_get_size(bytes) < MIN_REFERENCED_SIZE)
        rope_append(out, g_bytes_get_data(bytes, NULL), g_bytes_get_size(bytes));
    else
        rope_append_bytes(out, bytes);
}

static void put_string(Rope *out, MapiType type, const char *text)
{
    const bool wide = type == MAPI_STRING;
    g_autoptr(GBytes) units = charset_encode(wide ? CODEPAGE_UTF16LE : CODEPAGE_UTF8, text);
    const size_t terminator = wide ? 2 : 1;
    const size_t size = g_bytes_get_size(units) + terminator;

    put_uint(out, size, sizeof(uint32_t));
    put_bytes(out, units);
    put_uint(out, 0, terminator + tnef_padding(size));
}

/* Takes over `content`. */
static void put_object(Rope *out, const MapiGuid *interface, Rope *content)
{
    const uint64_t size = rope_size(content);

    put_uint(out, MAPI_GUID_SIZE + size, sizeof(uint32_t));
    rope_append(out, interface, MAPI_GUID_SIZE);
    rope_append_rope(out, content);
    put_uint(out, 0, tnef_padding(size));
}

static void put_value(Rope *out, MapiType type, const MapiValue *value)
{
    const size_t size = mapi_scalar_size(type);

    if (size > 0) {
        put_uint(out, value->bits, size + tnef_padding(size));
    } else if (type == MAPI_STRING || type == MAPI_STRING8) {
        put_string(out, type, value->string);
    } else if (type == MAPI_OBJECT) {
        put_object(out, &TNEF_IID_STORAGE, rope_of_bytes(value->bytes));
    } else {
        if (type != MAPI_GUID)
            put_uint(out, g_bytes_get_size(value->bytes), sizeof(uint32_t));
        put_bytes(out, value->bytes);
        put_uint(out, 0, tnef_padding(g_bytes_get_size(value->bytes)));
    }
}

static void put_key(Rope *out, const MapiKey *key, GHashTable *names)
{
    if (key->set == NULL && key->id < MAPI_FIRST_NAMED_ID) {
        put_uint(out, key->id, sizeof(uint16_t));
        return;
    }
    /* A tag in the range of names needs one here. PS_MAPI is the set whose numbers are tags. */
    put_uint(out, named_id(names, key), sizeof(uint16_t));
    rope_append(out, key->set != NULL ? key->set : &PS_MAPI, MAPI_GUID_SIZE);
    put_uint(out, key->name != NULL ? TNEF_NAME_IS_STRING : TNEF_NAME_IS_NUMBER, sizeof(uint32_t));
    if (key->name != NULL)
        put_string(out, MAPI_STRING, key->name);
    else
        put_uint(out, key->id, sizeof(uint32_t));
}

/* Old readers know only 8-bit strings, but nothing beyond ASCII is safe in those. */
static MapiType stored_type(const MapiProp *prop)
{
    if (prop->type == MAPI_STRING && !prop->multiple && g_str_is_ascii(prop->values->string))
        return MAPI_STRING8;
    return prop->type;
}

static void put_property(Rope *out, const MapiProp *prop, GHashTable *names)
{
    const MapiType type = stored_type(prop);

    put_uint(out, type | (prop->multiple ? MAPI_MULTIPLE : 0U), sizeof(uint16_t));
    put_key(out, &prop->key, names);
    if (prop->multiple || (mapi_scalar_size(prop->type) == 0 && prop->type != MAPI_GUID))
        put_uint(out, prop->count, sizeof(uint32_t));
    for (size_t i = 0; i < prop->count; i++)
        put_value(out, type, &prop->values[i]);
}

/* Counts `extra` properties that the caller appends. `omitted` may be NULL. */
static void put_list(Rope *out, const MapiProps *props, const MapiProp *omitted, size_t extra,
                     GHashTable *names)
{
    put_uint(out, mapi_props_count(props) - (omitted != NULL) + extra, sizeof(uint32_t));
    /* ytnef misreads a list that ends in a multi-valued property. */
    for (int multiple = 1; multiple >= 0; multiple--) {
        for (size_t i = 0; i < mapi_props_count(props); i++) {
            const MapiProp *prop = mapi_props_at(props, i);

            if (prop != omitted && prop->multiple == multiple)
                put_property(out, prop, names);
        }
    }
}

/*
 * Appends a property list (MS-OXTNEF 2.4). `names` borrows the keys of `props`.
 */
static void put_props(Rope *out, const MapiProps *props, GHashTable *names)
{
    put_list(out, props, NULL, 0, names);
}

/*
 * As put_props, for an attachment. A file's content is left to attAttachData. Takes over
 * `embedded`, the stream of the embedded message, unless that is NULL.
 */
static void put_attachment_props(Rope *out, const MapiProps *props, Rope *embedded,
                                 GHashTable *names)
{
    const bool elsewhere = embedded != NULL || mapi_get_binary(props, PID_ATTACH_DATA) != NULL;

    put_list(out, props, elsewhere ? mapi_find(props, PID_ATTACH_DATA) : NULL, embedded != NULL,
             names);
    if (embedded == NULL)
        return;
    put_uint(out, MAPI_OBJECT, sizeof(uint16_t));
    put_key(out, PID_ATTACH_DATA, names);
    put_uint(out, 1, sizeof(uint32_t));
    put_object(out, &TNEF_IID_MESSAGE, embedded);
}

/*
 * The attributes that stand for properties (MS-OXTNEF 2.3). They are for old readers: the
 * properties are written too, so an attribute that cannot hold its value is left out, or cut where
 * ytnef needs it.
 */

/* A set of properties that is being written, and where it belongs. */
typedef struct {
    const MapiMessage *message;
    const MapiAttachment *attachment; /* NULL for the message's own properties */
    const MapiProps *props;
    uint32_t codepage;
} Source;

static Rope *write_number(uint64_t value, size_t size)
{
    Rope *data = rope_new();

    put_uint(data, value, size);
    return data;
}

/* With its terminator; NULL if there is none or it does not fit the code page. */
static Rope *write_text(const char *text, uint32_t codepage)
{
    g_autoptr(GBytes) encoded = text != NULL ? charset_encode(codepage, text) : NULL;

    if (encoded == NULL)
        return NULL;
    Rope *data = rope_of_bytes(encoded);

    put_uint(data, 0, 1);
    return data;
}

/* Cuts a line that is too long before `tail`, its end. The code page is UTF-8 or the line ASCII. */
static Rope *write_line(const char *line, const char *tail, uint32_t codepage)
{
    const char *stem_end;

    if (strlen(line) < MAX_LINE_SIZE)
        return write_text(line, codepage);
    g_utf8_validate_len(line, MAX_LINE_SIZE - 1 - strlen(tail), &stem_end);
    g_autofree char *cut = g_strdup_printf("%.*s%s", (int)(stem_end - line), line, tail);

    return write_text(cut, codepage);
}

/* Never missing, since ytnef cannot save a file without one. */
static Rope *write_title(const Source *source)
{
    const char *name = mapi_get_text(source->props, PID_ATTACH_LONG_FILENAME);

    /* A reader makes the title the long name if there is none, so that must not be cut. */
    if (name == NULL) {
        if (source->attachment->embedded == NULL &&
            mapi_find(source->props, PID_ATTACH_LONG_FILENAME) == NULL)
            name = mapi_attachment_name(source->attachment);
        if (name == NULL || strlen(name) >= MAX_LINE_SIZE)
            name = "";
    }
    const char *dot = strrchr(name, '.');

    return write_line(name, dot != NULL && strlen(dot) <= MAX_EXTENSION ? dot : "",
                      source->codepage);
}

static Rope *write_string(const TnefAttribute *attribute, const Source *source)
{
    const char *text = mapi_get_text(source->props, attribute->key);

    if (attribute->id == TNEF_ATT_TITLE)
        return write_title(source);
    /* Without the attribute, ytnef turns to the property and stops if that is long. */
    if (text != NULL && attribute->key == PID_SUBJECT)
        return write_line(text, "", source->codepage);
    if (text != NULL && attribute->form == TNEF_FORM_CLASS)
        text = tnef_class_to_legacy(text);
    return write_text(text, source->codepage);
}

static Rope *write_binary(const TnefAttribute *attribute, const Source *source)
{
    GBytes *bytes = mapi_get_binary(source->props, attribute->key);

    if (bytes == NULL)
        return NULL;
    if (attribute->form == TNEF_FORM_BINARY)
        return rope_of_bytes(bytes);
    g_autofree char *hex = checksum_hex(g_bytes_get_data(bytes, NULL), g_bytes_get_size(bytes));
    g_autofree char *upper = g_ascii_strup(hex, -1);

    return write_text(upper, CODEPAGE_UTF8);
}

static Rope *write_date(const MapiProps *props, const MapiKey *key)
{
    int64_t unix_time;

    if (!mapi_get_time(props, key, &unix_time))
        return NULL;
    g_autoptr(GDateTime) date = g_date_time_new_from_unix_utc(unix_time);
    const int fields[] = {g_date_time_get_year(date),
                          g_date_time_get_month(date),
                          g_date_time_get_day_of_month(date),
                          g_date_time_get_hour(date),
                          g_date_time_get_minute(date),
                          g_date_time_get_second(date),
                          g_date_time_get_day_of_week(date) % DAYS_PER_WEEK};
    Rope *data = rope_new();

    for (size_t i = 0; i < G_N_ELEMENTS(fields); i++)
        put_uint(data, (uint64_t)fields[i], sizeof(uint16_t));
    return data;
}

static Rope *write_integer(const TnefAttribute *attribute, const MapiProps *props)
{
    const int64_t value = mapi_get_int(props, attribute->key, INT64_MIN);

    if (value == INT64_MIN)
        return NULL;
    switch (attribute->form) {
    case TNEF_FORM_BOOLEAN:
        return write_number(value != 0, sizeof(uint16_t));
    case TNEF_FORM_STATUS:
        return write_number(tnef_status_from_flags(value), sizeof(uint8_t));
    case TNEF_FORM_PRIORITY:
        return write_number((uint64_t)(TNEF_PRIORITY_LOW - CLAMP(value, 0, 2)), sizeof(uint16_t));
    default:
        return write_number((uint64_t)value, sizeof(uint32_t));
    }
}

/* Takes over both. As Outlook writes it: an even name, and an empty header at the end. */
static Rope *lay_out_sender(Rope *name, Rope *address)
{
    Rope *data = write_number(TNEF_ONE_OFF_SENDER, sizeof(uint16_t));

    put_uint(name, 0, rope_size(name) % 2);
    put_uint(data, 2 * SENDER_HEADER_SIZE + rope_size(name) + rope_size(address), sizeof(uint16_t));
    put_uint(data, rope_size(name), sizeof(uint16_t));
    put_uint(data, rope_size(address), sizeof(uint16_t));
    rope_append_rope(data, name);
    rope_append_rope(data, address);
    put_uint(data, 0, SENDER_HEADER_SIZE);
    return data;
}

/* Takes over both. */
static Rope *lay_out_counted(Rope *name, Rope *address)
{
    Rope *data = write_number(rope_size(name), sizeof(uint16_t));

    rope_append_rope(data, name);
    put_uint(data, rope_size(address), sizeof(uint16_t));
    rope_append_rope(data, address);
    return data;
}

static Rope *write_party(MapiRole role, const Source *source)
{
    g_autoptr(MapiParty) party = mapi_party_get(source->props, role);

    if (party == NULL || party->name == NULL || party->type == NULL || party->address == NULL)
        return NULL;
    g_autofree char *typed = g_strconcat(party->type, ":", party->address, NULL);
    g_autoptr(Rope) name = write_text(party->name, source->codepage);
    g_autoptr(Rope) address = write_text(typed, source->codepage);

    if (name == NULL || address == NULL)
        return NULL;
    return (role == MAPI_ROLE_SENDER ? lay_out_sender : lay_out_counted)(g_steal_pointer(&name),
                                                                         g_steal_pointer(&address));
}

static Rope *write_meeting_party(MapiRole role, const Source *source)
{
    return mapi_message_is(source->message, "IPM.Schedule.Meeting") ? write_party(role, source)
                                                                    : NULL;
}

static Rope *write_rendering(const MapiProps *props)
{
    const bool ole = mapi_get_int(props, PID_ATTACH_METHOD, 0) == MAPI_ATTACH_OLE;
    const bool mac = mapi_is_macbinary(props);
    Rope *data = write_number(ole ? TNEF_RENDER_OLE : TNEF_RENDER_FILE, sizeof(uint16_t));

    put_uint(data, (uint64_t)mapi_get_int(props, PID_RENDERING_POSITION, TNEF_NO_POSITION),
             sizeof(uint32_t));
    put_uint(data, UINT32_MAX, 2 * sizeof(uint16_t)); /* the client chooses width and height */
    put_uint(data, mac ? TNEF_RENDER_MAC_BINARY : 0, sizeof(uint32_t));
    return data;
}

static Rope *write_data(const TnefAttribute *attribute, const Source *source)
{
    switch (attribute->form) {
    case TNEF_FORM_STRING:
    case TNEF_FORM_CLASS:
        return write_string(attribute, source);
    case TNEF_FORM_HEX:
    case TNEF_FORM_BINARY:
        return write_binary(attribute, source);
    case TNEF_FORM_DATE:
        return write_date(source->props, attribute->key);
    case TNEF_FORM_INT32:
    case TNEF_FORM_BOOLEAN:
    case TNEF_FORM_STATUS:
    case TNEF_FORM_PRIORITY:
        return write_integer(attribute, source->props);
    case TNEF_FORM_SENDER:
        return write_party(MAPI_ROLE_SENDER, source);
    case TNEF_FORM_OWNER:
        return write_meeting_party(tnef_owner_role(source->message), source);
    case TNEF_FORM_SENT_FOR:
        return write_meeting_party(MAPI_ROLE_AUTHOR, source);
    case TNEF_FORM_RENDERING:
        return write_rendering(source->props);
    case TNEF_FORM_STRUCTURE:
        break;
    }
    return NULL;
}

static uint64_t max_size(const TnefAttribute *attribute)
{
    if (attribute->key == PID_ATTACH_DATA)
        return UINT64_MAX;
    if (attribute->key == PID_BODY)
        return MAX_BODY_SIZE;
    if (attribute->form == TNEF_FORM_STRING || attribute->form == TNEF_FORM_SENDER)
        return MAX_LINE_SIZE;
    return MAX_OTHER_SIZE;
}

/*
 * The data of an attribute that stands for properties, or NULL if they are absent or the attribute
 * cannot hold them. The caller owns the result.
 */
static Rope *write_attribute(const TnefAttribute *attribute, const Source *source)
{
    g_autoptr(Rope) data = write_data(attribute, source);

    return data != NULL && rope_size(data) <= max_size(attribute) ? g_steal_pointer(&data) : NULL;
}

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
    put_uint(out, tnef_attribute_find(id)->level, sizeof(uint8_t));
    put_uint(out, id, sizeof(uint32_t));
    put_uint(out, rope_size(data), sizeof(uint32_t));
    rope_append_rope(out, data);
    put_uint(out, sum, sizeof(uint16_t));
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

    put_uint(data, value, size);
    put_attribute(out, id, data);
}

/* Writes the attributes of the table from `first` up to the property list `stop`. */
static void put_legacy_attributes(Rope *out, uint32_t first, uint32_t stop, const Source *source)
{
    for (const TnefAttribute *row = tnef_attribute_find(first); row->id != stop; row++) {
        Rope *data = write_attribute(row, source);

        if (data != NULL)
            put_attribute(out, row->id, data);
    }
}

static void put_recipients(Rope *out, const GPtrArray *recipients, GHashTable *names)
{
    Rope *table = rope_new();

    put_uint(table, recipients->len, sizeof(uint32_t));
    for (guint i = 0; i < recipients->len; i++)
        put_props(table, recipients->pdata[i], names);
    put_list_attribute(out, TNEF_ATT_RECIPIENTS, table);
}

static void put_message(Rope *out, const Source *source, GHashTable *names)
{
    Rope *list = rope_new();

    put_uint(out, TNEF_SIGNATURE, sizeof(uint32_t));
    put_uint(out, LEGACY_KEY, sizeof(uint16_t));
    put_number_attribute(out, TNEF_ATT_VERSION, TNEF_VERSION, sizeof(uint32_t));
    put_number_attribute(out, TNEF_ATT_CODEPAGE, source->codepage, 2 * sizeof(uint32_t));
    put_legacy_attributes(out, TNEF_ATT_VERSION, TNEF_ATT_MESSAGE_PROPS, source);
    put_recipients(out, source->message->recipients, names);
    put_props(list, source->props, names);
    put_list_attribute(out, TNEF_ATT_MESSAGE_PROPS, list);
}

/* Takes over `embedded`. */
static void put_attachment(Rope *out, const Source *source, Rope *embedded, GHashTable *names)
{
    Rope *list = rope_new();

    put_legacy_attributes(out, TNEF_ATT_RENDERING, TNEF_ATT_ATTACHMENT_PROPS, source);
    put_attachment_props(list, source->props, embedded, names);
    put_list_attribute(out, TNEF_ATT_ATTACHMENT_PROPS, list);
}

/* Some readers take names and the subject from attributes alone, and print them undecoded. */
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
    g_autoptr(GHashTable) names = named_ids_new();
    g_autoptr(Rope) out = rope_new();
    Source source = {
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
