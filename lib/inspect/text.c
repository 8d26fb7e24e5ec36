/* Lays a description out for people. Every line passes through add_line. See inspect.h. */
#include <mailscribe/core.h>
#include <string.h>

#include "inspect/inspect.h"
#include "util/text.h"

enum {
    INDENT = 2,
    MAX_CHARACTERS = 120, /* of one value; the JSON has all of it */
    MAX_HEX_DIGITS = 48,
    MAX_VALUES = 20
};

static void add_message(GString *out, int depth, const json_t *message);

G_GNUC_PRINTF(3, 4) static void add_line(GString *out, int depth, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    g_autofree char *line = g_strdup_vprintf(format, arguments);
    va_end(arguments);
    g_autofree char *printable = text_printable(g_strchomp(line));

    g_string_append_printf(out, "%*s%s\n", depth * INDENT, "", printable);
}

/* Empty if the field is null or missing. */
static const char *field(const json_t *object, const char *name)
{
    const char *text = json_string_value(json_object_get(object, name));

    return text != NULL ? text : "";
}

static json_int_t size_of(const json_t *object)
{
    return json_integer_value(json_object_get(object, "size"));
}

static void append_string(GString *text, const char *value, const char *quote)
{
    const glong length = g_utf8_strlen(value, -1);
    const char *end = g_utf8_offset_to_pointer(value, MIN(length, MAX_CHARACTERS));

    g_string_append_printf(text, "%s%.*s%s", quote, (int)(end - value), value, quote);
    if (*end != '\0')
        g_string_append_printf(text, "... (%ld characters)", length);
}

static void append_bytes(GString *text, const json_t *value)
{
    const char *hex = field(value, "hex");

    g_string_append_printf(text, "%" JSON_INTEGER_FORMAT " bytes", size_of(value));
    if (*hex != '\0')
        g_string_append_printf(text, " %.*s%s", MAX_HEX_DIGITS, hex,
                               strlen(hex) > MAX_HEX_DIGITS ? "..." : "");
}

static void append_value(GString *text, const json_t *value, const char *quote)
{
    const size_t count = json_array_size(value);

    if (json_is_array(value)) {
        g_string_append_c(text, '[');
        for (size_t i = 0; i < MIN(count, (size_t)MAX_VALUES); i++) {
            g_string_append(text, i > 0 ? ", " : "");
            append_value(text, json_array_get(value, i), quote);
        }
        if (count > MAX_VALUES)
            g_string_append_printf(text, ", ... (%zu values)", count);
        g_string_append_c(text, ']');
    } else if (json_is_string(value)) {
        append_string(text, json_string_value(value), quote);
    } else if (json_is_object(value)) {
        append_bytes(text, value);
    } else if (json_is_integer(value)) {
        g_string_append_printf(text, "%" JSON_INTEGER_FORMAT, json_integer_value(value));
    } else if (json_is_real(value)) {
        g_string_append_printf(text, "%.15g", json_real_value(value));
    } else {
        g_string_append(text, json_is_null(value)   ? "out of range"
                              : json_is_true(value) ? "true"
                                                    : "false");
    }
}

static void add_property(GString *out, int depth, const json_t *property)
{
    const char *name = field(property, "name");
    const char *id = field(property, "id");
    const char *set = field(property, "set");
    const char *type = field(property, "type");
    g_autoptr(GString) text = g_string_new(NULL);

    /* A Microsoft property name is unique; any other key is shown with its property set. */
    if (*set != '\0' && (*name == '\0' || *id == '\0'))
        g_string_append_printf(text, "{%s} ", set);
    g_string_append_printf(text, "%s (%s): ", *name != '\0' ? name : id, type);
    append_value(text, json_object_get(property, "value"), strcmp(type, "string") == 0 ? "\"" : "");
    add_line(out, depth, "%s", text->str);
}

typedef void (*AddItem)(GString *out, int depth, const json_t *item);

static void add_each(GString *out, int depth, const json_t *object, const char *name, AddItem add)
{
    const json_t *list = json_object_get(object, name);

    for (size_t i = 0; i < json_array_size(list); i++)
        add(out, depth, json_array_get(list, i));
}

static void add_recipient(GString *out, int depth, const json_t *recipient)
{
    add_line(out, depth, "Recipient (%s): %s <%s>", field(recipient, "type"),
             field(recipient, "name"), field(recipient, "address"));
    add_each(out, depth + 1, recipient, "properties", add_property);
}

