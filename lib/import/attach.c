/* Rows of the attachment table. See private.h. */
#include <string.h>

#include "charset/charset.h"
#include "html/html.h"
#include "import/private.h"
#include "mime/filetype.h"
#include "mime/header.h"
#include "util/limit.h"
#include "util/text.h"

enum {
    OBJECT_TYPE_ATTACHMENT = 7,
    MAX_EXTENSION = 16
};

void import_note_decoded(const Draft *draft, const MimePart *part, GBytes *decoded)
{
    static const DecodingKind encodings[] = {
        [MIME_ENCODING_BASE64] = DECODING_BASE64,
        [MIME_ENCODING_QUOTED_PRINTABLE] = DECODING_QUOTED_PRINTABLE,
        [MIME_ENCODING_UUENCODE] = DECODING_UUENCODE,
    };

    if (g_str_has_prefix(part->type, "text/"))
        decoding_log_add_text(draft->job->log, decoded);
    if (part->encoding == MIME_ENCODING_IDENTITY)
        return;
    g_autoptr(GBytes) raw = mime_part_raw(part);

    decoding_log_add(draft->job->log, encodings[part->encoding], raw, decoded);
}

GBytes *import_decode(const Draft *draft, const MimePart *part)
{
    GBytes *decoded = mime_part_decode(part);

    import_note_decoded(draft, part, decoded);
    return decoded;
}

/* Outlook chooses the program that opens a file by its extension alone. */
static const char *extension_for(const char *type)
{
    const char *usual = filetype_extension(type);

    if (strcmp(usual, "bin") != 0)
        return usual;
    if (text_equal(type, "message/rfc822") || text_equal(type, "message/global"))
        return "eml";
    if (text_has_prefix(type, "application/pgp-"))
        return "asc";
    return text_has_prefix(type, "text/") || text_has_prefix(type, "message/") ? "txt" : usual;
}

static MapiAttachment *add_row(const Draft *draft, MapiAttachMethod method)
{
    MapiAttachment *attachment = mapi_message_add_attachment(draft->message);
    ImportJob *job = draft->job;

    if (job->failure == NULL)
        limit_check(LIMIT_ATTACHMENTS, ++job->attachments, &job->failure);
    mapi_set_int(attachment->props, PID_OBJECT_TYPE, OBJECT_TYPE_ATTACHMENT);
    mapi_set_int(attachment->props, PID_ATTACH_METHOD, (int32_t)method);
    mapi_set_int(attachment->props, PID_RENDERING_POSITION, -1);
    return attachment;
}

/* The name is made safe, since readers save the file under it. The caller frees the result. */
static char *file_name(const Draft *draft, const char *name, const char *type)
{
    char *safe = filetype_safe_name(name);

    if (safe != NULL)
        return safe;
    return g_strdup_printf("attachment-%u.%s", draft->message->attachments->len,
                           extension_for(type));
}

MapiAttachment *import_attach_file(const Draft *draft, const char *name, const char *type,
                                   GBytes *data)
{
    MapiAttachment *attachment = add_row(draft, MAPI_ATTACH_BY_VALUE);
    g_autofree char *file = file_name(draft, name, type);
    const char *extension = strrchr(file, '.');

    mapi_set_string(attachment->props, PID_DISPLAY_NAME, file);
    mapi_set_string(attachment->props, PID_ATTACH_LONG_FILENAME, file);
    if (extension != NULL && strlen(extension) <= MAX_EXTENSION)
        mapi_set_string(attachment->props, PID_ATTACH_EXTENSION, extension);
    mapi_set_string(attachment->props, PID_ATTACH_MIME_TAG, type);
    mapi_set_int(attachment->props, PID_ATTACH_SIZE, (int32_t)g_bytes_get_size(data));
    mapi_set_binary(attachment->props, PID_ATTACH_DATA, data);
    return attachment;
}

