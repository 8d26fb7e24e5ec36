/* Describes any input: a mail's parts, the messages in them, and a journal envelope. */
#include "inspect/inspect.h"

#include "charset/charset.h"
#include "import/import.h"
#include "import/locate.h"
#include "journal/read.h"
#include "mime/header.h"
#include "msg/msg.h"
#include "tnef/tnef.h"
#include "util/guard.h"
#include "util/limit.h"
#include "util/report.h"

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

        inspect_add_digest(object, content);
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
    const struct {
        const char *name;
        const char *value;
    } lines[] = {{"sender", record->sender},   {"on_behalf_of", record->on_behalf_of},
                 {"subject", record->subject}, {"message_id", record->message_id},
                 {"label", record->label},     {"mailbox", record->mailbox},
                 {"sent", record->sent},       {"received", record->received}};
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
