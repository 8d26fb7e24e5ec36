/* mailscribe_rewrite's outcomes and options, and properties of conversion over random mail. */
#include <stdlib.h>
#include <string.h>

#include "export/mails.h"
#include "import/locate.h"
#include "mime/compose.h"
#include "tnef/tnef.h"
#include "util/base64.h"

#define DKIM "DKIM-Signature: v=1; d=example.com\r\n"

enum {
    DEFAULT_SEEDS = 300,
    FILE_SIZE = 600,
    CUT_IN_LAST_FILE = 300
};

/* A whole-body TNEF with two files, less its last `cut` bytes. */
static GBytes *make_mail(const char *headers, size_t cut)
{
    static const uint8_t data[FILE_SIZE];
    g_autoptr(MapiMessage) message = mapi_message_new();
    g_autoptr(Rope) mail = rope_new();

    for (size_t i = 0; i < 2; i++)
        mapi_set_data(mapi_message_add_attachment(message)->props, PID_ATTACH_DATA, data,
                      sizeof data);
    g_autoptr(Rope) rope = tnef_write(message, NULL);
    g_autoptr(GBytes) stream = rope_flatten(rope);
    const size_t size = g_bytes_get_size(stream);

    rope_printf(mail, "%sContent-Type: application/ms-tnef\r\nContent-ID: <a>\r\n\r\n", headers);
    rope_append_slice(mail, stream, 0, cut < size ? size - cut : sizeof(uint32_t));
    return rope_flatten(mail);
}

static MailscribeOutcome outcome_of(GBytes *mail, MailscribeConvertOptions options, const char *why)
{
    g_autoptr(GPtrArray) warnings = g_ptr_array_new_with_free_func(g_free);
    g_autoptr(MailscribeRewrite) rewrite = mailscribe_rewrite(mail, &options, warnings, NULL);
    const bool changed = rewrite->outcome == MAILSCRIBE_OUTCOME_CONVERTED ||
                         rewrite->outcome == MAILSCRIBE_OUTCOME_SALVAGED;

    g_assert_cmpint(rewrite->body != NULL, ==, changed);
    g_assert_cmpint(rewrite->header_edits->len > 0, ==, changed);
    g_assert_cmpint(warnings->len > 0, ==, why != NULL);
    if (why != NULL)
        g_assert_nonnull(strstr(warnings->pdata[warnings->len - 1], why));
    return rewrite->outcome;
}

static void test_outcomes(void)
{
    const MailscribeConvertOptions plain = {0};
    const MailscribeConvertOptions careful = {.skip_dkim_signed = true};
    g_autoptr(GBytes) sound = make_mail("", 0);
    g_autoptr(GBytes) dkim = make_mail(DKIM, 0);
    g_autoptr(GBytes) cut = make_mail("", CUT_IN_LAST_FILE);
    g_autoptr(GBytes) stump = make_mail("", SIZE_MAX);
    g_autoptr(GBytes) done = mails_convert(dkim, NULL);

    g_assert_cmpint(outcome_of(sound, careful, NULL), ==, MAILSCRIBE_OUTCOME_CONVERTED);
    g_assert_cmpint(outcome_of(dkim, plain, NULL), ==, MAILSCRIBE_OUTCOME_CONVERTED);
    g_assert_cmpint(outcome_of(dkim, careful, "DKIM"), ==, MAILSCRIBE_OUTCOME_SIGNED);
    g_assert_cmpint(outcome_of(done, careful, NULL), ==, MAILSCRIBE_OUTCOME_NO_TNEF);
    g_assert_cmpint(outcome_of(cut, plain, "is kept"), ==, MAILSCRIBE_OUTCOME_SALVAGED);
    g_assert_cmpint(outcome_of(stump, plain, "left as it is"), ==, MAILSCRIBE_OUTCOME_UNREADABLE);
}

static void test_size_cap_is_exact(void)
{
    g_autoptr(GBytes) mail = make_mail("", 0);
    g_autoptr(GBytes) output = mails_convert(mail, NULL);
    MailscribeConvertOptions options = {.max_size = g_bytes_get_size(output)};

    g_assert_cmpint(outcome_of(mail, options, NULL), ==, MAILSCRIBE_OUTCOME_CONVERTED);
    options.max_size--;
    g_assert_cmpint(outcome_of(mail, options, "cap"), ==, MAILSCRIBE_OUTCOME_TOO_LARGE);
}

static void test_large_rtf_stops_at_the_cap(void)
{
    g_autoptr(GString) rtf = g_string_new("{\\rtf1 ");
    g_autoptr(MapiMessage) message = mapi_message_new();
    g_autoptr(Rope) whole = rope_new();

    for (int i = 0; i < 2000; i++)
        g_string_append(rtf, i % 2 == 0 ? "A line\\par " : "\\intbl a\\cell\\row\\pard ");
    g_string_append_c(rtf, '}');
    mapi_set_data(message->props, PID_RTF_COMPRESSED, rtf->str, rtf->len);
    rope_append_text(whole, "Content-Type: application/ms-tnef\r\n\r\n");
    rope_append_rope(whole, tnef_write(message, NULL));
    g_autoptr(GBytes) mail = rope_flatten(whole);
    g_autoptr(GBytes) output = mails_convert(mail, NULL);
    MailscribeConvertOptions options = {.max_size = g_bytes_get_size(output)};

    g_assert_cmpint(outcome_of(mail, options, NULL), ==, MAILSCRIBE_OUTCOME_CONVERTED);
    options.max_size /= 10;
    g_assert_cmpint(outcome_of(mail, options, "body alone"), ==, MAILSCRIBE_OUTCOME_TOO_LARGE);
}

