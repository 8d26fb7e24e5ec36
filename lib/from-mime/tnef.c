/* Merges a mail's TNEF with the MIME around it. See draft.h. */
#include "tnef/tnef.h"

#include <string.h>

#include "base/charset.h"
#include "base/limit.h"
#include "base/report.h"
#include "base/text.h"
#include "cfb/compound.h"
#include "find-tnef/locate.h"
#include "from-mime/draft.h"
#include "html/html.h"
#include "rtf/rtf.h"

enum {
    /* The most that compressed RTF can grow. */
    RTF_EXPANSION = 8,
    /* So many bytes of files may be stored both as salvaged and in their damaged stream. */
    MAX_REPEATED_SIZE = 16 * 1024
};

static MapiMessage *read_stream(ImportJob *job, GBytes *stream, uint32_t codepage, unsigned depth,
                                bool *damaged);

static bool take_text_budget(ImportJob *job, size_t size)
{
    if (size > job->text_left)
        return false;
    job->text_left -= size;
    return true;
}

static uint32_t html_codepage(const MapiProps *props, GBytes *html)
{
    const uint32_t stated = (uint32_t)mapi_get_int(props, PID_INTERNET_CODEPAGE, 0);
    size_t size;
    const char *data = g_bytes_get_data(html, &size);

    if (charset_name(stated) != NULL)
        return stated;
    const uint32_t declared = html_declared_codepage(data, size);

    if (declared != CODEPAGE_UNKNOWN)
        return declared;
    if (g_utf8_validate_len(data, size, NULL))
        return CODEPAGE_UTF8;
    return (uint32_t)mapi_get_int(props, PID_MESSAGE_CODEPAGE, CODEPAGE_WESTERN);
}

/* NULL unless the value is binary and holds something. */
static GBytes *get_content(const MapiProps *props, const MapiKey *key)
{
    GBytes *value = mapi_get_binary(props, key);

    return value != NULL && g_bytes_get_size(value) > 0 ? value : NULL;
}

/* Outlook needs HTML as bytes, with their code page and with RTF. */
static void complete_html(ImportJob *job, MapiProps *props)
{
    const char *string = mapi_get_text(props, PID_HTML);
    GBytes *html = get_content(props, PID_HTML);

    if (string != NULL) {
        g_autofree char *declared = html_declare_utf8(string);

        mapi_set_data(props, PID_HTML, declared, strlen(declared));
        mapi_set_int(props, PID_INTERNET_CODEPAGE, CODEPAGE_UTF8);
        html = get_content(props, PID_HTML);
    }
    if (html == NULL) {
        mapi_remove(props, PID_HTML);
        return;
    }
    const uint32_t codepage = html_codepage(props, html);

    mapi_set_int(props, PID_INTERNET_CODEPAGE, (int32_t)codepage);
    if (get_content(props, PID_RTF_COMPRESSED) == NULL &&
        take_text_budget(job, g_bytes_get_size(html))) {
        g_autofree char *text =
            charset_decode_lenient(codepage, g_bytes_get_data(html, NULL), g_bytes_get_size(html));
        g_autofree char *declared = html_declare_utf8(text);

        import_set_rtf_of_html(props, declared);
    }
}

/* The text of the HTML or RTF body, or NULL. The caller frees the result. */
static char *rich_text(ImportJob *job, const MapiProps *props)
{
    GBytes *html = get_content(props, PID_HTML);
    GBytes *compressed = get_content(props, PID_RTF_COMPRESSED);
    const RtfRenderOptions options = {
        .codepage = (uint32_t)mapi_get_int(props, PID_MESSAGE_CODEPAGE, CODEPAGE_WESTERN)};
    bool damaged = false;

    if (html != NULL && take_text_budget(job, g_bytes_get_size(html))) {
        g_autofree char *text = charset_decode_lenient(
            html_codepage(props, html), g_bytes_get_data(html, NULL), g_bytes_get_size(html));

        return html_to_text(text);
    }
    if (compressed == NULL || !take_text_budget(job, g_bytes_get_size(compressed) * RTF_EXPANSION))
        return NULL;
    g_autoptr(GBytes) rtf = rtf_decompress(compressed, &damaged, job->warnings, NULL);
    g_autoptr(RtfBody) body = rtf != NULL ? rtf_render(rtf, &options, job->warnings, NULL) : NULL;

    if (body == NULL)
        return NULL;
    return body->text != NULL ? g_steal_pointer(&body->text) : html_to_text(body->html);
}

