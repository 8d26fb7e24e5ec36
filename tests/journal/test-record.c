/* The Envelope-Part, the outer headers, and the way back to the original. */
#include <mailscribe.h>
#include <string.h>

#include "journal/read.h"
#include "mime/header.h"

#define HEADERS                                                                                    \
    "From: Ann <ann@example.com>\r\nTo: Bob@Example.com, list@example.com\r\n"                     \
    "Cc: cy@bücher.example\r\nSubject: =?iso-8859-1?q?Gr=FC=DFe?=\r\n"                            \
    "Message-ID: <1@example.com>\r\nDate: Tue, 3 Mar 2026 10:00:00 +0100\r\n"
#define MAIL HEADERS "\r\nHello.\r\n"
#define RECEIVED "ReceivedUtc: 2026-03-03T09:00:05Z\r\n"

typedef struct {
    MailscribeEnvelope *envelope;
    MailscribeRecordOptions *options;
    GPtrArray *warnings;
    GBytes *bytes; /* these three are of the last record made */
    MimePart *outer;
    JournalRecord *record;
} Fixture;

static void add_recipient(Fixture *f, const char *address)
{
    mailscribe_envelope_add_recipient(f->envelope, address, MAILSCRIBE_REDIRECTION_NONE, NULL);
}

static void set_up(Fixture *f, G_GNUC_UNUSED gconstpointer data)
{
    f->envelope = mailscribe_envelope_new();
    f->envelope->received = 1772528405;
    f->options = mailscribe_record_options_new();
    f->options->format = MAILSCRIBE_RECORD_RFC822;
    f->warnings = g_ptr_array_new_with_free_func(g_free);
    add_recipient(f, "bob@example.com");
}

static void forget_record(Fixture *f)
{
    journal_record_free(f->record);
    mime_part_free(f->outer);
    g_bytes_unref(f->bytes);
}

static void tear_down(Fixture *f, G_GNUC_UNUSED gconstpointer data)
{
    forget_record(f);
    g_ptr_array_unref(f->warnings);
    mailscribe_record_options_free(f->options);
    mailscribe_envelope_free(f->envelope);
}

/* Takes over `output`. */
static void keep_record(Fixture *f, MailscribeOutput *output)
{
    forget_record(f);
    f->bytes = mailscribe_output_bytes(output);
    f->outer = mime_scan_headers(f->bytes, NULL);
    f->record = journal_read(f->outer, f->warnings);
    g_assert_nonnull(f->record);
    mailscribe_output_free(output);
}

static void make_record(Fixture *f, const char *text)
{
    g_autoptr(GBytes) mail = g_bytes_new(text, strlen(text));

    keep_record(f, mailscribe_journal(mail, f->envelope, f->options, f->warnings, NULL));
}

static void assert_text(GBytes *bytes, const char *expected)
{
    g_autofree char *text = g_strndup(g_bytes_get_data(bytes, NULL), g_bytes_get_size(bytes));

    g_assert_cmpstr(text, ==, expected);
}

static void assert_header(const Fixture *f, const char *name, const char *expected)
{
    g_autofree char *value = mime_header_text(f->outer, name);

    g_assert_cmpstr(value, ==, expected);
}

static void assert_original(Fixture *f, const char *expected)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(MailscribeOutput) original = mailscribe_original(f->bytes, f->warnings, &error);

    g_assert_no_error(error);
    g_autoptr(GBytes) bytes = mailscribe_output_bytes(original);

    assert_text(bytes, expected);
}

static void test_every_line(Fixture *f, G_GNUC_UNUSED gconstpointer data)
{
    f->envelope->sender = g_strdup("assistant@example.com");
    f->envelope->login = g_strdup("desk@example.com");
    f->envelope->sender_is_local = true;
    f->options->label = g_strdup("Legal hold");
    add_recipient(f, "bob@example.com");
    add_recipient(f, "cy@xn--bcher-kva.example");
    add_recipient(f, "hidden@example.com");
    mailscribe_envelope_add_recipient(f->envelope, "dan@example.com",
                                      MAILSCRIBE_REDIRECTION_EXPANDED, "list@example.com");
    mailscribe_envelope_add_recipient(f->envelope, "bob@example.com",
                                      MAILSCRIBE_REDIRECTION_FORWARDED, "old@example.com");
    make_record(f, MAIL);
    assert_text(f->record->envelope_text,
                "Sender: assistant@example.com\r\nOn-Behalf-Of: ann@example.com\r\n"
                "Subject: Grüße\r\nMessage-Id: <1@example.com>\r\nLabel: Legal hold\r\n"
                "Mailbox: desk@example.com\r\nTo: bob@example.com\r\n"
                "Cc: cy@xn--bcher-kva.example\r\nBcc: hidden@example.com\r\n"
                "To: dan@example.com, Expanded: list@example.com\r\n"
                "Bcc: bob@example.com, Forwarded: old@example.com\r\n"
                "SentUtc: 2026-03-03T09:00:00Z\r\n" RECEIVED);
}

