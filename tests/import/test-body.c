/* The texts of a mail, as the bodies of the .msg. */
#include <string.h>

#include "charset/charset.h"
#include "original/round-trip.h"
#include "rtf/rtf.h"

#define MULTIPART(kind, boundary) "Content-Type: multipart/" kind "; boundary=" boundary "\n\n"
#define HTML "Content-Type: text/html\n\n"

static void test_charsets(void)
{
    static const char *const cases[][3] = {
        {"; charset=koi8-r", "\xF0\xD2\xC9\xD7\xC5\xD4", "Привет"},
        {"; charset=iso-2022-jp", "\x1B$BF|K\\\x1B(B", "日本"},
        {"; charset=iso-8859-1", "Grüße", "Grüße"},
        {"; charset=us-ascii", "\x80 \xE9", "€ é"},
        {"; charset=no-such", "Grüße", "Grüße"},
        {"", "a\nb\r\nc", "a\r\nb\r\nc"},
    };

    for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
        g_autoptr(MapiMessage) message =
            trip("Content-Type: text/plain%s\n\n%s", cases[i][0], cases[i][1]);

        expect_text(message->props, PID_BODY, cases[i][2]);
        g_assert_null(mapi_find(message->props, PID_HTML));
    }
}

static void test_flowed(void)
{
    static const char *const cases[][3] = {
        {"", "one \ntwo\nthree\n", "one two\r\nthree\r\n"},
        {"; DelSp=yes", "on \ne\n", "one\r\n"},
        {"", "> a \n> b \n>> c\n From d\n", "> a b \r\n>> c\r\nFrom d\r\n"},
        {"", "a \n-- \nb", "a \r\n-- \r\nb"},
    };

    for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
        g_autoptr(MapiMessage) message =
            trip("Content-Type: text/plain; format=Flowed%s\n\n%s", cases[i][0], cases[i][1]);

        expect_text(message->props, PID_BODY, cases[i][2]);
    }
}

static void test_html_has_text_and_rtf(void)
{
    static const char html[] = "<meta charset=\"utf-8\"><p>Привет</p>";
    g_autoptr(MapiMessage) message =
        trip(HTML "<meta charset=\"koi8-r\"><p>\xF0\xD2\xC9\xD7\xC5\xD4</p>");
    bool damaged = false;
    g_autoptr(GBytes) rtf =
        rtf_decompress(mapi_get_binary(message->props, PID_RTF_COMPRESSED), &damaged, NULL, NULL);
    g_autoptr(RtfBody) body = rtf_render(rtf, &(RtfRenderOptions){0}, NULL, NULL);

    expect_binary(message->props, PID_HTML, html);
    g_assert_cmpint(mapi_get_int(message->props, PID_INTERNET_CODEPAGE, 0), ==, CODEPAGE_UTF8);
    g_assert_true(g_str_has_prefix(mapi_get_text(message->props, PID_BODY), "Привет"));
    g_assert_cmpint(body->origin, ==, RTF_FROM_HTML);
    g_assert_nonnull(strstr(body->html, "<p>Привет</p>"));
}

static void test_alternatives(void)
{
    g_autoptr(MapiMessage) message = trip(MULTIPART(
        "alternative",
        "a") "--a\n\nolder\n--a\n\nplain\n--a\n" HTML "<b>rich</b>\n"
             "--a\nContent-Type: text/calendar; method=REQUEST\n\nBEGIN:VCALENDAR\n--a--\n");

    expect_text(message->props, PID_BODY, "plain");
    expect_binary(message->props, PID_HTML, "<b>rich</b>");
    g_assert_cmpuint(message->attachments->len, ==, 2);
    expect_file(message, 0, "attachment-1.ics", "BEGIN:VCALENDAR");
    expect_file(message, 1, "attachment-2.txt", "older");
}

static void test_empty_html_does_not_hide_text(void)
{
    g_autoptr(MapiMessage) message =
        trip(MULTIPART("alternative", "a") "--a\n\nplain\n--a\n" HTML " \n--a--\n");

    expect_text(message->props, PID_BODY, "plain");
    g_assert_null(mapi_find(message->props, PID_HTML));
}