/* For readers and search engines that know only the plain body. */
static void complete_text(ImportJob *job, MapiProps *props)
{
    if (!text_is_blank(mapi_get_string(props, PID_BODY)))
        return;
    g_autofree char *text = rich_text(job, props);

    if (text != NULL)
        import_set_text(props, text);
}

static bool is_storable_object(GBytes *object)
{
    g_autoptr(CompoundNode) storage = compound_read(object, NULL);
    g_autoptr(Rope) file = storage != NULL ? compound_write(storage, NULL) : NULL;

    return file != NULL;
}

/*
 * Turns objects into binary values, but for a sound one under the key `kept`. The .msg writer would
 * do so only after the properties digest is taken, and a sender could then make a true record look
 * altered.
 */
static void settle_objects(MapiProps *props, const MapiKey *kept)
{
    for (size_t i = 0; i < mapi_props_count(props); i++) {
        const MapiProp *prop = mapi_props_at(props, i);

        if (prop->type == MAPI_OBJECT && !prop->multiple &&
            (kept == NULL || !mapi_key_equal(&prop->key, kept) ||
             !is_storable_object(prop->values->bytes)))
            mapi_set_binary(props, &prop->key, prop->values->bytes);
    }
}

static void settle_attachment(ImportJob *job, MapiAttachment *attachment, unsigned depth)
{
    GBytes *object = mapi_get_object(attachment->props, PID_ATTACH_DATA);
    GBytes *file = mapi_get_binary(attachment->props, PID_ATTACH_DATA);
    bool damaged = false;

    settle_objects(attachment->props, PID_ATTACH_DATA);
    if (object != NULL && mapi_get_object(attachment->props, PID_ATTACH_DATA) == NULL) {
        mapi_set_int(attachment->props, PID_ATTACH_METHOD, MAPI_ATTACH_BY_VALUE);
    } else if (file != NULL && attachment->embedded == NULL && tnef_has_signature(file)) {
        /* A winmail.dat that was forwarded as a file. */
        g_autoptr(MapiMessage) inner = read_stream(job, file, CODEPAGE_UNKNOWN, depth, &damaged);

        if (inner != NULL && !damaged) {
            g_autofree char *subject = mapi_message_subject(inner);

            complete_text(job, inner->props);
            mapi_props_free(attachment->props);
            *attachment = (MapiAttachment){mapi_props_new(), g_steal_pointer(&inner)};
            mapi_set_int(attachment->props, PID_ATTACH_METHOD, MAPI_ATTACH_EMBEDDED);
            mapi_set_string(attachment->props, PID_DISPLAY_NAME,
                            text_is_blank(subject) ? IMPORT_UNNAMED_MESSAGE : subject);
        }
    }
    if (attachment->embedded != NULL)
        mapi_remove(attachment->props, PID_ATTACH_DATA);
}

