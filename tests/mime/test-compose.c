/* Headers that we write: exact forms, and random text read back through the header decoder. */
#include <string.h>

#include "mime/compose.h"
#include "util/text.h"

enum {
    SEEDS = 1500,
    MAX_PIECES = 40,
    SMTP_LINE = 998
};

static void test_mailboxes(void)
{
    static const char *const cases[][2] = {
        {"a.b+c@example.com", "a.b+c@example.com"},
        {"a b@example.com", "\"a b\"@example.com"},
        {"\"a\\\"b\"@example.com", "\"a\\\"b\"@example.com"},
        {"a@bücher.example", "a@xn--bcher-kva.example"},
        {"a@[192.0.2.1]", "a@[192.0.2.1]"},
        {"ä@example.com", NULL},
        {"a@example.com>\r\nBcc: b", NULL},
        {"@example.com", NULL},
        {"a@", NULL},
        {"/O=CORP/CN=A", NULL},
    };

    for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
        g_autofree char *mailbox = compose_mailbox(cases[i][0]);

        g_assert_cmpstr(mailbox, ==, cases[i][1]);
    }
}

static void test_exact_forms(void)
{
    g_autoptr(GPtrArray) fields = compose_fields_new();
    g_autoptr(Rope) out = rope_new();

    compose_address(fields, "From", "Doe, Jo", "jo@example.com");
    compose_address(fields, "To", "Staff", NULL);
    compose_address(fields, "Cc", NULL, NULL);
    compose_text(fields, "Subject", "");
    compose_date(fields, "Date", 0);
    compose_date(fields, "Expires", INT64_MAX);
    compose_ids(fields, "References", "<a@x>, junk <b\r\n @x><>");
    compose_ids(fields, "Message-ID", "bare@x");
    compose_ascii(fields, "Content-Type", "text/plain");
    compose_parameter(fields, "name", "é.txt");
    compose_write(out, fields, "\n");
    rope_append(out, "", 1);
    g_autoptr(GBytes) text = rope_flatten(out);

    g_assert_cmpstr(g_bytes_get_data(text, NULL), ==,
                    "From: \"Doe, Jo\" <jo@example.com>\nTo: Staff:;\nSubject:\n"
                    "Date: Thu, 01 Jan 1970 00:00:00 +0000\nReferences: <a@x> <b@x>\n"
                    "Message-ID: <bare@x>\nContent-Type: text/plain; name*=utf-8''%C3%A9.txt\n");
}

static char *random_text(GRand *random)
{
    static const char *const pieces[] = {"a",    "word", " ", "   ", "\r\n", "\nBcc: x",
                                         "\"",   "\\",   ";", "é",   "語",   "😀",
                                         "\xFF", "%41",  "<", ",",   "=?",   "?="};
    GString *text = g_string_new("x");

    for (gint32 left = g_rand_int_range(random, 0, MAX_PIECES); left > 0; left--) {
        const char *piece = pieces[g_rand_int_range(random, 0, G_N_ELEMENTS(pieces))];

        for (int repeats = g_rand_int_range(random, 0, 100) == 0 ? 600 : 1; repeats > 0; repeats--)
            g_string_append(text, piece);
    }
    return g_string_free(text, FALSE);
}

static MimePart *write_and_scan(const GPtrArray *fields)
{
    g_autoptr(Rope) out = rope_new();
    size_t size;

    compose_write(out, fields, "\n");
    g_autoptr(GBytes) block = rope_flatten(out);
    const char *text = g_bytes_get_data(block, &size);

    for (size_t i = 0, column = 0; i < size; i++) {
        column = text[i] == '\n' ? 0 : column + 1;
        g_assert_true(column <= SMTP_LINE && (text[i] == '\n' || g_ascii_isprint(text[i])));
    }
    return mime_scan_headers(block, NULL);
}

static void check_text(const char *text)
{
    g_autofree char *line = text_one_line(text);
    g_autoptr(GPtrArray) fields = compose_fields_new();

    compose_text(fields, "Subject", text);
    compose_address(fields, "From", text, "a@example.com");
    compose_ascii(fields, "X-Plain", text);
    compose_ascii(fields, "Content-Type", "text/plain");
    compose_parameter(fields, "name", text);
    g_autoptr(MimePart) part = write_and_scan(fields);
    g_autofree char *subject = mime_header_text(part, "Subject");
    g_autofree char *name = mime_header_filename(part);
    g_autoptr(GPtrArray) from = mime_header_addresses(part, "From");

    g_assert_cmpuint(part->headers->len, ==, fields->len);
    g_assert_cmpuint(part->headers_end, ==, part->end);
    g_assert_cmpstr(subject, ==, line);
    g_assert_cmpstr(name, ==, line);
    g_assert_cmpuint(from->len, ==, 1);
    g_assert_cmpstr(((const MimeAddress *)from->pdata[0])->address, ==, "a@example.com");
}

static void test_random_text(void)
{
    for (uint32_t seed = 0; seed < SEEDS; seed++) {
        g_autoptr(GRand) random = g_rand_new_with_seed(seed);
        g_autofree char *text = random_text(random);

        check_text(text);
    }
}

int main(int argc, char **argv)
{
    g_test_init(&argc, &argv, NULL);
    mailscribe_init();
    g_test_add_func("/compose/mailboxes", test_mailboxes);
    g_test_add_func("/compose/exact-forms", test_exact_forms);
    g_test_add_func("/compose/random-text", test_random_text);
    return g_test_run();
}
