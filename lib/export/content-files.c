/* Attachments into files. See private.h. */
#include <string.h>

#include "charset/charset.h"
#include "export/private.h"
#include "import/import.h"
#include "mime/filetype.h"
#include "tnef/tnef.h"
#include "util/limit.h"
#include "util/report.h"
#include "util/text.h"

enum {
    CHARSET_SAMPLE = 64 * 1024,
    MAX_UTF8_SEQUENCE = 4
};

/* Without a label, clients show UTF-8 text as Western. */
static const char *evident_charset(GBytes *data)
{
    size_t size;
    const char *text = g_bytes_get_data(data, &size);
    const size_t sample = MIN(size, (size_t)CHARSET_SAMPLE);
    const char *end;

    if (text_is_ascii(text, sample))
        return NULL;
    if (size >= 2 && (memcmp(text, "\xFF\xFE", 2) == 0 || memcmp(text, "\xFE\xFF", 2) == 0))
        return "utf-16";
    if (g_utf8_validate_len(text, sample, &end) ||
        (sample < size && text + sample - end < MAX_UTF8_SEQUENCE))
        return "utf-8";
    return NULL;
}

static void add_other_name(ContentFile *file, const char *name)
{
    if (name == NULL || text_equal(name, file->name))
        return;
    if (file->other_names == NULL)
        file->other_names = g_ptr_array_new_with_free_func(g_free);
    g_ptr_array_add(file->other_names, g_strdup(name));
}

ContentFile *content_file_new(const char *name, const char *declared_type, GBytes *data,
                              unsigned number)
{
    ContentFile *file = g_new0(ContentFile, 1);

    file->name = filetype_safe_name(name);
    file->type = filetype_choose(declared_type, file->name, data);
    file->data = g_bytes_ref(data);
    if (file->name == NULL)
        file->name = g_strdup_printf(
            "%s%03u.%s", text_has_prefix(file->type, "image/") ? "image" : "attachment", number,
            text_equal(declared_type, "message/rfc822") ? "eml" : filetype_extension(file->type));
    if (text_has_prefix(file->type, "text/"))
        file->charset = evident_charset(data);
    add_other_name(file, name);
    return file;
}

static unsigned next_number(const ContentBuilder *builder)
{
    return builder->content->files->len + 1;
}

bool content_add_file(ContentBuilder *builder, ContentFile *file, GError **error)
{
    g_ptr_array_add(builder->content->files, file);
    return limit_check(LIMIT_ATTACHMENTS, ++builder->job->files, error);
}

char *content_titled_name(const char *title, const char *fallback, const char *extension)
{
    g_autofree char *stem = g_strdelimit(g_strdup(title != NULL ? title : ""), "/\\", '_');
    g_autofree char *safe = filetype_safe_name(stem);
    const char *dot = safe != NULL ? strrchr(safe, '.') : NULL;

    if (dot != NULL && text_equal(dot + 1, extension))
        return g_steal_pointer(&safe);
    g_autofree char *name = g_strconcat(safe != NULL ? safe : fallback, ".", extension, NULL);

    return filetype_safe_name(name);
}

/* An object's own name is a file's; that of its attachment is a caption, such as "Picture". */
static char *object_name(const OleFile *object, const char *caption, unsigned number)
{
    const char *name = !text_is_blank(object->name) ? object->name : caption;
    g_autofree char *fallback =
        g_strdup_printf("%s%03u", object->is_picture ? "image" : "attachment", number);

    if (object->extension == NULL)
        return g_strdup(name);
    return content_titled_name(object->is_picture ? object->name : name, fallback,
                               object->extension);
}

ContentFile *content_add_object(ContentBuilder *builder, const OleFile *object, const char *name,
                                GError **error)
{
    g_autofree char *chosen = object_name(object, name, next_number(builder));
    ContentFile *file = content_file_new(chosen, NULL, object->data, next_number(builder));

    add_other_name(file, object->name);
    if (object->is_picture)
        g_hash_table_add(builder->pictures, file);
    if (!content_add_file(builder, file, error))
        return NULL;
    if (object->preview == NULL)
        return file;
    ContentFile *preview = content_add_object(builder, object->preview, name, error);

    return preview == NULL || object->preview->is_picture ? preview : file;
}