static void settle(ImportJob *job, MapiMessage *message, unsigned depth)
{
    job->attachments += message->attachments->len;
    if (job->failure != NULL || !limit_check(LIMIT_EMBEDDING_DEPTH, depth, &job->failure) ||
        !limit_check(LIMIT_ATTACHMENTS, job->attachments, &job->failure))
        return;
    mapi_remove(message->props, PID_STORED_ORIGINAL);
    settle_objects(message->props, NULL);
    for (guint i = 0; i < message->recipients->len; i++)
        settle_objects(message->recipients->pdata[i], NULL);
    complete_html(job, message->props);
    for (guint i = 0; i < message->attachments->len; i++) {
        MapiAttachment *attachment = message->attachments->pdata[i];

        if (attachment->embedded != NULL) {
            settle(job, attachment->embedded, depth + 1);
            complete_text(job, attachment->embedded->props);
        }
        settle_attachment(job, attachment, depth + 1);
    }
}

/* NULL if nothing can be read. The caller owns the result. */
static MapiMessage *read_stream(ImportJob *job, GBytes *stream, uint32_t codepage, unsigned depth,
                                bool *damaged)
{
    g_autoptr(GError) error = NULL;

    if (job->failure != NULL)
        return NULL;
    MapiMessage *message = tnef_read(stream, codepage, damaged, job->warnings, &error);

    if (message != NULL)
        settle(job, message, depth);
    else if (limit_is_error(error))
        job->failure = g_steal_pointer(&error);
    else
        report_warning(job->warnings, "TNEF: %s", error->message);
    return message;
}

static size_t size_of_files(const MapiMessage *message)
{
    size_t size = 0;

    for (guint i = 0; i < message->attachments->len; i++) {
        const MapiAttachment *attachment = message->attachments->pdata[i];
        GBytes *object = mapi_get_object(attachment->props, PID_ATTACH_DATA);
        GBytes *data =
            object != NULL ? object : mapi_get_binary(attachment->props, PID_ATTACH_DATA);

        size += data != NULL ? g_bytes_get_size(data) : 0;
        size += attachment->embedded != NULL ? size_of_files(attachment->embedded) : 0;
    }
    return size;
}

/* Where there is to be a stored original, it has the whole stream, so a copy is only a convenience.
 */
static bool is_worth_keeping(const ImportJob *job, GBytes *stream, const MapiMessage *salvaged)
{
    return job->log == NULL || salvaged == NULL ||
           size_of_files(salvaged) <= MAX(MAX_REPEATED_SIZE, g_bytes_get_size(stream) / 16);
}

static void attach_damage_note(const Draft *draft)
{
    static const char text[] =
        "The winmail.dat of this message is damaged, so files may be missing or incomplete.\r\n"
        "The command \"mailscribe original\" gives the mail with all of that winmail.dat.\r\n";
    g_autoptr(GBytes) note = g_bytes_new_static(text, strlen(text));

    import_attach_file(draft, "winmail-damaged.txt", "text/plain", note);
    report_warning(draft->job->warnings, "the TNEF is damaged, and is kept in the original");
}

bool import_tnef(Draft *draft, const MimePart *part, GBytes *stream)
{
    const bool first = draft->tnef == NULL;
    bool damaged = false;
    MapiMessage *message =
        read_stream(draft->job, stream, locate_codepage(part), draft->depth + !first, &damaged);

    if (message != NULL && first) {
        draft->tnef = message;
    } else if (message != NULL) {
        complete_text(draft->job, message->props);
        import_attach_message(draft, NULL, message);
    }
    if (message != NULL && !damaged)
        return true;
    if (!is_worth_keeping(draft->job, stream, message)) {
        attach_damage_note(draft);
        return true;
    }
    report_warning(draft->job->warnings, "the TNEF is damaged, and is kept as a file");
    return false;
}

/* NULL for a row that has its content, or has no name. The caller frees the result. */
static char *wanted_name(const MapiAttachment *attachment)
{
    const char *name = mapi_get_text(attachment->props, PID_ATTACH_TRANSPORT_NAME);

    if (name == NULL)
        name = mapi_attachment_name(attachment);
    if (name == NULL || attachment->embedded != NULL ||
        get_content(attachment->props, PID_ATTACH_DATA) != NULL ||
        mapi_get_object(attachment->props, PID_ATTACH_DATA) != NULL ||
        mapi_get_int(attachment->props, PID_ATTACH_METHOD, 0) != MAPI_ATTACH_BY_VALUE)
        return NULL;
    return g_ascii_strdown(name, -1);
}

