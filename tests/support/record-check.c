/* See record-check.h. */
#include "support/record-check.h"

GBytes *record_of(GBytes *mail, MailscribeRecordFormat format)
{
    g_autoptr(MailscribeEnvelope) envelope = mailscribe_envelope_new();
    const MailscribeRecordOptions options = {.format = format};

    mailscribe_envelope_add_recipient(envelope, "member@example.com",
                                      MAILSCRIBE_REDIRECTION_EXPANDED, "list@example.com");
    g_autoptr(MailscribeOutput) record = mailscribe_journal(mail, envelope, &options, NULL, NULL);

    return mailscribe_output_bytes(record);
}

/* Asserts SMTP's rules on the way. The caller owns the result. */
static GBytes *deliver(GBytes *record)
{
    GString *stored = g_string_new("Return-Path: <>\nReceived: by archive.example.com\n");
    size_t size;
    const char *text = g_bytes_get_data(record, &size);
    size_t column = 0;

    g_assert_true(text[size - 1] == '\n');
    for (size_t i = 0; i < size; i++) {
        const bool line_end = text[i] == '\r' && text[i + 1] == '\n';

        g_assert_true(line_end || (text[i] != '\0' && text[i] != '\r' && text[i] != '\n'));
        column = line_end ? 0 : column + 1;
        g_assert_true(column <= 998);
        i += line_end;
        g_string_append_c(stored, text[i]);
    }
    return g_string_free_to_bytes(stored);
}

static void assert_holds(GBytes *record, GBytes *mail)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(MailscribeOutput) original = mailscribe_original(record, NULL, &error);

    g_assert_no_error(error);
    g_autoptr(GBytes) bytes = mailscribe_output_bytes(original);

    g_assert_true(g_bytes_equal(bytes, mail));
}

void assert_record_sound(GBytes *mail, MailscribeRecordFormat format)
{
    g_autoptr(GBytes) record = record_of(mail, format);
    g_autoptr(GBytes) stored = deliver(record);

    assert_holds(record, mail);
    assert_holds(stored, mail);
}
