/* What the installed headers promise: argument checks, versions, threads and fixed layouts. */
#include <mailscribe.h>
#include <stddef.h>
#include <string.h>

#include "support/random-message.h"
#include "tnef/tnef.h"

#if !MAILSCRIBE_CHECK_VERSION(0, 2, 0) || MAILSCRIBE_CHECK_VERSION(999, 0, 0)
#error "MAILSCRIBE_CHECK_VERSION is wrong"
#endif

enum {
    THREADS = 4,
    MESSAGES = 8
};

static void test_the_headers_name_the_librarys_version(void)
{
    g_autofree char *version = g_strdup_printf("%d.%d.%d", MAILSCRIBE_MAJOR_VERSION,
                                               MAILSCRIBE_MINOR_VERSION, MAILSCRIBE_MICRO_VERSION);

    g_assert_cmpstr(mailscribe_version(), ==, version);
}

static void assert_refused(bool succeeded, GError **error)
{
    g_assert_false(succeeded);
    g_assert_error(*error, MAILSCRIBE_ERROR, MAILSCRIBE_ERROR_ARGUMENT);
    g_clear_error(error);
}

static void test_a_bad_argument_is_an_error(void)
{
    g_autoptr(GBytes) mail = g_bytes_new_static("\n", 1);
    g_autoptr(MailscribeEnvelope) envelope = mailscribe_envelope_new();
    g_autoptr(MailscribeQuery) query = mailscribe_query_new();
    GError *error = NULL;

    assert_refused(mailscribe_convert(NULL, MAILSCRIBE_FORMAT_MIME, NULL, NULL, &error), &error);
    assert_refused(mailscribe_convert(mail, (MailscribeFormat)7, NULL, NULL, &error), &error);
    assert_refused(mailscribe_rewrite(NULL, NULL, NULL, &error), &error);
    assert_refused(mailscribe_extract(NULL, NULL, &error), &error);
    assert_refused(mailscribe_inspect(NULL, MAILSCRIBE_INSPECT_TEXT, NULL, &error), &error);
    assert_refused(mailscribe_inspect(mail, (MailscribeInspectStyle)7, NULL, &error), &error);
    assert_refused(mailscribe_journal(NULL, envelope, NULL, NULL, &error), &error);
    assert_refused(mailscribe_journal(mail, NULL, NULL, NULL, &error), &error);
    assert_refused(mailscribe_journal(mail, envelope, NULL, NULL, &error), &error);
    assert_refused(mailscribe_original(NULL, NULL, &error), &error);
    assert_refused(mailscribe_output_write(NULL, 1, &error), &error);
    assert_refused(mailscribe_query_add(query, MAILSCRIBE_FILTER_TEXT, NULL, &error), &error);
    assert_refused(mailscribe_query_add(query, (MailscribeFilter)99, "a", &error), &error);
    assert_refused(mailscribe_query_match(query, mail, NULL, &error), &error);
}

static void expect_critical(void)
{
    g_test_expect_message(NULL, G_LOG_LEVEL_CRITICAL, "*mailscribe_*assertion*");
}

static void test_a_bad_argument_is_logged_where_there_is_no_error(void)
{
    for (int i = 0; i < 7; i++)
        expect_critical();
    g_assert_cmpint(mailscribe_detect(NULL), ==, MAILSCRIBE_FORMAT_MIME);
    g_assert_null(mailscribe_undo_saving(NULL, NULL));
    g_assert_false(mailscribe_may_hold_tnef(NULL, 1));
    g_assert_null(mailscribe_printable(NULL));
    g_assert_null(mailscribe_output_bytes(NULL));
    g_assert_null(mailscribe_journal_unparsed(NULL, NULL, NULL, NULL));
    mailscribe_envelope_add_recipient(NULL, "bob@example.com", MAILSCRIBE_REDIRECTION_NONE, NULL);
    g_test_assert_expected_messages();
}

/* Takes over `output`. The caller owns the result. */
static GBytes *to_bytes(MailscribeOutput *output)
{
    g_autoptr(MailscribeOutput) owned = output;

    g_assert_nonnull(owned);
    return mailscribe_output_bytes(owned);
}

