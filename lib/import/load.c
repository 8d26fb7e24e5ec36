/* See load.h. */
#include "import/load.h"

#include "charset/charset.h"
#include "import/import.h"
#include "import/locate.h"
#include "import/people.h"
#include "msg/msg.h"
#include "tnef/tnef.h"
#include "util/text.h"

bool load_is_nested_tnef(const MapiAttachment *attachment)
{
    return attachment->embedded != NULL &&
           text_equal(mapi_get_text(attachment->props, PID_ATTACH_MIME_TAG), LOAD_TNEF_TYPE);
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

MapiMessage *load_message(GBytes *input, GPtrArray *warnings, GError **error)
{
    if (tnef_has_signature(input))
        return tnef_read(input, CODEPAGE_UNKNOWN, NULL, warnings, error);
    if (msg_has_signature(input))
        return msg_read(input, warnings, error);
    return import_mail(input, 0, NULL, warnings, error);
}

void load_outer_headers(MapiMessage *message, const MimePart *mail)
{
    import_outer_headers(message, mail);
}

MapiMessage *load_as_labelled(MapiMessage *message, const char *name, const char *type)
{
    if (message == NULL || !locate_names_mail(name, type))
        return message;
    MapiMessage *carrier = mapi_message_new();
    MapiAttachment *attachment = mapi_message_add_attachment(carrier);

    attachment->embedded = message;
    mapi_set_string(attachment->props, PID_DISPLAY_NAME, name);
    return carrier;
}

static void add_receipt(MapiMessage *message, const LoadReceipt *receipt, Digest *digest)
{
    static const MapiKey *const times[] = {PID_CLIENT_SUBMIT_TIME, PID_MESSAGE_DELIVERY_TIME};

    if (mapi_get_text(message->props, PID_INTERNET_MESSAGE_ID) == NULL)
        mapi_set_string(message->props, PID_INTERNET_MESSAGE_ID, receipt->message_id);
    if (receipt->bcc != NULL && receipt->bcc->len > 0)
        import_add_bcc(message, receipt->bcc);
    import_received_by(message, receipt->mailbox);
    if (mapi_find(message->props, PID_SEARCH_KEY) == NULL)
        mapi_set_data(message->props, PID_SEARCH_KEY, digest_value(digest), MAPI_GUID_SIZE);
    /* Without its times, Outlook shows a message as a draft. */
    for (size_t i = 0; i < G_N_ELEMENTS(times); i++) {
        if (mapi_find(message->props, times[i]) == NULL)
            mapi_set_time(message->props, times[i], receipt->undated);
    }
}

Rope *load_mail_as_msg(GBytes *saved, GBytes *mail, const LoadReceipt *receipt, GPtrArray *warnings,
                       GError **error)
{
    g_autoptr(Digest) own_digest = receipt->digest == NULL ? digest_start(saved) : NULL;
    Digest *digest = own_digest != NULL ? own_digest : receipt->digest;
    g_autoptr(DecodingLog) log = decoding_log_new();
    g_autoptr(MapiMessage) message = import_mail(mail, receipt->received, log, warnings, error);

    if (message == NULL)
        return NULL;
    add_receipt(message, receipt, digest);
    if (!original_store(message, saved, digest, log, error))
        return NULL;
    g_clear_pointer(&log, decoding_log_free);
    return msg_write(message, warnings, error);
}

Rope *load_original(GBytes *msg_file, GPtrArray *warnings, GError **error)
{
    g_autoptr(MapiMessage) message = msg_read(msg_file, warnings, error);
    g_autoptr(GBytes) mail =
        message != NULL ? original_rebuild(message, g_bytes_get_size(msg_file), error) : NULL;

    return mail != NULL ? rope_of_bytes(mail) : NULL;
}