static void set_content_id(MapiProps *props, const MimePart *part)
{
    g_autofree char *value = mime_header_value(part, "Content-ID");

    if (value == NULL)
        return;
    char *id = value + (*value == '<');

    *strchrnul(id, '>') = '\0';
    mapi_set_string(props, PID_ATTACH_CONTENT_ID, g_strstrip(id));
}

static void set_date(MapiProps *props, const MapiKey *key, const MimePart *part, const char *name)
{
    g_autofree char *value = mime_header_parameter(part, "Content-Disposition", name);
    int64_t date;

    if (mime_parse_date(value, &date))
        mapi_set_time(props, key, date);
}

void import_attach_part(const Draft *draft, const MimePart *part, GBytes *data)
{
    g_autofree char *name = mime_header_filename(part);
    g_autofree char *location = mime_header_text(part, "Content-Location");
    /* Outlook would take a multipart attachment for signed content. */
    const char *type = g_str_has_prefix(part->type, "multipart/") ? "text/plain" : part->type;
    MapiProps *props = import_attach_file(draft, name, type, data)->props;

    set_content_id(props, part);
    set_date(props, PID_CREATION_TIME, part, "creation-date");
    set_date(props, PID_LAST_MODIFICATION_TIME, part, "modification-date");
    mapi_set_string(props, PID_ATTACH_CONTENT_LOCATION, location);
    if (g_str_has_prefix(type, "text/"))
        mapi_set_string(props, PID_TEXT_ATTACHMENT_CHARSET, charset_name(part->codepage));
}

void import_attach_message(const Draft *draft, const char *name, MapiMessage *embedded)
{
    MapiAttachment *attachment = add_row(draft, MAPI_ATTACH_EMBEDDED);
    g_autofree char *subject = mapi_message_subject(embedded);
    g_autofree char *line = text_one_line(name != NULL ? name : subject);

    /* Mail clients name an attached mail "SUBJECT.eml", but in Outlook it is no file. */
    if (name != NULL && g_str_has_suffix(line, ".eml"))
        line[strlen(line) - strlen(".eml")] = '\0';
    attachment->embedded = embedded;
    mapi_set_string(attachment->props, PID_DISPLAY_NAME,
                    text_is_blank(line) ? IMPORT_UNNAMED_MESSAGE : line);
}

bool import_take_cited_url(GHashTable *urls, const char *scheme, const char *reference)
{
    if (reference == NULL)
        return false;
    g_autofree char *joined = g_strconcat(scheme, reference, NULL);
    g_autofree char *url = g_ascii_strdown(joined, -1);

    return g_hash_table_remove(urls, url);
}

/* Only pictures are hidden, since Outlook cannot display other files within the body. */
static bool is_picture(const MapiProps *props)
{
    static const char *const extensions[] = {".png", ".jpg", ".jpeg", ".gif", ".bmp"};

    if (text_has_prefix(mapi_get_text(props, PID_ATTACH_MIME_TAG), "image/"))
        return true;
    for (size_t i = 0; i < G_N_ELEMENTS(extensions); i++) {
        if (text_equal(mapi_get_text(props, PID_ATTACH_EXTENSION), extensions[i]))
            return true;
    }
    return false;
}

void import_mark_inline(MapiMessage *message, const char *html)
{
    if (message->attachments->len == 0)
        return;
    g_autoptr(GHashTable) cited = html_cited_urls(html);

    for (guint i = 0; i < message->attachments->len; i++) {
        MapiProps *props = ((MapiAttachment *)message->attachments->pdata[i])->props;

        if (!is_picture(props))
            continue;
        if (import_take_cited_url(cited, "cid:", mapi_get_text(props, PID_ATTACH_CONTENT_ID)) ||
            import_take_cited_url(cited, "", mapi_get_text(props, PID_ATTACH_CONTENT_LOCATION))) {
            mapi_set_int(props, PID_ATTACH_FLAGS, MAPI_ATTACH_FLAG_IN_HTML);
            mapi_set_bool(props, PID_ATTACHMENT_HIDDEN, true);
        }
    }
}
