/* What a caller gives for a record: the envelope and the options. See <mailscribe/journal.h>. */
#include <mailscribe/journal.h>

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
