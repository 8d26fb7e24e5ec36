/* Mail that SMTP cannot carry, through a message/rfc822 record and back. */
#include <string.h>

#include "journal/rendition.h"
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
    RenditionKey key;
    g_autoptr(Rope) rope = rendition_make(mail, &key);
    g_autoptr(GBytes) rendition = rope_flatten(rope);

    g_assert_true(g_bytes_equal(rendition, mail));
    g_assert_null(key.repairs);
    g_assert_false(key.bare_lf);
}

static void test_repairs_of_other_content(void)
{
    g_autoptr(GBytes) mail = g_bytes_new_static("abc\0d", 5);
    g_autoptr(GBytes) other = g_bytes_new_static("abcde", 5);
    RenditionKey key;

    rope_free(rendition_make(mail, &key));
    g_assert_null(rendition_restore(other, &key));
    g_bytes_unref(key.repairs);
}

int main(int argc, char **argv)
{
    g_test_init(&argc, &argv, NULL);
    mailscribe_init();
    g_test_add_func("/rendition/short-texts", test_short_texts);
    g_test_add_func("/rendition/random-texts", test_random_texts);
    g_test_add_func("/rendition/fit-mail-is-untouched", test_fit_mail_is_untouched);
    g_test_add_func("/rendition/repairs-of-other-content", test_repairs_of_other_content);
    return g_test_run();
}