/* A digest of every mail's record and conversion. The caller frees the result. */
static gpointer digest_results(gpointer data)
{
    const GPtrArray *mails = data;
    g_autoptr(MailscribeEnvelope) envelope = mailscribe_envelope_new();
    g_autoptr(GChecksum) digest = g_checksum_new(G_CHECKSUM_SHA256);

    mailscribe_envelope_add_recipient(envelope, "bob@example.com", MAILSCRIBE_REDIRECTION_NONE,
                                      NULL);
    for (guint i = 0; i < mails->len; i++) {
        GBytes *results[] = {
            to_bytes(mailscribe_journal(mails->pdata[i], envelope, NULL, NULL, NULL)),
            to_bytes(
                mailscribe_convert(mails->pdata[i], MAILSCRIBE_FORMAT_MIME, NULL, NULL, NULL))};

        for (size_t r = 0; r < G_N_ELEMENTS(results); r++) {
            g_checksum_update(digest, g_bytes_get_data(results[r], NULL),
                              (gssize)g_bytes_get_size(results[r]));
            g_bytes_unref(results[r]);
        }
    }
    return g_strdup(g_checksum_get_string(digest));
}

/* Mail whose body is a random winmail.dat. The caller owns the result. */
static GBytes *random_mail(guint32 seed)
{
    g_autoptr(MapiMessage) message = random_message(seed, RANDOM_EVERYTHING);
    g_autoptr(GBytes) tnef = to_bytes(tnef_write(message, NULL));
    g_autofree char *base64 = g_base64_encode(g_bytes_get_data(tnef, NULL), g_bytes_get_size(tnef));
    char *mail =
        g_strconcat("From: Ann <ann@example.com>\nDate: Tue, 3 Mar 2026 09:00:00 +0100\n"
                    "Content-Type: application/ms-tnef\nContent-Transfer-Encoding: base64\n\n",
                    base64, "\n", NULL);

    return g_bytes_new_take(mail, strlen(mail));
}

static void test_threads_share_their_input_and_agree(void)
{
    g_autoptr(GPtrArray) mails = g_ptr_array_new_with_free_func((GDestroyNotify)g_bytes_unref);
    g_autoptr(GPtrArray) digests = g_ptr_array_new_with_free_func(g_free);
    GThread *threads[THREADS];

    for (guint32 seed = 0; seed < MESSAGES; seed++)
        g_ptr_array_add(mails, random_mail(seed));
    for (size_t i = 0; i < THREADS; i++)
        threads[i] = g_thread_new(NULL, digest_results, mails);
    for (size_t i = 0; i < THREADS; i++)
        g_ptr_array_add(digests, g_thread_join(threads[i]));
    g_autofree char *alone = digest_results(mails);

    for (guint i = 0; i < digests->len; i++)
        g_assert_cmpstr(digests->pdata[i], ==, alone);
}

/* The last field of each structure and the last value of each enum, as version 0.1 had them. */
static void test_released_layouts_stay(void)
{
    const size_t pointer = sizeof(void *);

    g_assert_cmpuint(offsetof(MailscribeConvertOptions, max_size), ==, _Alignof(uint64_t));
    g_assert_cmpuint(offsetof(MailscribeHeaderEdit, value), ==, pointer);
    g_assert_cmpuint(offsetof(MailscribeRewrite, attachments), ==, 3 * pointer);
    g_assert_cmpuint(offsetof(MailscribeFile, modified), ==, 2 * pointer);
    g_assert_cmpuint(offsetof(MailscribeRecipient, original), ==, 2 * pointer);
    g_assert_cmpuint(offsetof(MailscribeEnvelope, message_id), ==, 7 * pointer + sizeof(int64_t));
    g_assert_cmpuint(offsetof(MailscribeRecordOptions, token), ==, 5 * pointer);
    g_assert_cmpint(MAILSCRIBE_ERROR_IO, ==, 7);
    g_assert_cmpint(MAILSCRIBE_FORMAT_MSG, ==, 2);
    g_assert_cmpint(MAILSCRIBE_OUTCOME_TOO_LARGE, ==, 5);
    g_assert_cmpint(MAILSCRIBE_INSPECT_JSON, ==, 1);
    g_assert_cmpint(MAILSCRIBE_REDIRECTION_FORWARDED, ==, 2);
    g_assert_cmpint(MAILSCRIBE_RECORD_BOTH, ==, 2);
}

int main(int argc, char **argv)
{
    g_test_init(&argc, &argv, NULL);
    mailscribe_init();
    /* First, so that the threads meet whatever is set up on first use. */
    g_test_add_func("/api/threads", test_threads_share_their_input_and_agree);
    g_test_add_func("/api/version", test_the_headers_name_the_librarys_version);
    g_test_add_func("/api/argument-error", test_a_bad_argument_is_an_error);
    g_test_add_func("/api/argument-critical",
                    test_a_bad_argument_is_logged_where_there_is_no_error);
    g_test_add_func("/api/layouts", test_released_layouts_stay);
    return g_test_run();
}
