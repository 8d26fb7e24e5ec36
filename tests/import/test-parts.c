/* Attachments, attached mail, S/MIME, reports and TNEF, as the .msg has them. */
#include <string.h>

#include "mapi/message.h"
#include "original/round-trip.h"
#include "tnef/tnef.h"
#include "util/limit.h"

#define MIXED "Content-Type: multipart/mixed; boundary=m\n\n"
#define REPORT                                                                                     \
    "To: a@example.com\nContent-Type: multipart/report; boundary=m\n\n--m\n\nSorry.\n--m\n"

static void test_files(void)
{
    g_autoptr(MapiMessage) message = trip(
        MIXED "--m\n\nText\nbegin 644 old.txt\n#86)C\n`\nend\nMore\n"
              "--m\nContent-Type: text/csv; charset=koi8-r\n"
              "Content-Disposition: attachment; filename*=utf-8''..%%2F%%C3%%A9.csv\n\na,b\n"
              "--m\nContent-Type: application/pdf\nContent-Transfer-Encoding: base64\n\nJVBERg==\n"
              "--m\nContent-Disposition: attachment; filename=empty\n\n\n--m--\n");

    expect_text(message->props, PID_BODY, "Text\r\nMore");
    expect_file(message, 0, "old.txt", "abc");
    expect_file(message, 1, "é.csv", "a,b");
    expect_text(trip_attachment(message, 1)->props, PID_ATTACH_MIME_TAG, "text/csv");
    expect_text(trip_attachment(message, 1)->props, PID_ATTACH_EXTENSION, ".csv");
    expect_file(message, 2, "attachment-3.pdf", "%PDF");
    g_assert_cmpstr(mapi_attachment_name(trip_attachment(message, 3)), ==, "empty");
    g_assert_true(mapi_get_bool(message->props, PID_HAS_ATTACHMENTS));
}

static void test_attached_mail(void)
{
    g_autoptr(MapiMessage) message =
        trip(MIXED "--m\nContent-Type: message/rfc822\n\nSubject: One\n\nFirst\n"
                   "--m\nContent-Type: message/rfc822\nContent-Transfer-Encoding: base64\n\n"
                   "U3ViamVjdDogVHdvCgpTZWNvbmQ=\n--m--\n");
    g_autoptr(MapiMessage) split =
        trip("Content-Type: message/partial; number=1\n\nSubject: Large\n\nBegun");

    g_assert_cmpstr(mapi_attachment_name(trip_attachment(message, 0)), ==, "One");
    expect_text(trip_attachment(message, 0)->embedded->props, PID_BODY, "First");
    expect_text(trip_attachment(message, 1)->embedded->props, PID_BODY, "Second");
    expect_text(trip_attachment(split, 0)->embedded->props, PID_BODY, "Begun");
}

static void test_embedding_limit(void)
{
    g_autoptr(GString) text = g_string_new("Subject: Innermost\n\n");
    g_autoptr(GError) error = NULL;

    for (uint64_t i = 0; i < limit_value(LIMIT_EMBEDDING_DEPTH); i++)
        g_string_prepend(text, "Content-Type: message/rfc822\n\n");
    mapi_message_free(trip("%s", text->str));
    g_string_prepend(text, "Content-Type: message/rfc822\n\n");
    g_autoptr(GBytes) mail = g_bytes_new(text->str, text->len);

    g_assert_null(import_input(mail, NULL, &error));
    g_assert_error(error, MAILSCRIBE_ERROR, MAILSCRIBE_ERROR_LIMIT);
    g_assert_nonnull(strstr(error->message, "embedding_depth"));
}

static void test_smime(void)
{
    g_autoptr(MapiMessage) clear =
        trip("Content-Type: multipart/signed;\n boundary=s\nSubject: x\n\n--s\n\nSigned\n"
             "--s\nContent-Type: application/pkcs7-signature\n\nSIG\n--s--\n");
    g_autoptr(MapiMessage) opaque =
        trip("Content-Type: application/x-pkcs7-mime; smime-type=enveloped-data\n"
             "Content-Transfer-Encoding: base64\n\nQ01T\n");

    expect_text(clear->props, PID_MESSAGE_CLASS, "IPM.Note.SMIME.MultipartSigned");
    expect_text(clear->props, PID_BODY, "Signed");
    g_assert_cmpuint(clear->attachments->len, ==, 1);
    expect_text(trip_attachment(clear, 0)->props, PID_ATTACH_MIME_TAG, "multipart/signed");
    expect_file(clear, 0, "smime.p7m",
                "Content-Type: multipart/signed;\r\n boundary=s\r\n\r\n--s\r\n\r\nSigned\r\n"
                "--s\r\nContent-Type: application/pkcs7-signature\r\n\r\nSIG\r\n--s--\r\n");
    expect_text(opaque->props, PID_MESSAGE_CLASS, "IPM.Note.SMIME");
    expect_text(opaque->props, PID_CONTENT_TYPE,
                "application/x-pkcs7-mime; smime-type=enveloped-data");
    expect_file(opaque, 0, "smime.p7m", "CMS");
}

