/* The daemon takes from a worker only what is fit for an MTA or an archive. */
#include "worker/wire.h"

static bool passes(const char *name, const char *value)
{
    const MailscribeHeaderEdit edit = {(char *)name, (char *)value};

    return wire_check_header_edit(&edit);
}

static void test_header_names(void)
{
    static const char *const refused[] = {
        NULL,   "",    "Two words", "Colon:",         "Line\nBreak", "Caf\xc3\xa9",
        "fROM", "Bcc", "Received",  "DKIM-Signature", "Resent-To",   MAILSCRIBE_TOKEN_HEADER,
    };

    g_assert_true(passes("Content-Type", "text/plain"));
    g_assert_true(passes("X-MS-TNEF-Correlator", NULL));
    for (size_t i = 0; i < G_N_ELEMENTS(refused); i++)
        g_assert_false(passes(refused[i], "value"));
}

static void test_header_values(void)
{
    static const char *const refused[] = {
        "a\nBcc: b", "a\r\n b", "a\n", "a\n \n b", "a\n ", "a\rb", "\x1b[2J", "caf\xc3\xa9",
    };
    g_autofree char *longest = g_strnfill(998 - strlen("X: "), 'a');
    g_autofree char *too_long = g_strconcat(longest, "a", NULL);
    g_autoptr(GString) huge = g_string_new("a");

    g_assert_true(passes("X", "a;\n\tb=\"c\"\n d"));
    for (size_t i = 0; i < G_N_ELEMENTS(refused); i++)
        g_assert_false(passes("X", refused[i]));
    g_assert_true(passes("X", longest));
    g_assert_false(passes("X", too_long));
    while (huge->len <= 32 * 1024)
        g_string_append(huge, "\n a");
    g_assert_false(passes("X", huge->str));
}

static void test_records(void)
{
    static const char *const refused[] = {
        "", "\n", "a", "a\r\nb", "a\n.\r\n", "a\r.\r\n", "a\r\n\n", "a\r\r\n", "a\r",
    };
    g_autoptr(GBytes) good = g_bytes_new_static("a: b\r\n\r\n.\r\n", 11);

    g_assert_true(wire_check_record(good));
    for (size_t i = 0; i < G_N_ELEMENTS(refused); i++) {
        g_autoptr(GBytes) bad = g_bytes_new_static(refused[i], strlen(refused[i]));

        g_assert_false(wire_check_record(bad));
    }
}

/* Whether a rewrite with `count` times the same edit is taken, if `cut` bytes are missing. */
static bool is_taken(int outcome, const char *name, guint count, guint cut)
{
    MailscribeHeaderEdit edit = {(char *)name, (char *)"value"};
    g_autoptr(GPtrArray) edits = g_ptr_array_new();
    g_autoptr(GByteArray) reply = g_byte_array_new();
    const MailscribeRewrite sent = {.outcome = (MailscribeOutcome)outcome, .header_edits = edits};

    while (edits->len < count)
        g_ptr_array_add(edits, &edit);
    wire_put_rewrite(reply, &sent);
    Cursor in = cursor_over_memory(reply->data, reply->len - cut);
    g_autoptr(WorkerRewrite) taken = wire_get_rewrite(&in);

    g_assert_true(in.failed == (taken == NULL));
    return taken != NULL && taken->header_edits->len == count;
}

static void test_rewrites(void)
{
    g_assert_true(is_taken(MAILSCRIBE_OUTCOME_CONVERTED, "Content-Type", 2, 0));
    g_assert_true(is_taken(MAILSCRIBE_OUTCOME_SIGNED, "Content-Type", 0, 0));
    g_assert_false(is_taken(MAILSCRIBE_OUTCOME_SIGNED, "Content-Type", 1, 0));
    g_assert_false(is_taken(MAILSCRIBE_OUTCOME_BLOCKED + 1, "Content-Type", 0, 0));
    g_assert_false(is_taken(MAILSCRIBE_OUTCOME_CONVERTED, "From", 1, 0));
    g_assert_false(is_taken(MAILSCRIBE_OUTCOME_CONVERTED, "Content-Type", 65, 0));
    for (guint cut = 1; cut < 30; cut++)
        g_assert_false(is_taken(MAILSCRIBE_OUTCOME_CONVERTED, "Content-Type", 1, cut));
}

static void test_warnings_are_made_printable(void)
{
    g_autoptr(GPtrArray) sent = g_ptr_array_new();
    g_autoptr(GPtrArray) taken = g_ptr_array_new_with_free_func(g_free);
    g_autoptr(GByteArray) reply = g_byte_array_new();

    g_ptr_array_add(sent, (char *)"one\ntwo");
    wire_put_warnings(reply, sent);
    Cursor in = cursor_over_memory(reply->data, reply->len);

    wire_get_warnings(&in, taken);
    g_assert_cmpuint(taken->len, ==, 1);
    g_assert_true(g_str_has_suffix(taken->pdata[0], "two"));
    g_assert_null(strchr(taken->pdata[0], '\n'));
}

int main(int argc, char **argv)
{
    g_test_init(&argc, &argv, NULL);
    mailscribe_init();
    g_test_add_func("/replies/header-names", test_header_names);
    g_test_add_func("/replies/header-values", test_header_values);
    g_test_add_func("/replies/records", test_records);
    g_test_add_func("/replies/rewrites", test_rewrites);
    g_test_add_func("/replies/warnings", test_warnings_are_made_printable);
    return g_test_run();
}
