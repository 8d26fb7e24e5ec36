/* See content.h. */
#include <string.h>

#include "charset/charset.h"
#include "export/private.h"
#include "html/html.h"
#include "import/import.h"
#include "import/merge.h"
#include "tnef/tnef.h"
#include "util/limit.h"
#include "util/report.h"
#include "util/text.h"

void content_file_free(ContentFile *file)
{
    if (file == NULL)
        return;
    g_free(file->name);
    g_free(file->transport_name);
    g_free(file->type);
    g_bytes_unref(file->data);
    content_free(file->message);
    g_free(file->content_id);
    g_clear_pointer(&file->other_names, g_ptr_array_unref);
    g_free(file->location);
    g_free(file);
}

void content_free(Content *content)
{
    if (content == NULL)
        return;
    g_clear_pointer(&content->headers, g_ptr_array_unref);
    import_body_clear(&content->body);
    g_free(content->notice);
    g_free(content->description);
    content_file_free(content->calendar);
    g_ptr_array_unref(content->files);
    g_ptr_array_unref(content->nested);
    g_clear_pointer(&content->signed_mail, mime_part_free);
    content_file_free(content->smime_object);
    g_free(content);
}

bool content_is_empty(const Content *content)
{
    return content->body.text == NULL && content->notice == NULL && content->calendar == NULL &&
           content->files->len == 0 && content->nested->len == 0 && content->signed_mail == NULL &&
           content->smime_object == NULL;
}

void content_drop_file(Content *content, guint index)
{
    if (content->item == content->files->pdata[index])
        content->item = NULL;
    g_ptr_array_remove_index(content->files, index);
}

void content_drop_calendar(Content *content)
{
    if (content->item == content->calendar)
        content->item = NULL;
    g_clear_pointer(&content->calendar, content_file_free);
}

uint32_t content_count_files(const Content *content)
{
    uint32_t count = content->files->len;

    for (guint i = 0; i < content->nested->len; i++)
        count += content_count_files(content->nested->pdata[i]);
    return count;
}

MapiMessage *content_read_tnef(ContentJob *job, GBytes *stream, uint32_t codepage, bool *damaged,
                               GError **error)
{
    *damaged = false;
    if (!limit_check(LIMIT_TNEF_STREAMS, ++job->streams, error))
        return NULL;
    return tnef_read(stream, codepage, damaged, job->warnings, error);
}

static bool keep_stream(ContentBuilder *builder, GBytes *stream, const char *name, GError **error)
{
    ContentFile *file = content_file_new(name != NULL ? name : "winmail.dat", NULL, stream, 0);

    g_free(file->type);
    file->type = g_strdup(IMPORT_TNEF_TYPE);
    return content_add_file(builder, file, error);
}

Content *content_add_nested(ContentBuilder *builder, MapiMessage *message, bool damaged,
                            GError **error)
{
    Content *nested = content_of_message(builder->job, message, NULL, damaged, error);

    if (nested != NULL) {
        g_ptr_array_add(builder->content->nested, nested);
        builder->content->incomplete |= nested->incomplete;
    }
    return nested;
}

bool content_add_tnef(ContentBuilder *builder, GBytes *stream, const char *name, const char *type,
                      GError **error)
{
    g_autoptr(GError) failure = NULL;
    bool damaged;
    g_autoptr(MapiMessage) message = import_wrap_if_named_msg(
        content_read_tnef(builder->job, stream, CODEPAGE_UNKNOWN, &damaged, &failure), name, type);

    if (limit_is_error(failure)) {
        g_propagate_error(error, g_steal_pointer(&failure));
        return false;
    }
    if (message == NULL) {
        report_warning(builder->job->warnings, "an attached winmail.dat is left as it is: %s",
                       failure->message);
        return keep_stream(builder, stream, name, error);
    }
    const Content *nested = content_add_nested(builder, message, damaged, error);

    if (nested == NULL)
        return false;
    if (!nested->incomplete || builder->job->keeps_source)
        return true;
    return keep_stream(builder, stream, name, error);
}