static void test_pgp(void)
{
    g_autoptr(MapiMessage) clear =
        trip("Content-Type: multipart/signed; boundary=s\n\n--s\n\nSigned\n"
             "--s\nContent-Type: application/pgp-signature\n\nSIG\n--s--\n");
    g_autoptr(MapiMessage) encrypted =
        trip("Content-Type: multipart/encrypted; boundary=s\n\n"
             "--s\nContent-Type: application/pgp-encrypted\n\nVersion: 1\n"
             "--s\nContent-Type: application/octet-stream; name=encrypted.asc\n\nPGP\n--s--\n");

    expect_text(clear->props, PID_MESSAGE_CLASS, "IPM.Note");
    expect_text(clear->props, PID_BODY, "Signed");
    expect_file(clear, 0, "attachment-1.asc", "SIG");
    expect_file(encrypted, 1, "encrypted.asc", "PGP");
}

static void test_reports(void)
{
    g_autoptr(MapiMessage) bounce =
        trip(REPORT "Content-Type: message/delivery-status\n\nReporting-MTA: dns; example.com\n\n"
                    "Final-Recipient: rfc822; slow@example.com\nAction: delayed\n\n\n"
                    "Final-Recipient: rfc822; b@example.com\nAction: Failed\n"
                    "Diagnostic-Code: smtp; 550 No such\n user\n\n"
                    "Final-Recipient: rfc822; c@example.com\nAction: failed\n"
                    "--m\nContent-Type: message/rfc822\n\nSubject: Lost\n\nText\n--m--\n");
    g_autoptr(MapiMessage) receipt =
        trip(REPORT "Content-Type: message/disposition-notification\n\n"
                    "Disposition: manual-action/MDN-sent-manually; displayed\n--m--\n");

    expect_text(bounce->props, PID_MESSAGE_CLASS, "REPORT.IPM.Note.NDR");
    expect_text(bounce->props, PID_ORIGINAL_DISPLAY_TO, "b@example.com; c@example.com");
    expect_text(bounce->props, PID_SUPPLEMENTARY_INFO, "550 No such user");
    expect_text(bounce->props, PID_ORIGINAL_SUBJECT, "Lost");
    expect_text(bounce->props, PID_DISPLAY_TO, "b@example.com; c@example.com");
    g_assert_nonnull(strstr(mapi_get_text(bounce->props, PID_BODY), "slow@example.com"));
    expect_text(receipt->props, PID_MESSAGE_CLASS, "REPORT.IPM.Note.IPNRN");
}

static void add_file(MapiMessage *message, const char *name, const void *data, size_t size)
{
    MapiProps *props = mapi_message_add_attachment(message)->props;

    mapi_set_int(props, PID_ATTACH_METHOD, MAPI_ATTACH_BY_VALUE);
    mapi_set_string(props, PID_ATTACH_LONG_FILENAME, name);
    mapi_set_data(props, PID_ATTACH_DATA, data, size);
}

static MapiMessage *meeting(void)
{
    MapiMessage *message = mapi_message_new();

    mapi_set_string(message->props, PID_MESSAGE_CLASS, "IPM.Schedule.Meeting.Request");
    mapi_set_string(message->props, PID_SUBJECT, "Forged");
    mapi_set_string(message->props, PID_LOCATION, "Room 1");
    mapi_set_string(message->props, PID_HTML, "<p>Agenda</p>");
    mapi_set_int(message->props, PID_MESSAGE_FLAGS, 8); /* unsent */
    mapi_set_data(message->props, PID_STORED_ORIGINAL, "forged", 6);
    mapi_party_set(message->props, MAPI_ROLE_AUTHOR, "Boss", "SMTP", "boss@example.com");
    mapi_party_set(mapi_message_add_recipient(message), MAPI_ROLE_RECIPIENT, "X", "EX", "/o=x");
    add_file(message, "a.txt", "first", 5);
    return message;
}

static void test_tnef_is_merged(void)
{
    g_autoptr(MapiMessage) source = meeting();
    g_autofree char *part = trip_tnef_part(source, 0);
    g_autoptr(MapiMessage) message =
        trip("From: a@example.com\nTo: b@example.com\nSubject: Real\n" MIXED
             "--m\n\nAgenda\n--m\n%s\n--m\n\nFooter\n--m--\n",
             part);

    expect_text(message->props, PID_MESSAGE_CLASS, "IPM.Schedule.Meeting.Request");
    expect_text(message->props, PID_LOCATION, "Room 1");
    expect_text(message->props, PID_SUBJECT, "Real");
    expect_text(message->props, PID_SENT_REPRESENTING_SMTP_ADDRESS, "a@example.com");
    expect_text(message->props, PID_DISPLAY_TO, "b@example.com");
    expect_text(message->props, PID_BODY, "Agenda\r\n\r\nFooter");
    g_autofree char *html =
        g_strndup(g_bytes_get_data(mapi_get_binary(message->props, PID_HTML), NULL),
                  g_bytes_get_size(mapi_get_binary(message->props, PID_HTML)));

    g_assert_true(g_pattern_match_simple("<p>Agenda</p><div*>Footer<*", html));
    g_assert_nonnull(mapi_get_binary(message->props, PID_RTF_COMPRESSED));
    g_assert_cmpint(mapi_get_int(message->props, PID_MESSAGE_FLAGS, 0), ==, 0x13);
    g_assert_cmpuint(message->attachments->len, ==, 1);
    expect_file(message, 0, "a.txt", "first");
}