static void add_details(ContentBuilder *builder, const MapiAttachment *attachment,
                        ContentFile *file)
{
    const char *id = mapi_get_text(attachment->props, PID_ATTACH_CONTENT_ID);
    const char *charset = mapi_get_text(attachment->props, PID_TEXT_ATTACHMENT_CHARSET);

    if (id != NULL)
        file->content_id = g_strstrip(g_strdelimit(text_one_line(id), "<>", ' '));
    file->location = g_strdup(mapi_get_text(attachment->props, PID_ATTACH_CONTENT_LOCATION));
    if (!mapi_get_time(attachment->props, PID_CREATION_TIME, &file->created))
        file->created = 0;
    if (!mapi_get_time(attachment->props, PID_LAST_MODIFICATION_TIME, &file->modified))
        file->modified = 0;
    if (text_has_prefix(file->type, "text/") && charset_codepage(charset) != CODEPAGE_UNKNOWN)
        file->charset = charset_name(charset_codepage(charset));
    g_hash_table_insert(builder->file_of, (gpointer)attachment, file);
}

static ContentFile *file_of_message(ContentBuilder *builder, const MapiAttachment *attachment,
                                    GError **error)
{
    Content *content =
        content_of_message(builder->job, attachment->embedded, NULL, builder->damaged, error);

    if (content == NULL)
        return NULL;
    ContentFile *item = content_take_item(content, attachment->embedded);

    builder->content->incomplete |= content->incomplete;
    if (item != NULL) {
        content_free(content);
        return item;
    }
    g_autofree char *subject = mapi_message_subject(attachment->embedded);
    const char *title = text_is_blank(subject) ? mapi_attachment_name(attachment) : subject;
    ContentFile *file = g_new0(ContentFile, 1);

    content->headers = headers_of_message(attachment->embedded, HEADERS_WITHOUT_BCC);
    file->name = content_titled_name(title, "message", "eml");
    file->type = g_strdup("message/rfc822");
    file->message = content;
    return file;
}

static const char *reference_of(const MapiAttachment *attachment)
{
    const char *path = mapi_get_text(attachment->props, PID_ATTACH_LONG_PATHNAME);

    return path != NULL ? path : mapi_get_text(attachment->props, PID_ATTACH_PATHNAME);
}

static bool is_reference(const MapiAttachment *attachment)
{
    const int64_t method = mapi_get_int(attachment->props, PID_ATTACH_METHOD, MAPI_ATTACH_BY_VALUE);

    return (method >= MAPI_ATTACH_BY_REFERENCE && method <= MAPI_ATTACH_BY_REFERENCE_ONLY) ||
           method == MAPI_ATTACH_BY_WEB_REFERENCE;
}

/* Plain text, since a shortcut file to a share would have the reader's machine log in there. */
static ContentFile *file_of_reference(const MapiAttachment *attachment)
{
    const char *name = mapi_attachment_name(attachment);
    const char *path = reference_of(attachment);
    g_autofree char *file_name = text_one_line(name != NULL ? name : "a file");
    g_autofree char *place = text_one_line(path != NULL ? path : "(no location was given)");
    char *note = g_strdup_printf("The sender attached a link to %s, not the file itself:\r\n%s\r\n",
                                 file_name, place);
    g_autoptr(GBytes) data = g_bytes_new_take(note, strlen(note));
    g_autofree char *title = name != NULL ? g_strconcat("Link to ", name, NULL) : NULL;
    g_autofree char *note_name = content_titled_name(title, "Link", "txt");

    return content_file_new(note_name, "text/plain", data, 0);
}

/* NULL leaves the invention of a name to content_file_new. */
static char *name_of(const MapiAttachment *attachment, unsigned number)
{
    const char *name = mapi_attachment_name(attachment);
    const char *extension = mapi_get_text(attachment->props, PID_ATTACH_EXTENSION);

    if (name != NULL || extension == NULL)
        return g_strdup(name);
    return g_strdup_printf("attachment%03u.%s", number, extension + (*extension == '.'));
}

/* The display name is left out: it is a caption, such as "Invoice from example.com". */
static void add_other_names(ContentFile *file, const MapiAttachment *attachment)
{
    const char *extension = mapi_get_text(attachment->props, PID_ATTACH_EXTENSION);
    g_autofree char *dotted = extension != NULL ? g_strconcat(".", extension, NULL) : NULL;

    add_other_name(file, dotted);
    add_other_name(file, mapi_get_text(attachment->props, PID_ATTACH_FILENAME));
    add_other_name(file, mapi_get_text(attachment->props, PID_ATTACH_TRANSPORT_NAME));
}