/* A forwarded old mail has its WINMAIL.DAT uuencoded in the text. */
static bool unpack_text(ContentBuilder *builder, GError **error)
{
    Content *content = builder->content;

    if (content->body.text == NULL || strstr(content->body.text, "begin ") == NULL)
        return true;
    g_autoptr(GBytes) text = g_bytes_new(content->body.text, strlen(content->body.text));
    g_autoptr(Uuencoded) found = uuencoded_split(text);

    if (found == NULL)
        return true;
    g_free(content->body.text);
    content->body.text = text_is_blank(found->text) && content->body.html == NULL
                             ? NULL
                             : g_steal_pointer(&found->text);
    for (guint i = 0; i < found->blocks->len; i++) {
        const UuBlock *block = found->blocks->pdata[i];
        bool added;

        if (tnef_has_signature(block->data))
            added = content_add_tnef(builder, block->data, block->name, NULL, error);
        else
            added = content_add_file(
                builder, content_file_new(block->name, NULL, block->data, i + 1), error);
        if (!added)
            return false;
    }
    return true;
}

/* A damaged winmail.dat is usually kept beside what was salvaged from it before. */
static void drop_salvaged(const Content *content, Content *nested, FileSet *files)
{
    if (import_body_contains(&content->body, &nested->body)) {
        import_body_clear(&nested->body);
        content_mark_cited(nested, NULL);
    }
    for (guint i = nested->files->len; i-- > 0;) {
        const ContentFile *file = nested->files->pdata[i];

        if (file->data != NULL && !file->cited &&
            import_file_set_find(files, file->name, NULL, file->data) != NULL)
            content_drop_file(nested, i);
    }
}

static void drop_repeats(Content *content)
{
    if (!content->incomplete || content->nested->len == 0)
        return;
    g_autoptr(FileSet) files = import_file_set_new();

    for (guint i = 0; i < content->files->len; i++) {
        ContentFile *file = content->files->pdata[i];

        if (file->data != NULL)
            import_file_set_add(files, file->name, file->data, file);
    }
    for (guint i = 0; i < content->nested->len; i++)
        drop_salvaged(content, content->nested->pdata[i], files);
}

static void map_symbol_fonts(Body *body)
{
    if (body->html == NULL)
        return;
    const size_t length = strlen(body->html);

    body->html = html_map_symbol_fonts(body->html);
    if (strlen(body->html) != length)
        import_body_restore_symbols(body);
}

/* S/MIME messages, whose one attachment is the real mail (MS-OXOSMIME). */

#define PKCS "\x2A\x86\x48\x86\xF7\x0D\x01"

enum {
    DER_SEQUENCE = 0x30,
    /* The content type is the first member of the outermost sequence. */
    CONTENT_TYPE_WINDOW = 24
};

static bool has_smime_class(const MapiMessage *message)
{
    g_autofree char *name = g_ascii_strdown(mapi_message_class(message), -1);

    return strstr(name, ".smime") != NULL;
}

/* The type of a CMS object, static, or NULL if `data` is none. */
static const char *cms_type(GBytes *data)
{
    static const struct {
        const char *oid;
        const char *type;
    } kinds[] = {
        {PKCS "\x07\x02", "application/pkcs7-mime; smime-type=signed-data"},
        {PKCS "\x07\x03", "application/pkcs7-mime; smime-type=enveloped-data"},
        {PKCS "\x09\x10\x01\x17", "application/pkcs7-mime; smime-type=authEnveloped-data"},
        {PKCS "\x09\x10\x01\x09", "application/pkcs7-mime; smime-type=compressed-data"},
    };
    size_t size;
    const uint8_t *bytes = g_bytes_get_data(data, &size);

    for (size_t i = 0; size > 0 && bytes[0] == DER_SEQUENCE && i < G_N_ELEMENTS(kinds); i++) {
        if (memmem(bytes, MIN(size, (size_t)CONTENT_TYPE_WINDOW), kinds[i].oid,
                   strlen(kinds[i].oid)) != NULL)
            return kinds[i].type;
    }
    return NULL;
}

