/* The steps that make a message of a mail, and any input into the model. See import.h. */
#include "import/import.h"

#include <time.h>

#include "charset/charset.h"
#include "import/locate.h"
#include "import/private.h"
#include "mime/part.h"
#include "msg/msg.h"
#include "tnef/tnef.h"
#include "util/cursor.h"
#include "util/lazy.h"
#include "util/limit.h"
#include "util/report.h"
#include "util/text.h"

#define TOO_MANY_RECIPIENTS "a .msg with so many recipients is out of proportion to the mail"

enum {
    /* A body takes many times its size in memory, as text, HTML, RTF and UTF-16. */
    MAX_BODY_TEXT = 8 * 1024 * 1024,
    MAX_INVITATIONS = 16,
    /* What a recipient takes in a .msg at least: a storage, its properties, a name and an address.
     */
    LEAST_RECIPIENT_SIZE = 704,
    FLAG_READ = 0x01,
    FLAG_UNMODIFIED = 0x02,
    FLAG_HAS_ATTACHMENTS = 0x10
};

/* The steps that make a message of a mail. */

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

/* Reading addresses and dates loads GMime, which takes as long as extracting a small mail. */
static bool needs_headers(const Draft *draft, const MimePart *root)
{
    const bool is_ordinary =
        mapi_message_is(draft->message, "IPM.Note") && !text_equal(root->type, "multipart/report");

    return !draft->job->content_only || draft->depth > 0 || !is_ordinary;
}

static void count_recipients(ImportJob *job, const MapiMessage *message)
{
    job->recipients += message->recipients->len;
    if (job->failure != NULL || !limit_check(LIMIT_RECIPIENTS, job->recipients, &job->failure))
        return;
    if (job->recipients > job->max_recipients)
        report_error(&job->failure, MAILSCRIBE_ERROR_LIMIT, TOO_MANY_RECIPIENTS);
}

MapiMessage *import_message(ImportJob *job, const MimePart *root, unsigned depth)
{
    Draft draft = {.job = job, .message = mapi_message_new(), .depth = depth};
    g_auto(View) view = {0};

    if (job->failure != NULL || !limit_check(LIMIT_EMBEDDING_DEPTH, depth, &job->failure))
        return draft.message;
    g_autoptr(Merge) merge = import_merge_new(root);
    const MimePart *content = import_smime(&draft, root);

    draft.merge = merge;
    import_view_init(&view);
    g_autoptr(GPtrArray) pieces = content != NULL ? import_walk(&draft, content, &view) : NULL;

    if (merge->winmails->len > 0)
        import_adopt_tnef(&draft, pieces, &view);
    else
        import_set_body(&draft, &view);
    if (needs_headers(&draft, root))
        import_headers(&draft, root);
    import_report(&draft, root);
    import_invitation(&draft, root);
    set_state(draft.message);
    count_recipients(job, draft.message);
    return draft.message;
}

/* `job` comes with what its caller chooses. The caller owns the result. */
static MapiMessage *run_job(ImportJob job, GBytes *mail, GError **error)
{
    g_autoptr(MimePart) root = mime_scan(mail, error);

    if (root == NULL)
        return NULL;
    job.invitations_left = job.log != NULL ? MAX_INVITATIONS : 0;
    job.text_left = MAX_BODY_TEXT;
    job.encoded_left = 3 * g_bytes_get_size(mail);
    g_autoptr(MapiMessage) message = import_message(&job, root, 0);

    if (job.failure == NULL)
        return g_steal_pointer(&message);
    g_propagate_error(error, job.failure);
    return NULL;
}

MapiMessage *import_mail(GBytes *mail, int64_t received, DecodingLog *log, GPtrArray *warnings,
                         GError **error)
{
    const ImportJob job = {
        .log = log, .warnings = warnings, .received = received, .max_recipients = SIZE_MAX};

    return run_job(job, mail, error);
}

MapiMessage *import_content(GBytes *mail, GPtrArray *warnings, GError **error)
{
    const ImportJob job = {.warnings = warnings, .max_recipients = SIZE_MAX, .content_only = true};

    return run_job(job, mail, error);
}

bool import_is_nested_tnef(const MapiAttachment *attachment)
{
    return attachment->embedded != NULL &&
           text_equal(mapi_get_text(attachment->props, PID_ATTACH_MIME_TAG), IMPORT_TNEF_TYPE);
}

MailscribeFormat mailscribe_detect(GBytes *input)
{
    g_return_val_if_fail(input != NULL, MAILSCRIBE_FORMAT_MIME);
    if (tnef_has_signature(input))
        return MAILSCRIBE_FORMAT_TNEF;
    return msg_has_signature(input) ? MAILSCRIBE_FORMAT_MSG : MAILSCRIBE_FORMAT_MIME;
}