static void test_header_edits(void)
{
    const MailscribeConvertOptions options = {.keep_tnef = true};
    g_autoptr(GBytes) mail = make_mail("", 0);
    g_autoptr(MailscribeRewrite) rewrite = mailscribe_rewrite(mail, &options, NULL, NULL);
    const GPtrArray *edits = rewrite->header_edits;

    g_assert_cmpuint(edits->len, ==, 4);
    g_assert_null(compose_find(edits, "Content-ID")->value);
    g_assert_cmpstr(compose_find(edits, "MIME-Version")->value, ==, "1.0");
    g_assert_true(g_str_has_prefix(compose_find(edits, "Content-Type")->value, "multipart/mixed;"));
    g_assert_cmpstr(compose_find(edits, "X-Mailscribe-TNEF")->value, ==, "added; attachments=2");
    g_assert_cmpuint(rewrite->attachments, ==, 2);
}

static unsigned count_parts(GBytes *mail, bool tnef)
{
    g_autoptr(MimePart) root = mime_scan(mail, NULL);
    unsigned count = 0;

    for (guint i = 0; i < root->children->len; i++) {
        g_autoptr(GBytes) stream = import_find_tnef(root->children->pdata[i]);

        count += (stream != NULL) == tnef;
    }
    return count;
}

static void test_replace_after_add_only_removes(void)
{
    const MailscribeConvertOptions add = {.keep_tnef = true};
    g_autoptr(GBytes) mail = make_mail("", 0);
    g_autoptr(GBytes) added = mails_convert(mail, &add);
    g_autoptr(GBytes) replaced = mails_convert(added, NULL);

    g_assert_cmpuint(count_parts(added, true), ==, 1);
    g_assert_cmpuint(count_parts(replaced, true), ==, 0);
    g_assert_cmpuint(count_parts(replaced, false), ==, count_parts(added, false));
}

static void test_ordinary_mail_is_ruled_out(void)
{
    static const char *const mails[] = {
        "",
        "X-MS-TNEF-Correlator:\nSubject: winmail.dat\n\nbegin here, with ms-tnef\n",
        "Content-Transfer-Encoding: base64\n\nSGVsbG8gQm9iCg==\n",
        "Content-Type: message/rfc822\n\nContent-Transfer-Encoding: quoted-printable\n\nx=3D\n",
        "Content-Type: application/pdf\nContent-Transfer-Encoding: base64\n\nJVBEeJ8+Ig==\n",
        /* No header, so "begin 600 a" is not decoded. */
        "Content-Transfer-Encoding base64\n\nYmVnaW4gNjAwIGEK\n",
    };

    for (size_t i = 0; i < G_N_ELEMENTS(mails); i++)
        g_assert_false(mailscribe_may_hold_tnef(mails[i], strlen(mails[i])));
}

/* The answer of a full parse, against which the quick search is checked. */
static bool holds_tnef(const MimePart *part)
{
    g_autoptr(GBytes) stream = import_find_tnef(part);
    g_autoptr(GBytes) body = mime_part_decode(part);
    bool found = stream != NULL;

    if (part->kind == MIME_PART_LEAF && strcmp(part->type, "message/rfc822") == 0) {
        g_autoptr(MimePart) attached = mime_scan(body, NULL);

        found = holds_tnef(attached);
    } else if (import_is_body_text(part)) {
        g_autoptr(GPtrArray) blocks = import_find_uuencoded(body);

        found |= blocks->len > 0;
    }
    for (guint i = 0; i < part->children->len; i++)
        found |= holds_tnef(part->children->pdata[i]);
    return found;
}

/* MAILSCRIBE_SEEDS asks for a longer run. */
static void test_random_mail(void)
{
    const char *wanted = g_getenv("MAILSCRIBE_SEEDS");
    const uint32_t seeds = wanted != NULL ? (uint32_t)strtoul(wanted, NULL, 10) : DEFAULT_SEEDS;
    uint32_t changed = 0;

    for (uint32_t seed = 0; seed < seeds; seed++) {
        g_autoptr(GBytes) mail = mails_random(seed);
        g_autoptr(GBytes) output = mails_convert(mail, NULL);
        g_autoptr(MimePart) root = mime_scan(mail, NULL);

        g_test_message("seed %u", seed);
        if (holds_tnef(root))
            g_assert_true(
                mailscribe_may_hold_tnef(g_bytes_get_data(mail, NULL), g_bytes_get_size(mail)));
        changed += !g_bytes_equal(mail, output);
        mails_assert_stable(mail, false);
        mails_assert_stable(mail, true);
    }
    g_assert_cmpuint(changed, >, seeds / 2);
}

int main(int argc, char **argv)
{
    g_test_init(&argc, &argv, NULL);
    mailscribe_init();
    g_test_add_func("/rewrite/outcomes", test_outcomes);
    g_test_add_func("/rewrite/size-cap-is-exact", test_size_cap_is_exact);
    g_test_add_func("/rewrite/large-rtf-stops-at-the-cap", test_large_rtf_stops_at_the_cap);
    g_test_add_func("/rewrite/header-edits", test_header_edits);
    g_test_add_func("/rewrite/replace-after-add-only-removes", test_replace_after_add_only_removes);
    g_test_add_func("/rewrite/ordinary-mail-is-ruled-out", test_ordinary_mail_is_ruled_out);
    g_test_add_func("/rewrite/random-mail", test_random_mail);
    return g_test_run();
}