/* Early TNEF has rows without data, for files that travel beside it. */
static void adopt_attachments(MapiMessage *message, MapiMessage *outer)
{
    g_autoptr(GHashTable) hollow = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);

    for (guint i = 0; i < message->attachments->len && outer->attachments->len > 0; i++) {
        char *name = wanted_name(message->attachments->pdata[i]);

        if (name != NULL)
            g_hash_table_insert(hollow, name, message->attachments->pdata[i]);
    }
    for (guint i = 0; i < outer->attachments->len; i++) {
        MapiAttachment *file = outer->attachments->pdata[i];
        GBytes *data = mapi_get_binary(file->props, PID_ATTACH_DATA);
        g_autofree char *name = g_ascii_strdown(mapi_attachment_name(file), -1);
        const MapiAttachment *row = data != NULL ? g_hash_table_lookup(hollow, name) : NULL;

        if (row != NULL) {
            mapi_set_binary(row->props, PID_ATTACH_DATA, data);
            g_hash_table_remove(hollow, name);
        } else {
            g_ptr_array_add(message->attachments, g_steal_pointer(&outer->attachments->pdata[i]));
        }
    }
}

static char *without_space(const char *text)
{
    GString *out = g_string_new(NULL);

    for (; *text != '\0'; text++) {
        if (!g_ascii_isspace(*text))
            g_string_append_c(out, *text);
    }
    return g_string_free(out, FALSE);
}

/* The mail's text comes first. The TNEF's own stays too, unless it only repeats that. */
static void merge_text(MapiProps *props, const char *outer, const char *own)
{
    g_autofree char *outer_letters = without_space(outer);
    g_autofree char *own_letters = without_space(own);
    const bool repeats =
        memmem(outer_letters, strlen(outer_letters), own_letters, strlen(own_letters)) != NULL;
    const char *between = *outer_letters != '\0' ? "\n\n" : "";
    g_autofree char *both = repeats ? NULL : g_strconcat(outer, between, own, NULL);

    import_set_text(props, both != NULL ? both : outer);
}

/* Outlook shows the TNEF's formatted body, of which only the first plain text is a rendering. */
static void attach_other_texts(const Draft *draft, const View *view)
{
    for (guint i = 0; i < view->rich->len; i++) {
        const Piece *piece = view->rich->pdata[i];

        if ((i > 0 || piece->is_html) && !import_is_report_status(piece->part))
            import_attach_part(draft, piece->part, piece->data);
    }
}

void import_merge_tnef(Draft *draft, const View *view)
{
    MapiProps *props = draft->tnef->props;
    const bool has_html = get_content(props, PID_HTML) != NULL;
    const bool formatted = has_html || get_content(props, PID_RTF_COMPRESSED) != NULL;
    g_autofree char *own = g_strdup(mapi_get_text(props, PID_BODY));
    g_autofree char *outer = pieces_as_text(view->plain);
    g_autoptr(MapiMessage) beside = draft->message;

    if (formatted)
        attach_other_texts(draft, view);
    draft->message = g_steal_pointer(&draft->tnef);
    adopt_attachments(draft->message, beside);
    if (!formatted)
        import_body(draft->message, view);
    merge_text(props, outer, own != NULL ? own : "");
    if (!formatted)
        return;
    complete_text(draft->job, props);
    /* Or Outlook would make new RTF from the plain text. */
    mapi_set_bool(props, PID_RTF_IN_SYNC, true);
    if (mapi_get_int(props, PID_NATIVE_BODY, 0) == 0)
        mapi_set_int(props, PID_NATIVE_BODY, has_html ? NATIVE_BODY_HTML : NATIVE_BODY_RTF);
}