GBytes *mailscribe_undo_saving(GBytes *input, GPtrArray *warnings)
{
    g_return_val_if_fail(input != NULL, NULL);
    return mailscribe_detect(input) == MAILSCRIBE_FORMAT_MIME ? mime_to_wire_form(input, warnings)
                                                              : g_bytes_ref(input);
}

MapiMessage *import_input(GBytes *input, GPtrArray *warnings, GError **error)
{
    if (tnef_has_signature(input))
        return tnef_read(input, CODEPAGE_UNKNOWN, NULL, warnings, error);
    if (msg_has_signature(input))
        return msg_read(input, warnings, error);
    return import_mail(input, 0, NULL, warnings, error);
}

MapiMessage *import_wrap_if_named_msg(MapiMessage *message, const char *name, const char *type)
{
    if (message == NULL || !import_is_named_msg(name, type))
        return message;
    MapiMessage *carrier = mapi_message_new();
    MapiAttachment *attachment = mapi_message_add_attachment(carrier);

    attachment->embedded = message;
    mapi_set_string(attachment->props, PID_DISPLAY_NAME, name);
    return carrier;
}

static void add_delivery(MapiMessage *message, const ImportDelivery *delivery,
                         const uint8_t *digest)
{
    static const MapiKey *const times[] = {PID_CLIENT_SUBMIT_TIME, PID_MESSAGE_DELIVERY_TIME};

    if (mapi_get_text(message->props, PID_INTERNET_MESSAGE_ID) == NULL)
        mapi_set_string(message->props, PID_INTERNET_MESSAGE_ID, delivery->message_id);
    if (delivery->bcc != NULL && delivery->bcc->len > 0)
        import_add_bcc(message, delivery->bcc);
    import_received_by(message, delivery->mailbox);
    if (mapi_find(message->props, PID_SEARCH_KEY) == NULL)
        mapi_set_data(message->props, PID_SEARCH_KEY, digest, MAPI_GUID_SIZE);
    /* Without its times, Outlook shows a message as a draft. */
    for (size_t i = 0; i < G_N_ELEMENTS(times); i++) {
        if (mapi_find(message->props, times[i]) == NULL)
            mapi_set_time(message->props, times[i], delivery->undated);
    }
}

Rope *import_mail_as_msg(GBytes *saved, GBytes *mail, const ImportDelivery *delivery,
                         GPtrArray *warnings, GError **error)
{
    const size_t max_rows =
        delivery->max_size > 0 ? delivery->max_size / LEAST_RECIPIENT_SIZE : SIZE_MAX;
    const size_t bcc_rows = delivery->bcc != NULL ? delivery->bcc->len : 0;

    if (bcc_rows > max_rows) {
        report_error(error, MAILSCRIBE_ERROR_LIMIT, TOO_MANY_RECIPIENTS);
        return NULL;
    }
    uint8_t own_digest[SHA256_SIZE];
    const uint8_t *digest = delivery->digest != NULL ? delivery->digest : own_digest;

    if (delivery->digest == NULL)
        checksum_sha256_bytes(saved, own_digest);
    g_autoptr(DecodingLog) log = decoding_log_new();
    const ImportJob job = {.log = log,
                           .warnings = warnings,
                           .received = delivery->received,
                           .max_recipients = max_rows};
    g_autoptr(MapiMessage) message = run_job(job, mail, error);

    if (message == NULL)
        return NULL;
    add_delivery(message, delivery, digest);
    if (!original_store(message, saved, digest, log, error))
        return NULL;
    g_clear_pointer(&log, decoding_log_free);
    return msg_write(message, warnings, error);
}

Rope *import_original(GBytes *msg_file, GPtrArray *warnings, GError **error)
{
    g_autoptr(MapiMessage) message = msg_read(msg_file, warnings, error);
    g_autoptr(GBytes) mail =
        message != NULL ? original_rebuild(message, g_bytes_get_size(msg_file), error) : NULL;

    return mail != NULL ? rope_of_bytes(mail) : NULL;
}

/* Not in init.c, since the file tool's workers call it. */
void mailscribe_preload(void)
{
    lazy_load(&lazy_gmime);
    lazy_load(&lazy_gsf);
    lazy_load(&lazy_ical);
    charset_preload();
    tzset();
    g_date_time_unref(g_date_time_new_now_local());
    g_date_time_unref(g_date_time_new_now_utc());
    /* GLib seeds its generator from a device file. */
    g_random_int();
}