static void add_attachment(GString *out, int depth, const json_t *attachment)
{
    if (json_object_get(attachment, "size") != NULL)
        add_line(out, depth, "Attachment (%s, %" JSON_INTEGER_FORMAT " bytes): %s",
                 field(attachment, "kind"), size_of(attachment), field(attachment, "name"));
    else
        add_line(out, depth, "Attachment (%s): %s", field(attachment, "kind"),
                 field(attachment, "name"));
    add_each(out, depth + 1, attachment, "properties", add_property);
    add_message(out, depth + 1, json_object_get(attachment, "message"));
}

static void add_message(GString *out, int depth, const json_t *message)
{
    if (!json_is_object(message))
        return;
    add_line(out, depth, "Message (%s): %s", field(message, "class"), field(message, "subject"));
    add_each(out, depth + 1, message, "properties", add_property);
    add_each(out, depth + 1, message, "recipients", add_recipient);
    add_each(out, depth + 1, message, "attachments", add_attachment);
}

static void add_container(GString *out, int depth, const json_t *container)
{
    const char *error = field(container, "error");

    add_line(out, depth, "%s, %" JSON_INTEGER_FORMAT " bytes%s%s%s",
             strcmp(field(container, "format"), "tnef") == 0 ? "TNEF" : "Outlook .msg",
             size_of(container),
             json_is_true(json_object_get(container, "damaged")) ? ", damaged" : "",
             *error != '\0' ? ": " : "", error);
    add_message(out, depth + 1, json_object_get(container, "message"));
}

/* Lists only the headers that identify a mail; the rest can be read in the mail itself. */
static void add_header(GString *out, int depth, const json_t *header)
{
    static const char *const listed[] = {
        "From", "To", "Cc", "Date", "Message-ID", "Content-ID", "X-Mailscribe-TNEF"};

    for (size_t i = 0; i < G_N_ELEMENTS(listed); i++) {
        if (g_ascii_strcasecmp(field(header, "name"), listed[i]) == 0)
            add_line(out, depth, "%s: %s", listed[i], field(header, "value"));
    }
}

static void add_part(GString *out, int depth, const json_t *part)
{
    g_autoptr(GString) title = g_string_new(field(part, "type"));

    if (json_object_get(part, "size") != NULL)
        g_string_append_printf(title, ", %" JSON_INTEGER_FORMAT " bytes", size_of(part));
    if (*field(part, "filename") != '\0')
        g_string_append_printf(title, ": %s", field(part, "filename"));
    add_line(out, depth, "%s", title->str);
    add_each(out, depth + 1, part, "headers", add_header);
    if (*field(part, "subject") != '\0')
        add_line(out, depth + 1, "Subject: %s", field(part, "subject"));
    add_each(out, depth + 1, part, "tnef", add_container);
    add_each(out, depth + 1, part, "parts", add_part);
}

static void add_journal_recipient(GString *out, int depth, const json_t *recipient)
{
    const char *redirection = field(recipient, "redirection");

    if (*redirection != '\0')
        add_line(out, depth, "%s: %s, %s: %s", field(recipient, "type"),
                 field(recipient, "address"), redirection, field(recipient, "original"));
    else
        add_line(out, depth, "%s: %s", field(recipient, "type"), field(recipient, "address"));
}

static void add_journal(GString *out, const json_t *journal)
{
    static const char *const lines[][2] = {
        {"sender", "Sender"},     {"on_behalf_of", "On-Behalf-Of"},
        {"subject", "Subject"},   {"message_id", "Message-ID"},
        {"label", "Label"},       {"mailbox", "Mailbox"},
        {"sent", "SentUtc"},      {"received", "ReceivedUtc"},
        {"imported", "Imported"}, {"envelope_source", "Envelope source"}};

    add_line(out, 0, "Journal envelope");
    for (size_t i = 0; i < G_N_ELEMENTS(lines); i++) {
        if (*field(journal, lines[i][0]) != '\0')
            add_line(out, 1, "%s: %s", lines[i][1], field(journal, lines[i][0]));
    }
    add_each(out, 1, journal, "recipients", add_journal_recipient);
}

char *inspect_as_text(const json_t *description)
{
    const json_t *mime = json_object_get(description, "mime");
    const json_t *journal = json_object_get(description, "journal");
    const json_t *msg = json_object_get(journal, "msg");
    GString *out = g_string_new(NULL);

    if (json_is_object(journal))
        add_journal(out, journal);
    if (mime != NULL)
        add_part(out, 0, mime);
    else
        add_container(out, 0, description);
    if (json_is_object(msg))
        add_container(out, 0, msg);
    return g_string_free(out, FALSE);
}