static void test_several_texts(void)
{
    g_autoptr(MapiMessage) message = trip(MULTIPART("mixed", "m") "--m\n" MULTIPART(
        "alternative",
        "a") "--a\n\nplain\n--a\n" HTML
             "<html><body>rich</BODY></html><!-- open\n--a--\n--m\n\n<footer>\n--m--\n");

    expect_text(message->props, PID_BODY, "plain\r\n\r\n<footer>");
    expect_binary(message->props, PID_HTML,
                  "<html><body>rich<!-- open--><br><pre style=\"white-space: pre-wrap\">"
                  "&lt;footer&gt;</pre>");
    g_assert_cmpuint(message->attachments->len, ==, 0);
}

static void test_inline_pictures(void)
{
    static const bool hidden[] = {true, false, false, false, true, false};
    g_autoptr(MapiMessage) message =
        trip("Content-Type: multipart/related; boundary=r; start=\"<root>\"\n\n"
             "--r\nContent-Type: image/png\nContent-ID: <Logo@example.com>\n\n1\n"
             "--r\nContent-ID: <root>\n" HTML
             "<img src=\"cid:logo@example.com\"><img src=\"cid:doc\"><img src=\"b.gif\">\n"
             "--r\nContent-Type: image/png\nContent-ID: <logo@example.com>\n\nsame id\n"
             "--r\nContent-Type: image/png\nContent-ID: <uncited>\n\n3\n"
             "--r\nContent-Type: application/pdf\nContent-ID: <doc>\n\nno picture\n"
             "--r\nContent-Type: image/gif\nContent-Location: b.gif\n\n5\n"
             "--r\nContent-Location: frame.html\n" HTML "frame\n--r--\n");

    g_assert_cmpuint(message->attachments->len, ==, G_N_ELEMENTS(hidden));
    expect_text(trip_attachment(message, 0)->props, PID_ATTACH_CONTENT_ID, "Logo@example.com");
    for (guint i = 0; i < G_N_ELEMENTS(hidden); i++) {
        const MapiProps *props = trip_attachment(message, i)->props;

        g_assert_cmpint(mapi_get_bool(props, PID_ATTACHMENT_HIDDEN), ==, hidden[i]);
        g_assert_cmpint(mapi_get_int(props, PID_ATTACH_FLAGS, 0), ==, hidden[i] ? 4 : 0);
    }
}

static void test_odd_texts(void)
{
    g_autoptr(MapiMessage) unbounded = trip(MULTIPART("mixed", "m") "--other\n\nseen\n");
    g_autoptr(MapiMessage) named = trip("Content-Disposition: inline; filename=msg.txt\n\nseen");
    g_autoptr(MapiMessage) binary = trip("Content-Transfer-Encoding: base64\n\nYQBi");
    g_autoptr(MapiMessage) headless = trip("just words");

    expect_text(unbounded->props, PID_BODY, "--other\r\n\r\nseen\r\n");
    expect_text(named->props, PID_BODY, "seen");
    expect_file(named, 0, "msg.txt", "seen");
    g_assert_cmpint(mapi_get_int(trip_attachment(binary, 0)->props, PID_ATTACH_SIZE, 0), ==, 3);
    expect_text(headless->props, PID_BODY, "just words");
}

static void test_huge_text_is_attached(void)
{
    g_autofree char *text = g_strnfill(8 * 1024 * 1024 + 1, 'x');
    g_autoptr(MapiMessage) message = trip("\n%s", text);

    g_assert_cmpuint(strlen(mapi_get_text(message->props, PID_BODY)), ==, 32 * 1024);
    expect_file(message, 0, "attachment-1.txt", text);
}

int main(int argc, char **argv)
{
    g_test_init(&argc, &argv, NULL);
    mailscribe_init();
    g_test_add_func("/body/charsets", test_charsets);
    g_test_add_func("/body/flowed", test_flowed);
    g_test_add_func("/body/html", test_html_has_text_and_rtf);
    g_test_add_func("/body/alternatives", test_alternatives);
    g_test_add_func("/body/empty-html", test_empty_html_does_not_hide_text);
    g_test_add_func("/body/several", test_several_texts);
    g_test_add_func("/body/inline", test_inline_pictures);
    g_test_add_func("/body/odd", test_odd_texts);
    g_test_add_func("/body/huge", test_huge_text_is_attached);
    return g_test_run();
}
