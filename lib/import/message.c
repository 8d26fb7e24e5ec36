/* The steps that make a message of a mail. See import.h. */
#include "import/draft.h"
#include "mime/part.h"
#include "util/cursor.h"
#include "util/limit.h"

enum {
    /* A body takes many times its size in memory, as text, HTML, RTF and UTF-16. */
    MAX_BODY_TEXT = 8 * 1024 * 1024,
    MAX_INVITATIONS = 16,
    FLAG_READ = 0x01,
    FLAG_UNMODIFIED = 0x02,
    FLAG_HAS_ATTACHMENTS = 0x10
};

static bool is_hidden(const MapiProps *attachment)
{
    return mapi_get_bool(attachment, PID_ATTACHMENT_HIDDEN) ||
           (mapi_get_int(attachment, PID_ATTACH_FLAGS, 0) & MAPI_ATTACH_FLAG_IN_HTML) != 0;
}

static void set_state(const MapiMessage *message)
{
    const bool has_attachments = message->attachments->len > 0;
    bool all_hidden = has_attachments;

    mapi_set_string(message->props, PID_MESSAGE_CLASS, mapi_message_class(message));
    mapi_set_int(message->props, PID_MESSAGE_FLAGS,
                 FLAG_READ | FLAG_UNMODIFIED | (has_attachments ? FLAG_HAS_ATTACHMENTS : 0));
    mapi_set_bool(message->props, PID_HAS_ATTACHMENTS, has_attachments);
    for (guint i = 0; i < message->attachments->len; i++) {
        const MapiAttachment *attachment = message->attachments->pdata[i];

        mapi_set_int(attachment->props, PID_ATTACH_NUMBER, (int32_t)i);
        all_hidden &= is_hidden(attachment->props);
    }
    /* Outlook shows no paper clip if this is set. */
    if (all_hidden)
        mapi_set_bool(message->props, PID_SMART_NO_ATTACH, true);
    else
        mapi_remove(message->props, PID_SMART_NO_ATTACH);
}

MapiMessage *import_message(ImportJob *job, const MimePart *root, unsigned depth)
{
    Draft draft = {.job = job, .message = mapi_message_new(), .depth = depth};
    g_auto(View) view = {0};

    if (job->failure != NULL || !limit_check(LIMIT_EMBEDDING_DEPTH, depth, &job->failure))
        return draft.message;
    const MimePart *content = import_smime(&draft, root);

    view_init(&view);
    g_autoptr(GPtrArray) pieces = content != NULL ? import_walk(&draft, content, &view) : NULL;

    if (draft.streams != NULL) {
        import_merge_tnef(&draft, root, pieces, &view);
    } else {
        import_body(draft.message, &view);
    }
    import_headers(&draft, root);
    import_report(&draft, root);
    import_invitation(&draft, root);
    set_state(draft.message);
    job->recipients += draft.message->recipients->len;
    if (job->failure == NULL)
        limit_check(LIMIT_RECIPIENTS, job->recipients, &job->failure);
    return draft.message;
}

MapiMessage *import_mail(GBytes *mail, int64_t received, DecodingLog *log, GPtrArray *warnings,
                         GError **error)
{
    g_autoptr(MimePart) root = mime_scan(mail, error);
    ImportJob job = {.log = log,
                     .warnings = warnings,
                     .received = received,
                     .invitations_left = log != NULL ? MAX_INVITATIONS : 0,
                     .text_left = MAX_BODY_TEXT,
                     .encoded_left = 3 * g_bytes_get_size(mail)};

    if (root == NULL)
        return NULL;
    g_autoptr(MapiMessage) message = import_message(&job, root, 0);

    if (job.failure == NULL)
        return g_steal_pointer(&message);
    g_propagate_error(error, job.failure);
    return NULL;
}
