/* Reads a mail's TNEF into messages that a .msg can hold. See draft.h. */
#include "tnef/tnef.h"

#include <string.h>

#include "cfb/compound.h"
#include "charset/charset.h"
#include "import/draft.h"
#include "import/load.h"
#include "import/locate.h"
#include "mime/header.h"
#include "util/limit.h"
#include "util/report.h"
#include "util/text.h"

enum {
    /* So many bytes of files may be stored both as salvaged and in their damaged stream. */
    MAX_REPEATED_SIZE = 16 * 1024
};

static MapiMessage *read_stream(ImportJob *job, GBytes *stream, uint32_t codepage, unsigned depth,
                                bool *damaged);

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
            const bool is_mail =
                locate_names_mail(mapi_attachment_name(attachment),
                                  mapi_get_text(attachment->props, PID_ATTACH_MIME_TAG));

            import_complete_body(job, inner->props);
            mapi_props_free(attachment->props);
            *attachment = (MapiAttachment){mapi_props_new(), g_steal_pointer(&inner)};
            mapi_set_int(attachment->props, PID_ATTACH_METHOD, MAPI_ATTACH_EMBEDDED);
            mapi_set_string(attachment->props, PID_DISPLAY_NAME,
                            text_is_blank(subject) ? IMPORT_UNNAMED_MESSAGE : subject);
            mapi_set_string(attachment->props, PID_ATTACH_MIME_TAG,
                            is_mail ? NULL : LOAD_TNEF_TYPE);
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
    for (guint i = 0; i < message->attachments->len; i++) {
        MapiAttachment *attachment = message->attachments->pdata[i];

        if (attachment->embedded != NULL) {
            settle(job, attachment->embedded, depth + 1);
            import_complete_body(job, attachment->embedded->props);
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

void import_attach_nested_tnef(const Draft *draft, MapiMessage *message)
{
    const GPtrArray *rows = draft->message->attachments;

    import_attach_message(draft, NULL, message);
    mapi_set_string(((MapiAttachment *)rows->pdata[rows->len - 1])->props, PID_ATTACH_MIME_TAG,
                    LOAD_TNEF_TYPE);
}

static void stream_free(gpointer stream)
{
    mapi_message_free(((Stream *)stream)->message);
    g_free(stream);
}

static void add_stream(Draft *draft, const MimePart *part, MapiMessage *message)
{
    if (draft->streams == NULL)
        draft->streams = g_ptr_array_new_with_free_func(stream_free);
    g_ptr_array_add(draft->streams, g_memdup2(&(Stream){part, message}, sizeof(Stream)));
    if (draft->job->failure == NULL)
        limit_check(LIMIT_ATTACHMENTS, draft->streams->len, &draft->job->failure);
}

bool import_tnef(Draft *draft, const MimePart *part, GBytes *stream)
{
    g_autofree char *name = mime_header_filename(part);
    const bool is_mail = locate_names_mail(name, part->type);
    const unsigned depth = draft->depth + (is_mail || draft->streams != NULL);
    bool damaged = false;
    MapiMessage *message = read_stream(draft->job, stream, locate_codepage(part), depth, &damaged);

    if (message != NULL && is_mail) {
        import_complete_body(draft->job, message->props);
        import_attach_message(draft, NULL, message);
    } else if (message != NULL) {
        add_stream(draft, part, message);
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
