/*
 * Describes any input as a JSON tree: a mail's parts, the MAPI messages in them, and a journal
 * envelope.
 */
#include "inspect/inspect.h"

#include <math.h>
#include <string.h>

#include "charset/charset.h"
#include "import/import.h"
#include "import/locate.h"
#include "journal/read.h"
#include "mapi/message.h"
#include "mime/header.h"
#include "msg/msg.h"
#include "tnef/tnef.h"
#include "util/checksum.h"
#include "util/guard.h"
#include "util/limit.h"
#include "util/report.h"
#include "util/utc.h"

enum {
    MAX_HEX_BYTES = 1024
};

static json_t *take_string(char *text)
{
    json_t *string = text != NULL ? json_string(text) : json_null();

    g_free(text);
    return string;
}

/* Adds `size` and `sha256` to an object. */
static void add_digest(json_t *object, GBytes *bytes)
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

    add_digest(object, bytes);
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
    GBytes *content = mapi_attachment_data(attachment);
    json_t *object = json_pack("{s:s, s:s?}", "kind", attachment_kind(attachment), "name",
                               mapi_attachment_name(attachment));

    if (content != NULL)
        add_digest(object, content);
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

typedef struct {
    GPtrArray *warnings;
    GError *failure; /* a limit was passed */
} Inspector;

/* `text` may be NULL, or hold any bytes. */
static json_t *text_or_null(const char *text)
{
    g_autofree char *valid = text != NULL ? g_utf8_make_valid(text, -1) : NULL;

    return valid != NULL ? json_string(valid) : json_null();
}

/* Adds the fields of a TNEF stream or a .msg file to `object`. */
static bool add_container(json_t *object, GBytes *bytes, uint32_t codepage, GPtrArray *warnings,
                          GError **error)
{
    const bool tnef = tnef_has_signature(bytes);
    bool damaged = false;
    g_autoptr(MapiMessage) message = tnef ? tnef_read(bytes, codepage, &damaged, warnings, error)
                                          : msg_read(bytes, warnings, error);

    json_object_set_new(object, "format", json_string(tnef ? "tnef" : "msg"));
    json_object_set_new(object, "size", json_integer((json_int_t)g_bytes_get_size(bytes)));
    if (tnef)
        json_object_set_new(object, "damaged", json_boolean(damaged || message == NULL));
    json_object_set_new(object, "message",
                        message != NULL ? inspect_message(message) : json_null());
    return message != NULL;
}

/* An unreadable TNEF stream or .msg inside a mail is described, and is not an error. */
static json_t *describe_container(Inspector *inspector, GBytes *bytes, uint32_t codepage)
{
    g_autoptr(GError) error = NULL;
    json_t *object = json_object();

    if (inspector->failure != NULL ||
        add_container(object, bytes, codepage, inspector->warnings, &error))
        return object;
    json_object_set_new(object, "error", text_or_null(error->message));
    if (limit_is_error(error))
        inspector->failure = g_steal_pointer(&error);
    else
        report_warning(inspector->warnings, "%s", error->message);
    return object;
}

/* TNEF is known by its content here: an administrator wants to see even what is not converted. */
static json_t *describe_streams(Inspector *inspector, const MimePart *part, GBytes *content)
{
    json_t *streams = json_array();

    if (tnef_has_signature(content)) {
        json_array_append_new(streams,
                              describe_container(inspector, content, import_tnef_codepage(part)));
    } else if (import_is_body_text(part)) {
        g_autoptr(GPtrArray) blocks = import_find_uuencoded(content);

        for (guint i = 0; i < blocks->len; i++) {
            const UuBlock *block = blocks->pdata[i];

            if (tnef_has_signature(block->data))
                json_array_append_new(streams,
                                      describe_container(inspector, block->data, part->codepage));
        }
    }
    return streams;
}

static json_t *describe_headers(const MimePart *part)
{
    json_t *headers = json_array();

    for (guint i = 0; i < part->headers->len; i++) {
        const MimeHeader *header = &g_array_index(part->headers, MimeHeader, i);
        g_autofree char *name = mime_header_name(part, header);
        g_autofree char *value = mime_header_unfold(part, header);

        json_array_append_new(headers, json_pack("{s:o, s:o}", "name", text_or_null(name), "value",
                                                 text_or_null(value)));
    }
    return headers;
}

