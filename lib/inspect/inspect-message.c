/* Describes a MAPI message. See inspect.h. */
#include <math.h>
#include <string.h>

#include "inspect/inspect.h"
#include "mapi/message.h"
#include "util/checksum.h"

enum {
    MAX_HEX_BYTES = 1024
};

static json_t *take_string(char *text)
{
    json_t *string = text != NULL ? json_string(text) : json_null();

    g_free(text);
    return string;
}

void inspect_add_digest(json_t *object, GBytes *bytes)
{
    uint8_t digest[SHA256_SIZE];

    checksum_sha256(g_bytes_get_data(bytes, NULL), g_bytes_get_size(bytes), digest);
    json_object_set_new(object, "size", json_integer((json_int_t)g_bytes_get_size(bytes)));
    json_object_set_new(object, "sha256", take_string(checksum_hex(digest, sizeof digest)));
}

static const char *type_name(MapiType type)
{
    static const struct {
        MapiType type;
        const char *name;
    } names[] = {{MAPI_INT16, "int16"},     {MAPI_INT32, "int32"},   {MAPI_INT64, "int64"},
                 {MAPI_FLOAT, "float"},     {MAPI_DOUBLE, "double"}, {MAPI_CURRENCY, "currency"},
                 {MAPI_APPTIME, "apptime"}, {MAPI_ERROR, "error"},   {MAPI_BOOLEAN, "boolean"},
                 {MAPI_OBJECT, "object"},   {MAPI_STRING, "string"}, {MAPI_TIME, "time"},
                 {MAPI_GUID, "guid"}};

    for (size_t i = 0; i < G_N_ELEMENTS(names); i++) {
        if (names[i].type == type)
            return names[i].name;
    }
    return "binary";
}

static json_t *describe_bytes(GBytes *bytes)
{
    json_t *object = json_object();
    const size_t size = g_bytes_get_size(bytes);

    inspect_add_digest(object, bytes);
    if (size <= MAX_HEX_BYTES)
        json_object_set_new(object, "hex",
                            take_string(checksum_hex(g_bytes_get_data(bytes, NULL), size)));
    return object;
}

/* JSON has no infinity and no NaN. */
static json_t *describe_real(MapiType type, uint64_t bits)
{
    const uint32_t narrow_bits = (uint32_t)bits;
    float narrow;
    double wide;

    memcpy(&narrow, &narrow_bits, sizeof narrow);
    memcpy(&wide, &bits, sizeof wide);
    if (type == MAPI_FLOAT)
        wide = narrow;
    return isfinite(wide) ? json_real(wide) : json_null();
}

static json_t *describe_time(uint64_t filetime)
{
    g_autoptr(GDateTime) date = g_date_time_new_from_unix_utc(mapi_time_to_unix(filetime));

    return take_string(date != NULL ? g_date_time_format_iso8601(date) : NULL);
}

static json_t *describe_value(MapiType type, const MapiValue *value)
{
    switch (type) {
    case MAPI_STRING:
        return json_string(value->string);
    case MAPI_BOOLEAN:
        return json_boolean(value->bits != 0);
    case MAPI_INT16:
        return json_integer((int16_t)value->bits);
    case MAPI_INT32:
        return json_integer((int32_t)value->bits);
    case MAPI_INT64:
    case MAPI_CURRENCY:
    case MAPI_ERROR:
        return json_integer((json_int_t)value->bits);
    case MAPI_FLOAT:
    case MAPI_DOUBLE:
    case MAPI_APPTIME:
        return describe_real(type, value->bits);
    case MAPI_TIME:
        return describe_time(value->bits);
    default:
        if (type == MAPI_GUID && g_bytes_get_size(value->bytes) == MAPI_GUID_SIZE)
            return take_string(mapi_guid_text(g_bytes_get_data(value->bytes, NULL)));
        return describe_bytes(value->bytes);
    }
}

static json_t *describe_property(const MapiProp *prop)
{
    const MapiKey *key = &prop->key;
    json_t *value = prop->multiple ? json_array() : describe_value(prop->type, prop->values);

    for (size_t i = 0; prop->multiple && i < prop->count; i++)
        json_array_append_new(value, describe_value(prop->type, &prop->values[i]));
    return json_pack("{s:s?, s:o, s:o, s:s, s:o?}", "name",
                     key->name != NULL ? key->name : mapi_key_label(key), "id",
                     take_string(key->name == NULL ? g_strdup_printf("0x%04X", key->id) : NULL),
                     "set", take_string(key->set != NULL ? mapi_guid_text(key->set) : NULL), "type",
                     type_name(prop->type), "value", value);
}

static void add_properties(json_t *object, const MapiProps *props)
{
    json_t *list = json_array();

    for (size_t i = 0; i < mapi_props_count(props); i++)
        json_array_append_new(list, describe_property(mapi_props_at(props, i)));
    json_object_set_new(object, "properties", list);
}

static json_t *describe_recipient(const MapiProps *props)
{
    static const char *const types[] = {"originator", "to", "cc", "bcc"};
    static const MapiParty nobody;
    g_autoptr(MapiParty) known = mapi_party_get(props, MAPI_ROLE_RECIPIENT);
    const MapiParty *party = known != NULL ? known : &nobody;
    json_t *object =
        json_pack("{s:s, s:s?, s:s?}", "type", types[mapi_recipient_type(props)], "name",
                  party->name, "address", party->smtp != NULL ? party->smtp : party->address);

    add_properties(object, props);
    return object;
}

static const char *attachment_kind(const MapiAttachment *attachment)
{
    const int64_t method = mapi_get_int(attachment->props, PID_ATTACH_METHOD, MAPI_ATTACH_BY_VALUE);

    if (attachment->embedded != NULL)
        return "message";
    if (method == MAPI_ATTACH_OLE || mapi_get_object(attachment->props, PID_ATTACH_DATA) != NULL)
        return "object";
    if (method == MAPI_ATTACH_BY_VALUE ||
        mapi_get_binary(attachment->props, PID_ATTACH_DATA) != NULL)
        return "file";
    return "reference";
}

static json_t *describe_attachment(const MapiAttachment *attachment)
{
    GBytes *storage = mapi_get_object(attachment->props, PID_ATTACH_DATA);
    GBytes *content =
        storage != NULL ? storage : mapi_get_binary(attachment->props, PID_ATTACH_DATA);
    json_t *object = json_pack("{s:s, s:s?}", "kind", attachment_kind(attachment), "name",
                               mapi_attachment_name(attachment));

    if (content != NULL)
        inspect_add_digest(object, content);
    add_properties(object, attachment->props);
    if (attachment->embedded != NULL)
        json_object_set_new(object, "message", inspect_message(attachment->embedded));
    return object;
}

json_t *inspect_message(const MapiMessage *message)
{
    json_t *object = json_pack("{s:s, s:o}", "class", mapi_message_class(message), "subject",
                               take_string(mapi_message_subject(message)));
    json_t *recipients = json_array();
    json_t *attachments = json_array();

    for (guint i = 0; i < message->recipients->len; i++)
        json_array_append_new(recipients, describe_recipient(message->recipients->pdata[i]));
    for (guint i = 0; i < message->attachments->len; i++)
        json_array_append_new(attachments, describe_attachment(message->attachments->pdata[i]));
    add_properties(object, message->props);
    json_object_set_new(object, "recipients", recipients);
    json_object_set_new(object, "attachments", attachments);
    return object;
}