static bool add_data(ContentBuilder *builder, const MapiAttachment *attachment, GBytes *data,
                     GError **error)
{
    g_autoptr(OleFile) fork =
        mapi_is_macbinary(attachment->props) ? ole_unwrap_macbinary(data) : NULL;
    g_autofree char *name = name_of(attachment, next_number(builder));
    const char *type = mapi_get_text(attachment->props, PID_ATTACH_MIME_TAG);

    if (fork != NULL)
        data = fork->data;
    if (tnef_has_signature(data))
        return content_add_tnef(builder, data, name, type, error);
    ContentFile *file = content_file_new(name == NULL && fork != NULL ? fork->name : name, type,
                                         data, next_number(builder));

    file->dataless = mapi_find(attachment->props, PID_ATTACH_DATA) == NULL;
    file->transport_name = g_strdup(mapi_get_text(attachment->props, PID_ATTACH_TRANSPORT_NAME));
    add_other_names(file, attachment);
    add_other_name(file, fork != NULL ? fork->name : NULL);
    add_details(builder, attachment, file);
    return content_add_file(builder, file, error);
}

static bool add_ole(ContentBuilder *builder, const MapiAttachment *attachment, GBytes *data,
                    GError **error)
{
    g_autoptr(OleFile) object = ole_unwrap(data, mapi_ansi_codepage(builder->message->props),
                                           builder->job->warnings, error);

    if (object == NULL)
        return false;
    if (tnef_has_signature(object->data))
        return content_add_tnef(builder, object->data, object->name, NULL, error);
    GBytes *rendering = mapi_get_binary(attachment->props, PID_ATTACH_RENDERING);

    if (ole_needs_preview(object) && rendering != NULL) {
        object->preview = ole_picture(rendering, builder->job->warnings, error);
        if (object->preview == NULL)
            return false;
        if (object->preview->extension == NULL)
            g_clear_pointer(&object->preview, ole_file_free);
    }
    ContentFile *file =
        content_add_object(builder, object, mapi_attachment_name(attachment), error);

    if (file != NULL)
        add_details(builder, attachment, file);
    return file != NULL;
}

static bool add_attachment(ContentBuilder *builder, const MapiAttachment *attachment,
                           GError **error)
{
    GBytes *object = mapi_get_object(attachment->props, PID_ATTACH_DATA);
    GBytes *data = mapi_attachment_data(attachment);
    const bool empty = data == NULL || g_bytes_get_size(data) == 0;

    if (import_is_nested_tnef(attachment))
        return content_add_nested(builder, attachment->embedded, builder->damaged, error) != NULL;
    if (attachment->embedded != NULL || (empty && is_reference(attachment))) {
        ContentFile *file = attachment->embedded != NULL
                                ? file_of_message(builder, attachment, error)
                                : file_of_reference(attachment);

        if (file != NULL)
            add_details(builder, attachment, file);
        return file != NULL && content_add_file(builder, file, error);
    }
    if (!empty && (object != NULL ||
                   mapi_get_int(attachment->props, PID_ATTACH_METHOD, 0) == MAPI_ATTACH_OLE))
        return add_ole(builder, attachment, data, error);
    if (data != NULL)
        return add_data(builder, attachment, data, error);
    /* An empty file would pass for the one that was lost. */
    if (builder->damaged) {
        const char *name = mapi_attachment_name(attachment);

        report_warning(builder->job->warnings, "the data of the attachment %s is lost",
                       name != NULL ? name : "without a name");
        return true;
    }
    g_autoptr(GBytes) nothing = g_bytes_new_static("", 0);

    return add_data(builder, attachment, nothing, error);
}

bool content_add_attachments(ContentBuilder *builder, GError **error)
{
    const GPtrArray *attachments = builder->message->attachments;

    for (guint i = 0; i < attachments->len; i++) {
        if (!g_hash_table_contains(builder->absorbed, attachments->pdata[i]) &&
            !add_attachment(builder, attachments->pdata[i], error))
            return false;
    }
    return true;
}
