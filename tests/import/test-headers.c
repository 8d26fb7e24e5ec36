/* Headers, as properties of the .msg. */
#include <string.h>

#include "mapi/message.h"
#include "msg/msg.h"
#include "original/round-trip.h"

static void assert_party(const MapiProps *props, MapiRole role, const char *name, const char *smtp)
{
    g_autoptr(MapiParty) party = mapi_party_get(props, role);

    g_assert_nonnull(party);
    g_assert_cmpstr(party->name, ==, name);
    g_assert_cmpstr(party->smtp, ==, smtp);
}

static void assert_row(const MapiMessage *message, guint index, MapiRecipientType type,
                       const char *name, const char *smtp)
{
    g_assert_cmpuint(index, <, message->recipients->len);
    g_assert_cmpint(mapi_recipient_type(message->recipients->pdata[index]), ==, type);
    assert_party(message->recipients->pdata[index], MAPI_ROLE_RECIPIENT, name, smtp);
}

static int64_t time_of(const MapiMessage *message, const MapiKey *key)
{
    int64_t value = 0;

    g_assert_true(mapi_get_time(message->props, key, &value));
    return value;
}

static void test_people(void)
{
    g_autoptr(MapiMessage) message =
        trip("From: =?iso-8859-1?q?Zo=EB?= <zoe@example.com>\nSender: list@example.org\n"
             "Reply-To: Help <help@example.com>, desk@example.com\n"
             "To: Team: Jürgen <j@example.com>, k@example.com;\nCc: \"Lee, L\" <l@example.com>\n"
             "To: second@example.com\nBcc: hidden@example.com\n\n");
    g_autoptr(GPtrArray) replies = mapi_reply_to_get(message->props);

    assert_party(message->props, MAPI_ROLE_AUTHOR, "Zoë", "zoe@example.com");
    assert_party(message->props, MAPI_ROLE_SENDER, "list@example.org", "list@example.org");
    g_assert_cmpuint(replies->len, ==, 2);
    expect_text(message->props, PID_REPLY_RECIPIENT_NAMES, "Help; desk@example.com");
    g_assert_cmpuint(message->recipients->len, ==, 5);
    assert_row(message, 0, MAPI_RECIPIENT_TO, "Jürgen", "j@example.com");
    assert_row(message, 3, MAPI_RECIPIENT_CC, "Lee, L", "l@example.com");
    assert_row(message, 4, MAPI_RECIPIENT_BCC, "hidden@example.com", "hidden@example.com");
    expect_text(message->props, PID_DISPLAY_TO, "Jürgen; k@example.com; second@example.com");
}

static void test_one_originator_serves_as_both(void)
{
    g_autoptr(MapiMessage) from = trip("From: A <a@example.com>\n\n");
    g_autoptr(MapiMessage) sender = trip("Sender: A <a@example.com>\n\n");
    g_autoptr(MapiMessage) group = trip("From: Support:;\n\n");

    assert_party(from->props, MAPI_ROLE_SENDER, "A", "a@example.com");
    assert_party(sender->props, MAPI_ROLE_AUTHOR, "A", "a@example.com");
    g_assert_true(g_str_has_prefix(mapi_get_text(group->props, PID_SENDER_NAME), "Support"));
}

static void test_receipt(void)
{
    static const char text[] = "To: Bob <Bob@example.com>\n\nHello\n";
    g_autoptr(GBytes) mail = g_bytes_new_static(text, strlen(text));
    g_autoptr(GPtrArray) bcc = g_ptr_array_new();
    const ImportDelivery receipt = {
        .received = TRIP_RECEIVED, .message_id = "<given@example.com>", .bcc = bcc};

    g_ptr_array_add(bcc, (char *)"bob@example.com");
    g_ptr_array_add(bcc, (char *)"eve@example.com");
    g_ptr_array_add(bcc, (char *)"EVE@example.com");
    g_autoptr(GBytes) file = trip_file(mail, &receipt);
    g_autoptr(MapiMessage) message = msg_read(file, NULL, NULL);

    g_assert_cmpuint(message->recipients->len, ==, 2);
    assert_row(message, 1, MAPI_RECIPIENT_BCC, "eve@example.com", "eve@example.com");
    expect_text(message->props, PID_DISPLAY_BCC, "eve@example.com");
    expect_text(message->props, PID_INTERNET_MESSAGE_ID, "<given@example.com>");
}

static void test_subject(void)
{
    static const char *const cases[][3] = {
        {"Re: Plan", "Re: ", "Plan"},       {"=?utf-8?q?Отв:?=  План", "Отв:  ", "План"},
        {"Note: Plan", NULL, "Note: Plan"}, {"10: Plan", NULL, "10: Plan"},
        {"Re:Plan", NULL, "Re:Plan"},       {"=?utf-8?q?a=0D=0Ab?=", NULL, "a b"},
    };

    for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
        g_autoptr(MapiMessage) message = trip("Subject: %s\n\n", cases[i][0]);
        g_autofree char *whole = g_strconcat(cases[i][1] ? cases[i][1] : "", cases[i][2], NULL);

        expect_text(message->props, PID_SUBJECT, whole);
        expect_text(message->props, PID_SUBJECT_PREFIX, cases[i][1]);
        expect_text(message->props, PID_NORMALIZED_SUBJECT, cases[i][2]);
        expect_text(message->props, PID_CONVERSATION_TOPIC, cases[i][2]);
    }
}

