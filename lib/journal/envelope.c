/* What a caller gives for a record: the envelope, the options, and a mail that hides its Bcc. */
#include <mailscribe/journal.h>
#include <string.h>

#include "journal/write.h"
#include "mime/header.h"

static void recipient_free(gpointer data)
{
    MailscribeRecipient *recipient = data;

    g_free(recipient->address);
    g_free(recipient->original);
    g_free(recipient);
}

MailscribeEnvelope *mailscribe_envelope_new(void)
{
    MailscribeEnvelope *envelope = g_new0(MailscribeEnvelope, 1);

    envelope->recipients = g_ptr_array_new_with_free_func(recipient_free);
    return envelope;
}

void mailscribe_envelope_add_recipient(MailscribeEnvelope *envelope, const char *address,
                                       MailscribeRedirection redirection, const char *original)
{
    g_return_if_fail(envelope != NULL);
    g_return_if_fail(redirection <= MAILSCRIBE_REDIRECTION_FORWARDED);
    MailscribeRecipient *recipient = g_new(MailscribeRecipient, 1);

    *recipient = (MailscribeRecipient){
        .address = g_strdup(address), .redirection = redirection, .original = g_strdup(original)};
    g_ptr_array_add(envelope->recipients, recipient);
}

void mailscribe_envelope_free(MailscribeEnvelope *envelope)
{
    if (envelope == NULL)
        return;
    g_free(envelope->sender);
    g_free(envelope->login);
    g_ptr_array_unref(envelope->recipients);
    g_free(envelope->queue_id);
    g_free(envelope->client_address);
    g_free(envelope->host);
    g_free(envelope->message_id);
    g_free(envelope->forwarder);
    g_strfreev(envelope->sender_names);
    g_strfreev(envelope->recipient_names);
    g_free(envelope);
}

MailscribeRecordOptions *mailscribe_record_options_new(void)
{
    return g_new0(MailscribeRecordOptions, 1);
}

void mailscribe_record_options_free(MailscribeRecordOptions *options)
{
    if (options == NULL)
        return;
    g_free(options->id);
    g_free(options->from);
    g_free(options->to);
    g_free(options->label);
    g_free(options->token);
    g_free(options->fallback);
    g_strfreev(options->withheld);
    g_free(options);
}

static bool reveals(const MimePart *head, const MimeHeader *header, GStrv hidden)
{
    static const char *const names[] = {"Received", "Delivered-To", "X-Original-To", "Envelope-To",
                                        "X-Envelope-To"};
    bool is_of_delivery = false;

    if (mime_header_is(head, header, "Bcc") || mime_header_is(head, header, "Resent-Bcc"))
        return true;
    for (size_t i = 0; i < G_N_ELEMENTS(names); i++)
        is_of_delivery |= mime_header_is(head, header, names[i]);
    g_autofree char *value = is_of_delivery ? mime_header_unfold(head, header) : NULL;

    for (; value != NULL && *hidden != NULL; hidden++) {
        if (strcasestr(value, *hidden) != NULL)
            return true;
    }
    return false;
}

GBytes *journal_conceal(const MimePart *head, GStrv hidden)
{
    g_autoptr(Rope) mail = rope_new();
    size_t copied = 0;

    for (guint i = 0; i < head->headers->len; i++) {
        const MimeHeader *header = &g_array_index(head->headers, MimeHeader, i);

        if (reveals(head, header, hidden)) {
            rope_append_slice(mail, head->source, copied, header->start - copied);
            copied = header->end;
        }
    }
    rope_append_slice(mail, head->source, copied, g_bytes_get_size(head->source) - copied);
    return rope_flatten(mail);
}
