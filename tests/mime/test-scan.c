/* The structure of mail, and the values of its headers. */
#include <string.h>

#include "mime/header.h"
#include "util/limit.h"

#define MIXED(boundary) "Content-Type: multipart/mixed; boundary=" boundary "\n\n"

static MimePart *scan(const char *text, GError **error)
{
    g_autoptr(GBytes) mail = g_bytes_new(text, strlen(text));

    return mime_scan(mail, error);
}

/* A leaf is its decoded body in brackets; a container is its children in parentheses. */
static void describe(GString *out, const MimePart *part)
{
    g_autoptr(GBytes) body = mime_part_decode(part);

    g_string_append_c(out, part->kind == MIME_PART_LEAF ? '[' : '(');
    if (part->kind == MIME_PART_LEAF)
        g_string_append_len(out, g_bytes_get_data(body, NULL), (gssize)g_bytes_get_size(body));
    for (guint i = 0; i < part->children->len; i++)
        describe(out, part->children->pdata[i]);
    g_string_append_c(out, part->kind == MIME_PART_LEAF ? ']' : ')');
}

static void test_structure(void)
{
    static const char *const cases[][2] = {
        {"", "[]"},
        {"A: b\nnot a header\n", "[not a header\n]"},
        {"\xEF\xBB\xBF"
         "From a Mon\n" MIXED("b") "x\n--b \t\n\n1\n--bb\n--b\n\n2\r\n--b--\ny",
         "([1\n--bb][2\r])"},
        {"Content-Type: multipart/mixed;\r\n boundary=\"a:b\"\r\n\r\n--a:b\r\nA: b\r\n--a:b\r\n"
         "--a:b\r\n\r\n1\r\n--a:b--",
         "([][][1])"},
        {MIXED("a") "--a\n" MIXED("b") "--b\n\n1\n--a\n\n2\n--b\n", "(([1])[2\n--b\n])"},
        {MIXED("a") "--a\n" MIXED("a") "--a\n\n1\n--a--\n--a\n\n2\n--a--\n--a\n", "(([1])[2])"},
        {MIXED("a") "no parts", "[no parts]"},
        {"Content-Type: multipart/digest; boundary=a\n\n--a\n\nA: b\n\n1\n--a\n\n--a--",
         "(([1])[])"},
        {"Content-Transfer-Encoding: Quoted-Printable (x)\n\n=41= \r\nb=x=3d=4", "[Ab=x==4]"},
        {"Content-Transfer-Encoding: x-uuencode\n\nbegin 600 a\r\n#86)C\r\n`\r\nend\r\n", "[abc]"},
        {"Content-Type: message/rfc822\nContent-Transfer-Encoding: base64\n\nQTpi", "[A:b]"},
    };

    for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
        g_autoptr(MimePart) mail = scan(cases[i][0], NULL);
        g_autoptr(GString) description = g_string_new(NULL);

        describe(description, mail);
        g_assert_cmpstr(description->str, ==, cases[i][1]);
    }
}

static void test_depth_is_limited(void)
{
    g_autoptr(GString) text = g_string_new(NULL);
    g_autoptr(GError) error = NULL;

    for (uint64_t i = 0; i <= limit_value(LIMIT_MIME_DEPTH); i++)
        g_string_append(text, "Content-Type: message/rfc822\n\n");
    g_assert_null(scan(text->str, &error));
    g_assert_true(limit_is_error(error));
}

static char *subject_of(const MimePart *mail)
{
    return mime_header_text(mail, "subject");
}

static char *recipients_of(const MimePart *mail)
{
    g_autoptr(GPtrArray) addresses = mime_header_addresses(mail, "To");
    GString *out = g_string_new(NULL);

    for (guint i = 0; i < addresses->len; i++) {
        const MimeAddress *address = addresses->pdata[i];

        g_string_append_printf(out, "%s<%s>", address->name != NULL ? address->name : "",
                               address->address);
    }
    return g_string_free(out, FALSE);
}

static void test_headers(void)
{
    static const struct {
        char *(*read)(const MimePart *);
        const char *headers;
        const char *expected;
    } cases[] = {
        {subject_of, "Subject : a\r\n\tb \r\nSubject: c", "a\tb"},
        {subject_of,
         "Subject: =?utf-8?B?ww==?=\n =?UTF-8*fr?q?=A9_a?= b=?latin1?Q?=E9?=", "é a bé"},
        {subject_of, "Subject: =?x =?utf-8?q?open", "=?x =?utf-8?q?open"},
        {subject_of, "Subject: \xFF\nContent-Type: text/plain; charset=\"windows-1251\"", "я"},
        {subject_of, "Subject: \x1B$BF|\x1B(B", "日"},
        {mime_header_filename, "Content-Type: a/b; NAME=two words (1).txt; x=y",
         "two words (1).txt"},
        {mime_header_filename, "Content-Type: a/b name=\"C:\\d\\\"e;\"", "C:\\d\"e;"},
        {mime_header_filename, "Content-Type: a/b; name=\"=?utf-8?q?=C3=A9?=\"", "é"},
        {mime_header_filename,
         "Content-Disposition: inline; filename=x; filename*1=%41; filename*0*=koi8-r'ru'%D1",
         "я%41"},
        {recipients_of, "To: G: a@example.com, \"B, b\" <b@example.com>;, None:;\nTo: c@x (C)",
         "<a@example.com>B, b<b@example.com>C<c@x>"},
        {recipients_of, "To: Doe, J. <j@example.com>; k@example.com",
         "Doe, J.<j@example.com><k@example.com>"},
        {recipients_of, "To: =?koi8-r?Q?=D1,_a?= <a=b@xn--e1afmkfd.example>",
         "я, a<a=b@xn--e1afmkfd.example>"},
        {recipients_of, "To: Zoë <zoë@example.com>, <a..b@>", "Zoë<zoë@example.com><a..b@>"},
    };

    for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
        g_autoptr(MimePart) mail = scan(cases[i].headers, NULL);
        g_autofree char *value = cases[i].read(mail);

        g_assert_cmpstr(value, ==, cases[i].expected);
    }
}

/* Each of these, given to GMime whole, overflows its stack. */
static void test_gmime_traps(void)
{
    g_autofree char *charset = g_strnfill(9 << 20, 'x');
    g_autoptr(GString) text = g_string_new("To: ");

    for (int i = 0; i < 200000; i++)
        g_string_append(text, "g:");
    g_string_append_printf(text, "a@example.com\nContent-Type: text/plain; charset=%s\n\né",
                           charset);
    g_autoptr(MimePart) mail = scan(text->str, NULL);
    g_autofree char *recipients = recipients_of(mail);
    g_autofree char *body = mime_part_text(mail);

    g_assert_cmpstr(recipients, ==, "<a@example.com>");
    g_assert_cmpstr(body, ==, "é");
}

static void test_dates(void)
{
    g_autoptr(MimePart) mail = scan("A: Fri, 2 Jan 1970 01:00:00 +0100 (CET)\nB: soon\n", NULL);
    int64_t time = 0;

    g_assert_true(mime_header_date(mail, "A", &time));
    g_assert_cmpint(time, ==, 86400);
    g_assert_false(mime_header_date(mail, "B", &time));
}

int main(int argc, char **argv)
{
    g_test_init(&argc, &argv, NULL);
    mailscribe_init();
    g_test_add_func("/scan/structure", test_structure);
    g_test_add_func("/scan/depth", test_depth_is_limited);
    g_test_add_func("/header/values", test_headers);
    g_test_add_func("/header/gmime-traps", test_gmime_traps);
    g_test_add_func("/header/dates", test_dates);
    return g_test_run();
}