static void test_fewest_lines(Fixture *f, G_GNUC_UNUSED gconstpointer data)
{
    f->envelope->login = g_strdup("ann");
    f->envelope->message_id = g_strdup("coming@example.com");
    make_record(f, "");
    assert_text(f->record->envelope_text,
                "Sender: <>\r\nSubject: \r\nMessage-Id: <coming@example.com>\r\n"
                "Recipient: bob@example.com\r\n" RECEIVED);
    make_record(f, MAIL);
    g_assert_cmpstr(f->record->sender, ==, "ann@example.com");
    g_assert_null(f->record->on_behalf_of);
    f->envelope->sender = g_strdup("ANN@example.com");
    make_record(f, MAIL);
    g_assert_null(f->record->on_behalf_of);
}

static void test_ids(Fixture *f, G_GNUC_UNUSED gconstpointer data)
{
    f->envelope->host = g_strdup("mx.example.com");
    make_record(f, "Message-ID: <>\n\nNo id.\n");
    g_autofree char *supplied = g_strdup(f->record->message_id);
    g_autofree char *own = mime_header_value(f->outer, "Message-ID");

    g_assert_true(g_regex_match_simple("^<[0-9a-f]{32}@mx.example.com>$", supplied, 0, 0));
    f->options->to = g_strdup("second@archive.example.com");
    make_record(f, "Message-ID: <>\n\nNo id.\n");
    g_autofree char *second = mime_header_value(f->outer, "Message-ID");

    g_assert_cmpstr(f->record->message_id, ==, supplied);
    g_assert_cmpstr(own, !=, second);
    make_record(f, "\nAnother mail.\n");
    g_assert_cmpstr(f->record->message_id, !=, supplied);
    f->options->id = g_strdup("entry-1.archive");
    make_record(f, MAIL);
    assert_header(f, "Message-ID", "<entry-1.archive@mx.example.com>");
}

static void test_outer_headers(Fixture *f, G_GNUC_UNUSED gconstpointer data)
{
    g_autofree char *digest = g_compute_checksum_for_string(G_CHECKSUM_SHA256, MAIL, -1);

    f->envelope->queue_id = g_strdup("4Zf7ZH2pQV");
    f->envelope->client_address = g_strdup("192.0.2.7");
    f->envelope->host = g_strdup("mx.example.com");
    f->options->token = g_strdup("v1:abc");
    make_record(f, MAIL);
    assert_header(f, "From", "Ann <ann@example.com>");
    assert_header(f, "Sender", "mailscribe@mx.example.com");
    assert_header(f, "To", "Bob@Example.com, list@example.com");
    assert_header(f, "Subject", "Grüße");
    assert_header(f, "Date", "Tue, 03 Mar 2026 09:00:05 +0000");
    assert_header(f, "X-MS-Exchange-Parent-Message-Id", "<1@example.com>");
    assert_header(f, "X-Mailscribe-Queue-Id", "4Zf7ZH2pQV");
    assert_header(f, "X-Mailscribe-Client-Address", "192.0.2.7");
    assert_header(f, "X-Mailscribe-Host", "mx.example.com");
    assert_header(f, "X-Mailscribe-Original-SHA256", digest);
    assert_header(f, "X-Mailscribe-Token", "v1:abc");
    g_assert_cmpuint(mime_header_find(f->outer, "X-MS-Journal-Report")->start, >,
                     mime_header_find(f->outer, "Cc")->start);
    f->options->from = g_strdup("\"The Journal\" <journal@example.com>");
    f->options->to = g_strdup("vault@example.com");
    make_record(f, "Subject: to nobody\n\n");
    assert_header(f, "From", "The Journal <journal@example.com>");
    assert_header(f, "Sender", NULL);
    assert_header(f, "To", "vault@example.com");
}