/* It is written as it stands, so it must not be able to end a multipart around it. */
static bool holds_boundary(const ContentJob *job, GBytes *data)
{
    size_t size;
    const void *bytes = g_bytes_get_data(data, &size);

    for (guint i = 0; job->boundaries != NULL && i < job->boundaries->len; i++) {
        g_autofree char *line = g_strconcat("\n--", (char *)job->boundaries->pdata[i], NULL);

        if (memmem(bytes, size, line, strlen(line)) != NULL)
            return true;
    }
    return false;
}

static bool is_secured_type(const char *type)
{
    return text_equal(type, "multipart/signed") || text_equal(type, "multipart/encrypted") ||
           text_equal(type, "application/pkcs7-mime") ||
           text_equal(type, "application/x-pkcs7-mime");
}

/* Returns whether the message is S/MIME, in which case the content is complete. */
static bool add_smime(ContentBuilder *builder)
{
    const GPtrArray *attachments = builder->message->attachments;
    Content *content = builder->content;

    if (attachments->len != 1 || !has_smime_class(builder->message))
        return false;
    const MapiAttachment *attachment = attachments->pdata[0];
    GBytes *data = mapi_get_binary(attachment->props, PID_ATTACH_DATA);

    if (data == NULL || g_bytes_get_size(data) == 0)
        return false;
    const char *type = cms_type(data);

    if (type != NULL) {
        content->smime_object = content_file_new("smime.p7m", NULL, data, 0);
        g_free(content->smime_object->type);
        content->smime_object->type = g_strdup(type);
        return true;
    }
    g_autoptr(MimePart) entity = mime_scan(data, NULL);

    if (entity == NULL || !is_secured_type(entity->type) || holds_boundary(builder->job, data))
        return false;
    content->signed_mail = g_steal_pointer(&entity);
    return true;
}

static bool build_all(ContentBuilder *builder, GError **error)
{
    if (add_smime(builder))
        return true;
    content_take_outer_headers(builder);
    if (!content_add_item(builder, error) || !content_add_attachments(builder, error) ||
        !content_add_bodies(builder, error) || !unpack_text(builder, error))
        return false;
    content_add_notice(builder);
    map_symbol_fonts(&builder->content->body);
    content_link_pictures(builder->content);
    drop_repeats(builder->content);
    return true;
}

/* `builder` comes with its job and its source. */
static Content *build(ContentBuilder builder, bool (*steps)(ContentBuilder *, GError **),
                      GError **error)
{
    g_autoptr(Content) content = g_new0(Content, 1);
    g_autoptr(GHashTable) file_of = g_hash_table_new(NULL, NULL);
    g_autoptr(GHashTable) pictures = g_hash_table_new(NULL, NULL);
    g_autoptr(GHashTable) absorbed = g_hash_table_new(NULL, NULL);

    builder.content = content;
    builder.file_of = file_of;
    builder.pictures = pictures;
    builder.absorbed = absorbed;
    content->files = g_ptr_array_new_with_free_func((GDestroyNotify)content_file_free);
    content->nested = g_ptr_array_new_with_free_func((GDestroyNotify)content_free);
    content->incomplete = builder.damaged;
    const bool built =
        limit_check(LIMIT_EMBEDDING_DEPTH, builder.job->depth++, error) && steps(&builder, error);

    builder.job->depth--;
    return built ? g_steal_pointer(&content) : NULL;
}

Content *content_of_message(ContentJob *job, MapiMessage *message, const MimePart *mail,
                            bool damaged, GError **error)
{
    return build((ContentBuilder){.job = job, .message = message, .mail = mail, .damaged = damaged},
                 build_all, error);
}

/* Whatever goes wrong here does so again, and is reported, when the whole message is read. */
char *content_text_of(const ContentJob *job, const MapiMessage *message)
{
    ContentJob quiet = {.depth = job->depth, .streams = job->streams};
    MapiMessage same = *message;
    g_autoptr(Content) content =
        build((ContentBuilder){.job = &quiet, .message = &same}, content_add_bodies, NULL);

    return content != NULL && !text_is_blank(content->body.text)
               ? g_steal_pointer(&content->body.text)
               : NULL;
}
