/* Mail that SMTP cannot carry, through a message/rfc822 record and back. */
#include <string.h>

#include "journal/smtp-safe.h"
#include "support/record-check.h"

/* Every text of up to five of the bytes that matter. */
static void test_short_texts(void)
{
    static const char alphabet[] = {'\r', '\n', '\0', '-'};

    for (size_t length = 0; length <= 5; length++) {
        for (guint choice = 0; choice < 1U << 2 * length; choice++) {
            char text[5] = {0};

            for (size_t i = 0; i < length; i++)
                text[i] = alphabet[choice >> 2 * i & 3];
            g_autoptr(GBytes) mail = g_bytes_new(text, length);

            assert_record_sound(mail, MAILSCRIBE_RECORD_RFC822);
        }
    }
}

static GBytes *random_mail(GRand *rand)
{
    static const char *const pieces[] = {"\r\n", "\r\n", "\n", "\r", "",  " ",         "\t",
                                         ".",    "--",   "é",  "😀",  "x", "Subject: ", "\xFF"};
    GString *mail = g_string_new(NULL);

    for (gint count = g_rand_int_range(rand, 1, 30); count > 0; count--) {
        const char *piece = pieces[g_rand_int_range(rand, 0, G_N_ELEMENTS(pieces))];
        const bool run = g_rand_int_range(rand, 0, 6) == 0;

        for (gint i = run ? g_rand_int_range(rand, 990, 1005) : 1; i > 0; i--)
            g_string_append_len(mail, piece, (gssize)MAX(strlen(piece), 1));
    }
    return g_string_free_to_bytes(mail);
}

static void test_random_texts(void)
{
    for (uint32_t seed = 0; seed < (g_test_slow() ? 50000 : 400); seed++) {
        g_autoptr(GRand) rand = g_rand_new_with_seed(seed);
        g_autoptr(GBytes) mail = random_mail(rand);

        assert_record_sound(mail, seed % 8 > 0 ? MAILSCRIBE_RECORD_RFC822 : MAILSCRIBE_RECORD_MSG);
    }
}

static void test_fit_mail_is_untouched(void)
{
    g_autofree char *line = g_strnfill(998, 'x');
    char *text = g_strdup_printf("Subject: ü\r\n\r\n%s\r\n.\r\nno line end", line);
    g_autoptr(GBytes) mail = g_bytes_new_take(text, strlen(text));
    SmtpRepairs repairs;
    g_autoptr(Rope) rope = smtp_safe_encode(mail, &repairs);
    g_autoptr(GBytes) safe = rope_flatten(rope);

    g_assert_true(g_bytes_equal(safe, mail));
    g_assert_null(repairs.list);
    g_assert_false(repairs.bare_lf);
}

static void test_repairs_of_other_content(void)
{
    g_autoptr(GBytes) mail = g_bytes_new_static("abc\0d", 5);
    g_autoptr(GBytes) other = g_bytes_new_static("abcde", 5);
    SmtpRepairs repairs;

    rope_free(smtp_safe_encode(mail, &repairs));
    g_assert_null(smtp_safe_decode(other, &repairs));
    g_bytes_unref(repairs.list);
}

int main(int argc, char **argv)
{
    g_test_init(&argc, &argv, NULL);
    mailscribe_init();
    g_test_add_func("/smtp-safe/short-texts", test_short_texts);
    g_test_add_func("/smtp-safe/random-texts", test_random_texts);
    g_test_add_func("/smtp-safe/fit-mail-is-untouched", test_fit_mail_is_untouched);
    g_test_add_func("/smtp-safe/repairs-of-other-content", test_repairs_of_other_content);
    return g_test_run();
}