static void test_injection(Fixture *f, G_GNUC_UNUSED gconstpointer data)
{
    static const char evil[] = "a\r\nBcc: x@example.net\n\xE2\x80\xA8\xC2\x85"
                               "Bcc: y\xFF, Expanded: z@example.net";
    char **fields[] = {&f->envelope->sender,
                       &f->envelope->login,
                       &f->envelope->queue_id,
                       &f->envelope->host,
                       &f->envelope->client_address,
                       &f->envelope->message_id,
                       &f->options->id,
                       &f->options->from,
                       &f->options->to,
                       &f->options->label,
                       &f->options->token};

    for (size_t i = 0; i < G_N_ELEMENTS(fields); i++)
        *fields[i] = g_strdup(evil);
    add_recipient(f, evil);
    add_recipient(f, "\"q, Forwarded: r\"@example.net");
    make_record(f, "Subject: =?utf-8?q?s=0D=0ABcc:_t@example.net=0D=0A=0D=0A--?=\r\n"
                   "From: =?utf-8?q?n=0ABcc:_u@example.net?= <n@example.net>\r\n\r\n");
    g_assert_null(mime_header_find(f->outer, "Bcc"));
    g_assert_cmpstr(f->record->subject, ==, "s Bcc: t@example.net --");
    g_assert_cmpuint(f->record->recipients->len, ==, 3);
    for (guint i = 0; i < f->record->recipients->len; i++) {
        const MailscribeRecipientLine *recipient = f->record->recipients->pdata[i];

        g_assert_cmpstr(recipient->type, ==, "Recipient");
        g_assert_null(recipient->redirection);
        g_assert_null(strstr(recipient->address, "ed: "));
    }
}

static void test_long_values(Fixture *f, G_GNUC_UNUSED gconstpointer data)
{
    g_autoptr(GString) subject = g_string_new(NULL);
    g_autoptr(GString) mail = g_string_new(NULL);

    for (guint i = 0; i < 2000; i++) {
        g_string_append(subject, "é=€");
        g_string_append_printf(mail, "To: Müller <u%u@example.com>\nCc: c%u@example.com\n", i, i);
    }
    g_string_append_printf(mail, "Subject: %s\n\n", subject->str);
    f->options->label = g_strdup(subject->str);
    make_record(f, mail->str);
    g_assert_cmpstr(f->record->subject, ==, subject->str);
    g_assert_cmpint(g_utf8_strlen(f->record->label, -1), ==, 255);
    g_assert_cmpuint(f->outer->body, <, 16000);
    assert_original(f, mail->str);
}

static void test_formats(Fixture *f, G_GNUC_UNUSED gconstpointer data)
{
    for (int format = MAILSCRIBE_RECORD_MSG; format <= MAILSCRIBE_RECORD_BOTH; format++) {
        f->options->format = (MailscribeRecordFormat)format;
        make_record(f, MAIL);
        g_autoptr(GBytes) first = g_bytes_ref(f->bytes);

        make_record(f, MAIL);
        g_assert_true(g_bytes_equal(first, f->bytes));
        g_assert_true((f->record->msg != NULL) == (format != MAILSCRIBE_RECORD_RFC822));
        /* The mail is 8-bit, and the reader passes over its re-encoded copy. */
        g_assert_true((f->record->rfc822 != NULL) == (format == MAILSCRIBE_RECORD_RFC822));
        assert_original(f, MAIL);
    }
    g_assert_cmpuint(f->warnings->len, ==, 0);
}

static void test_fallback(Fixture *f, G_GNUC_UNUSED gconstpointer data)
{
    g_autoptr(GString) mail = g_string_new(HEADERS);

    for (guint i = 0; i < 200; i++)
        g_string_append_printf(mail, "Content-Type: multipart/mixed; boundary=%u\n\n--%u\n", i, i);
    f->options->format = MAILSCRIBE_RECORD_MSG;
    make_record(f, mail->str);
    g_assert_null(f->record->msg);
    g_assert_nonnull(strstr(f->record->fallback, "mime_depth"));
    g_assert_cmpstr(f->record->subject, ==, "Grüße");
    g_assert_cmpuint(f->warnings->len, ==, 1);
    assert_original(f, mail->str);
}

static void test_unparsed(Fixture *f, G_GNUC_UNUSED gconstpointer data)
{
    static const char text[] =
        "To: bob@example.com\nMESSAGE-ID:\n <2@example.com>\n\nSubject: no\n";
    g_autoptr(GBytes) mail = g_bytes_new_static(text, strlen(text));

    f->envelope->sender_is_local = true;
    keep_record(f, mailscribe_journal_unparsed(mail, f->envelope, NULL, "the worker\ncrashed"));
    assert_text(f->record->envelope_text,
                "Sender: <>\r\nSubject: \r\nMessage-Id: <2@example.com>\r\n"
                "Recipient: bob@example.com\r\n" RECEIVED);
    g_assert_cmpstr(f->record->fallback, ==, "the worker crashed");
    assert_original(f, text);
}