static void test_tnef_fills_what_headers_lack(void)
{
    g_autoptr(MapiMessage) source = meeting();
    g_autofree char *part = trip_tnef_part(source, 0);
    g_autoptr(MapiMessage) message = trip(MIXED "--m\n%s\n--m\n%s\n--m--\n", part, part);

    expect_text(message->props, PID_SUBJECT, "Forged");
    expect_text(message->props, PID_SENDER_NAME, "Boss");
    expect_text(message->props, PID_DISPLAY_TO, "X");
    g_assert_true(g_str_has_prefix(mapi_get_text(message->props, PID_BODY), "Agenda"));
    expect_file(trip_attachment(message, 1)->embedded, 0, "a.txt", "first");
    g_assert_null(mapi_find(trip_attachment(message, 1)->embedded->props, PID_STORED_ORIGINAL));
}

static void test_tnef_with_files_beside_and_within(void)
{
    g_autoptr(MapiMessage) inner = meeting();
    g_autoptr(Rope) rope = tnef_write(inner, NULL);
    g_autoptr(GBytes) stream = rope_flatten(rope);
    g_autoptr(MapiMessage) source = mapi_message_new();

    mapi_set_string(source->props, PID_BODY, "Only in the TNEF");
    add_file(source, "beside.txt", NULL, 0);
    add_file(source, "winmail.dat", g_bytes_get_data(stream, NULL), g_bytes_get_size(stream));
    g_autofree char *part = trip_tnef_part(source, 0);
    g_autoptr(MapiMessage) message =
        trip(MIXED "--m\n\nOnly in MIME\n--m\nContent-Type: text/plain; name=BESIDE.TXT\n\ndata\n"
                   "--m\n%s\n--m--\n",
             part);

    expect_text(message->props, PID_BODY, "Only in MIME\r\n\r\nOnly in the TNEF");
    g_assert_cmpuint(message->attachments->len, ==, 2);
    expect_file(message, 0, "beside.txt", "data");
    expect_text(trip_attachment(message, 1)->embedded->props, PID_LOCATION, "Room 1");
}

static void test_odd_types_do_not_break_the_digest(void)
{
    g_autoptr(MapiMessage) source = meeting();
    const MapiValue junk[] = {{.bytes = g_bytes_new("junk", 4)}, {.bytes = g_bytes_new("junk", 4)}};

    mapi_take(source->props, PID_REPLY_RECIPIENT_ENTRIES, MAPI_OBJECT, junk[0]);
    mapi_take(source->recipients->pdata[0], PID_ENTRY_ID, MAPI_OBJECT, junk[1]);
    g_autofree char *part = trip_tnef_part(source, 0);
    g_autoptr(MapiMessage) message = trip("%s", part);

    expect_binary(message->props, PID_REPLY_RECIPIENT_ENTRIES, "junk");
}

static void test_damaged_tnef_is_kept(void)
{
    g_autoptr(MapiMessage) source = meeting();
    g_autofree char *part = trip_tnef_part(source, 9);
    g_autoptr(MapiMessage) cut = trip("%s", part);
    g_autoptr(MapiMessage) junk = trip("Content-Type: application/ms-tnef; name=w.dat\n\njunk");

    g_assert_cmpuint(cut->attachments->len, ==, 2);
    expect_binary(trip_attachment(cut, 0)->props, PID_ATTACH_DATA, "first");
    g_assert_true(
        tnef_has_signature(mapi_get_binary(trip_attachment(cut, 1)->props, PID_ATTACH_DATA)));
    expect_file(junk, 0, "w.dat", "junk");
}

int main(int argc, char **argv)
{
    g_test_init(&argc, &argv, NULL);
    mailscribe_init();
    g_test_add_func("/parts/files", test_files);
    g_test_add_func("/parts/attached-mail", test_attached_mail);
    g_test_add_func("/parts/embedding-limit", test_embedding_limit);
    g_test_add_func("/parts/smime", test_smime);
    g_test_add_func("/parts/pgp", test_pgp);
    g_test_add_func("/parts/reports", test_reports);
    g_test_add_func("/parts/tnef/merged", test_tnef_is_merged);
    g_test_add_func("/parts/tnef/without-headers", test_tnef_fills_what_headers_lack);
    g_test_add_func("/parts/tnef/files", test_tnef_with_files_beside_and_within);
    g_test_add_func("/parts/tnef/odd-types", test_odd_types_do_not_break_the_digest);
    g_test_add_func("/parts/tnef/damaged", test_damaged_tnef_is_kept);
    return g_test_run();
}