static void test_dates(void)
{
    static const struct {
        const char *header;
        int64_t sent;
    } cases[] = {
        {"Date: Mon, 2 Mar 2026 10:00:00 +0100", TRIP_RECEIVED - 3600},
        {"Date: Tue, 3 Mar 2026 10:00:00 +0000", TRIP_RECEIVED + 86400},
        {"Date: Thu, 1 Jan 1970 00:00:00 +0000", TRIP_RECEIVED},
        {"Date: Fri, 1 Jan 2038 00:00:00 +0000", TRIP_RECEIVED},
        {"Date: yesterday", TRIP_RECEIVED},
        {"Subject: no date", TRIP_RECEIVED},
    };

    for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
        g_autoptr(MapiMessage) message = trip("%s\n\n", cases[i].header);

        g_assert_cmpint(time_of(message, PID_CLIENT_SUBMIT_TIME), ==, cases[i].sent);
        g_assert_cmpint(time_of(message, PID_MESSAGE_DELIVERY_TIME), ==, TRIP_RECEIVED);
    }
}

static void test_attached_mail_has_its_own_dates(void)
{
    g_autoptr(MapiMessage) message = trip(
        "Content-Type: message/rfc822\n\n"
        "Received: by example.com; Sun, 1 Mar 2026 10:00:00 +0000\nDate: 1 Jan 9999 00:00\n\n");
    const MapiMessage *inner = trip_attachment(message, 0)->embedded;

    g_assert_cmpint(time_of(inner, PID_MESSAGE_DELIVERY_TIME), ==, TRIP_RECEIVED - 86400);
    g_assert_cmpint(time_of(inner, PID_CLIENT_SUBMIT_TIME), ==, TRIP_RECEIVED - 86400);
}

static void test_threading(void)
{
    g_autoptr(MapiMessage) message =
        trip("Message-ID: <c@example.com>\nIn-Reply-To: <b@example.com>\n"
             "References: <a@example.com>\n <b@example.com>\nThread-Topic: =?utf-8?q?Pl=C3=A4ne?=\n"
             "Thread-Index: MDEyMzQ1Njc4OTAxMjM0NTY3ODkwMQ==\n\n");

    expect_text(message->props, PID_INTERNET_MESSAGE_ID, "<c@example.com>");
    expect_text(message->props, PID_IN_REPLY_TO_ID, "<b@example.com>");
    expect_text(message->props, PID_INTERNET_REFERENCES, "<a@example.com> <b@example.com>");
    expect_text(message->props, PID_CONVERSATION_TOPIC, "Pläne");
    expect_binary(message->props, PID_CONVERSATION_INDEX, "0123456789012345678901");
}

static void test_flags(void)
{
    static const struct {
        const char *header;
        const MapiKey *key;
        int64_t value;
    } cases[] = {
        {"Subject: plain", PID_IMPORTANCE, 1},
        {"Importance: High", PID_IMPORTANCE, 2},
        {"X-Priority: 5 (Lowest)", PID_IMPORTANCE, 0},
        {"X-Priority: 1\nImportance: low", PID_IMPORTANCE, 0},
        {"Priority: urgent", PID_IMPORTANCE, 2},
        {"Sensitivity: Private", PID_SENSITIVITY, 2},
        {"Sensitivity: Company-Confidential", PID_SENSITIVITY, 3},
        {"Disposition-Notification-To: a@example.com", PID_READ_RECEIPT_REQUESTED, 1},
        {"Return-Receipt-To: a@example.com", PID_ORIGINATOR_DELIVERY_REPORT_REQUESTED, 1},
        {"Subject: read, unmodified and sent", PID_MESSAGE_FLAGS, 3},
    };

    for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
        g_autoptr(MapiMessage) message = trip("%s\n\n", cases[i].header);

        g_assert_cmpint(mapi_get_int(message->props, cases[i].key, -1), ==, cases[i].value);
    }
}

static void test_transport_headers(void)
{
    g_autoptr(MapiMessage) message =
        trip("From a@example.com Mon Mar  2 10:00:00 2026\nX-A: 1\n\t2\nX-B: \xE9\n\nBody\n");

    expect_text(message->props, PID_TRANSPORT_MESSAGE_HEADERS, "X-A: 1\r\n\t2\r\nX-B: é\r\n\r\n");
}

static void test_mail_saved_as_utf16(void)
{
    static const char text[] = "\xFF\xFES\0u\0b\0j\0e\0c\0t\0:\0 \0\xE9\0\n\0\n\0H\0i\0";
    g_autoptr(GBytes) mail = g_bytes_new_static(text, sizeof text - 1);
    g_autoptr(GBytes) file = trip_file(mail, NULL);
    g_autoptr(MapiMessage) message = msg_read(file, NULL, NULL);

    expect_text(message->props, PID_SUBJECT, "é");
    expect_text(message->props, PID_BODY, "Hi");
}

int main(int argc, char **argv)
{
    g_test_init(&argc, &argv, NULL);
    mailscribe_init();
    g_test_add_func("/headers/people", test_people);
    g_test_add_func("/headers/one-originator", test_one_originator_serves_as_both);
    g_test_add_func("/headers/receipt", test_receipt);
    g_test_add_func("/headers/subject", test_subject);
    g_test_add_func("/headers/dates", test_dates);
    g_test_add_func("/headers/attached-dates", test_attached_mail_has_its_own_dates);
    g_test_add_func("/headers/threading", test_threading);
    g_test_add_func("/headers/flags", test_flags);
    g_test_add_func("/headers/transport", test_transport_headers);
    g_test_add_func("/headers/utf16", test_mail_saved_as_utf16);
    return g_test_run();
}