static void test_no_recipient(Fixture *f, G_GNUC_UNUSED gconstpointer data)
{
    g_autoptr(GBytes) mail = g_bytes_new_static(MAIL, strlen(MAIL));
    g_autoptr(GError) error = NULL;

    g_ptr_array_set_size(f->envelope->recipients, 0);
    g_assert_null(mailscribe_journal(mail, f->envelope, NULL, NULL, &error));
    g_assert_error(error, MAILSCRIBE_ERROR, MAILSCRIBE_ERROR_ARGUMENT);
}

/* Exchange 2007's spelling and order, in UTF-16, without the marker header. */
static void test_foreign_record(void)
{
    static const char lines[] =
        "Sender: [EX:/O=EXAMPLE/CN=ANN]\r\nMessage-ID: <3@example.com>\r\nSubject: Über\r\n"
        "To: [EX:/O=EXAMPLE/CN=Doe, Jo], Expanded: [EX:/O=EXAMPLE/CN=All]\r\nUnknown: line\r\n"
        "Sent: 3/3/2026 9:00:00 AM\r\nReceived: 3/3/2026 9:00:05 AM\r\n";
    glong units;
    g_autofree gunichar2 *wide = g_utf8_to_utf16(lines, -1, NULL, &units, NULL);
    g_autofree char *encoded = g_base64_encode((const guchar *)wide, (size_t)units * 2);
    char *text = g_strdup_printf(
        "Content-Type: multipart/mixed; boundary=b\n\n--b\nContent-Transfer-Encoding: base64\n"
        "Content-Type: text/plain; charset=utf-16%s\n\n%s\n--b \nContent-Type: message/rfc822\n\n"
        "Subject: inner\n\n--bb\n--b--\n",
        G_BYTE_ORDER == G_BIG_ENDIAN ? "be" : "le", encoded);
    g_autoptr(GBytes) bytes = g_bytes_new_take(text, strlen(text));
    g_autoptr(MimePart) mail = mime_scan(bytes, NULL);
    g_autoptr(JournalRecord) record = journal_read(mail, NULL);
    const MailscribeRecipientLine *recipient = record->recipients->pdata[0];

    g_assert_cmpstr(record->sender, ==, "[EX:/O=EXAMPLE/CN=ANN]");
    g_assert_cmpstr(record->subject, ==, "Über");
    g_assert_cmpstr(record->message_id, ==, "<3@example.com>");
    g_assert_cmpstr(record->sent, ==, "3/3/2026 9:00:00 AM");
    g_assert_cmpstr(record->received, ==, "3/3/2026 9:00:05 AM");
    g_assert_cmpstr(recipient->address, ==, "[EX:/O=EXAMPLE/CN=Doe, Jo]");
    g_assert_cmpstr(recipient->redirection, ==, "Expanded");
    g_assert_cmpstr(recipient->original, ==, "[EX:/O=EXAMPLE/CN=All]");
    assert_text(record->rfc822, "Subject: inner\n\n--bb");
}

static void test_not_a_record(void)
{
    static const char *const texts[] = {
        "", (MAIL), "X-MS-Journal-Report:\n\nSender: a@example.com\n",
        "X-MS-Journal-Report:\nContent-Type: multipart/mixed; boundary=b\n\n--b\n\nHi\n--b--\n",
        ("Content-Type: multipart/mixed; boundary=b\n\n--b\n\nSender: a@example.com\n--b\n"
         "Content-Type: message/rfc822\n\nSubject: forwarded\n\n--b--\n")};

    for (size_t i = 0; i < G_N_ELEMENTS(texts); i++) {
        g_autoptr(GBytes) mail = g_bytes_new_static(texts[i], strlen(texts[i]));
        g_autoptr(GError) error = NULL;

        g_assert_null(mailscribe_original(mail, NULL, &error));
        g_assert_error(error, MAILSCRIBE_ERROR, MAILSCRIBE_ERROR_NO_ORIGINAL);
    }
}

static void add(const char *path, void (*test)(Fixture *, gconstpointer))
{
    g_test_add(path, Fixture, NULL, set_up, test, tear_down);
}

int main(int argc, char **argv)
{
    g_test_init(&argc, &argv, NULL);
    mailscribe_init();
    add("/record/every-line", test_every_line);
    add("/record/fewest-lines", test_fewest_lines);
    add("/record/ids", test_ids);
    add("/record/outer-headers", test_outer_headers);
    add("/record/injection", test_injection);
    add("/record/long-values", test_long_values);
    add("/record/formats", test_formats);
    add("/record/fallback", test_fallback);
    add("/record/unparsed", test_unparsed);
    add("/record/no-recipient", test_no_recipient);
    g_test_add_func("/record/foreign", test_foreign_record);
    g_test_add_func("/record/not-a-record", test_not_a_record);
    return g_test_run();
}