static json_t *describe_part(Inspector *inspector, const MimePart *part)
{
    g_autofree char *filename = mime_header_filename(part);
    g_autofree char *subject = mime_header_text(part, "Subject");
    json_t *object = json_pack("{s:o, s:o, s:o, s:o}", "type", text_or_null(part->type), "filename",
                               text_or_null(filename), "subject", text_or_null(subject), "headers",
                               describe_headers(part));
    json_t *children = json_array();

    if (part->kind == MIME_PART_LEAF) {
        g_autoptr(GBytes) content = mime_part_decode(part);

        add_digest(object, content);
        json_object_set_new(object, "tnef", describe_streams(inspector, part, content));
    }
    for (guint i = 0; i < part->children->len; i++)
        json_array_append_new(children, describe_part(inspector, part->children->pdata[i]));
    json_object_set_new(object, "parts", children);
    return object;
}

static json_t *describe_journal_recipients(const GPtrArray *recipients)
{
    json_t *list = json_array();

    for (guint i = 0; i < recipients->len; i++) {
        const MailscribeRecipientLine *recipient = recipients->pdata[i];

        json_array_append_new(list, json_pack("{s:o, s:o, s:o, s:o}", "type",
                                              text_or_null(recipient->type), "address",
                                              text_or_null(recipient->address), "redirection",
                                              text_or_null(recipient->redirection), "original",
                                              text_or_null(recipient->original)));
    }
    return list;
}

static json_t *describe_journal(Inspector *inspector, const MimePart *mail)
{
    g_autoptr(JournalRecord) record = journal_read(mail, inspector->warnings);

    if (record == NULL)
        return json_null();
    g_autofree char *imported = period_format_time(record->imported);
    const struct {
        const char *name;
        const char *value;
    } lines[] = {{"sender", record->sender},   {"on_behalf_of", record->on_behalf_of},
                 {"subject", record->subject}, {"message_id", record->message_id},
                 {"label", record->label},     {"mailbox", record->mailbox},
                 {"sent", record->sent},       {"received", record->received},
                 {"imported", imported},       {"envelope_source", record->envelope_source}};
    json_t *object = json_object();

    for (size_t i = 0; i < G_N_ELEMENTS(lines); i++)
        json_object_set_new(object, lines[i].name, text_or_null(lines[i].value));
    json_object_set_new(object, "recipients", describe_journal_recipients(record->recipients));
    json_object_set_new(object, "msg",
                        record->msg != NULL
                            ? describe_container(inspector, record->msg, CODEPAGE_UNKNOWN)
                            : json_null());
    return object;
}

static bool add_mail(json_t *object, GBytes *bytes, GPtrArray *warnings, GError **error)
{
    g_autoptr(MimePart) mail = mime_scan(bytes, error);
    Inspector inspector = {.warnings = warnings};

    if (mail == NULL)
        return false;
    json_object_set_new(object, "format", json_string("mime"));
    json_object_set_new(object, "size", json_integer((json_int_t)g_bytes_get_size(bytes)));
    json_object_set_new(object, "journal", describe_journal(&inspector, mail));
    json_object_set_new(object, "mime", describe_part(&inspector, mail));
    if (inspector.failure == NULL)
        return true;
    g_propagate_error(error, inspector.failure);
    return false;
}

static int append_json(const char *data, size_t size, void *text)
{
    g_string_append_len(text, data, (gssize)size);
    return 0;
}

/* The JSON is ASCII, so it reads the same in any terminal and locale. */
static char *as_json(json_t *description, const GPtrArray *warnings)
{
    GString *text = g_string_new(NULL);
    json_t *list = json_array();

    for (guint i = 0; i < warnings->len; i++)
        json_array_append_new(list, text_or_null(warnings->pdata[i]));
    json_object_set_new(description, "warnings", list);
    json_dump_callback(description, append_json, text, JSON_INDENT(2) | JSON_ENSURE_ASCII);
    g_string_append_c(text, '\n');
    return g_string_free(text, FALSE);
}

char *mailscribe_inspect(GBytes *input, MailscribeInspectStyle style, GPtrArray *warnings,
                         GError **error)
{
    if (!GUARD(input != NULL, error) || !GUARD(style <= MAILSCRIBE_INSPECT_JSON, error))
        return NULL;
    g_autoptr(json_t) description = json_object();
    g_autoptr(GPtrArray) own = g_ptr_array_new_with_free_func(g_free);
    const bool described = mailscribe_detect(input) == MAILSCRIBE_FORMAT_MIME
                               ? add_mail(description, input, own, error)
                               : add_container(description, input, CODEPAGE_UNKNOWN, own, error);

    for (guint i = 0; i < own->len; i++)
        report_warning(warnings, "%s", (const char *)own->pdata[i]);
    if (!described)
        return NULL;
    return style == MAILSCRIBE_INSPECT_JSON ? as_json(description, own)
                                            : inspect_as_text(description);
}
