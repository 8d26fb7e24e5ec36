/* See state.h. */
#include "util/state.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>

/* What can be wrong with a file in the state directory, beyond what errno says. */

enum {
    MAX_COPIED_SIZE = 2 << 20
};

GQuark state_error_quark(void)
{
    return g_quark_from_static_string("mailscribe-state-error");
}

GBytes *state_load(int fd, uint64_t size, GError **error)
{
    struct stat status;

    if (fstat(fd, &status) == 0 && (uint64_t)status.st_size < size) {
        g_set_error_literal(error, STATE_ERROR, STATE_ERROR_DAMAGED, "the file was cut short");
        return NULL;
    }
    GBytes *bytes = file_load(fd, size, MAX_COPIED_SIZE);

    if (bytes == NULL)
        report_errno(error, errno, "cannot read a spool file");
    return bytes;
}

/* The binary form of texts and envelopes, in spool entries and in requests to workers. */

#define NO_TEXT UINT32_MAX

G_STATIC_ASSERT(MAILSCRIBE_REDIRECTION_EXPANDED == 1 && MAILSCRIBE_REDIRECTION_FORWARDED == 2);

void encoding_put_text(GByteArray *out, const char *text)
{
    pack_u32(out, text != NULL ? (uint32_t)strlen(text) : NO_TEXT);
    if (text != NULL)
        pack_data(out, text, strlen(text));
}

char *encoding_get_text(Cursor *in)
{
    const uint32_t size = cursor_u32(in);

    if (size == NO_TEXT)
        return NULL;
    const char *text = (const char *)cursor_take(in, size);

    if (text == NULL || memchr(text, '\0', size) != NULL) {
        in->failed = true;
        return NULL;
    }
    return g_strndup(text, size);
}

uint8_t encoding_get_choice(Cursor *in, uint8_t highest)
{
    const uint8_t value = cursor_u8(in);

    in->failed |= value > highest;
    return MIN(value, highest);
}

void encoding_put_envelope(GByteArray *out, const MailscribeEnvelope *envelope)
{
    pack_u64(out, (uint64_t)envelope->received);
    pack_u8(out, envelope->sender_is_local);
    encoding_put_text(out, envelope->sender);
    encoding_put_text(out, envelope->login);
    encoding_put_text(out, envelope->queue_id);
    encoding_put_text(out, envelope->client_address);
    encoding_put_text(out, envelope->host);
    encoding_put_text(out, envelope->message_id);
    pack_u32(out, envelope->recipients->len);
    for (guint i = 0; i < envelope->recipients->len; i++) {
        const MailscribeRecipient *recipient = envelope->recipients->pdata[i];

        pack_u8(out, (uint8_t)recipient->redirection);
        encoding_put_text(out, recipient->address);
        encoding_put_text(out, recipient->original);
    }
    encoding_put_text(out, envelope->forwarder);
    encoding_put_texts(out, envelope->sender_names);
    encoding_put_texts(out, envelope->recipient_names);
}

MailscribeEnvelope *encoding_get_old_envelope(Cursor *in)
{
    MailscribeEnvelope *envelope = mailscribe_envelope_new();

    envelope->received = (int64_t)cursor_u64(in);
    envelope->sender_is_local = encoding_get_choice(in, true);
    envelope->sender = encoding_get_text(in);
    envelope->login = encoding_get_text(in);
    envelope->queue_id = encoding_get_text(in);
    envelope->client_address = encoding_get_text(in);
    envelope->host = encoding_get_text(in);
    envelope->message_id = encoding_get_text(in);
    for (uint32_t left = cursor_u32(in); left > 0 && !in->failed; left--) {
        const uint8_t redirection = encoding_get_choice(in, MAILSCRIBE_REDIRECTION_FORWARDED);
        g_autofree char *address = encoding_get_text(in);
        g_autofree char *original = encoding_get_text(in);

        if (!in->failed)
            mailscribe_envelope_add_recipient(envelope, address, redirection, original);
    }
    return envelope;
}

MailscribeEnvelope *encoding_get_envelope(Cursor *in)
{
    MailscribeEnvelope *envelope = encoding_get_old_envelope(in);

    envelope->forwarder = encoding_get_text(in);
    envelope->sender_names = encoding_get_texts(in);
    envelope->recipient_names = encoding_get_texts(in);
    return envelope;
}

void encoding_put_texts(GByteArray *out, GStrv texts)
{
    for (; texts != NULL && *texts != NULL; texts++)
        encoding_put_text(out, *texts);
    encoding_put_text(out, NULL);
}

GStrv encoding_get_texts(Cursor *in)
{
    g_autoptr(GPtrArray) texts = g_ptr_array_new_with_free_func(g_free);

    for (char *text; !in->failed && (text = encoding_get_text(in)) != NULL;)
        g_ptr_array_add(texts, text);
    if (texts->len == 0)
        return NULL;
    g_ptr_array_add(texts, NULL);
    return (GStrv)g_ptr_array_steal(texts, NULL);
}
