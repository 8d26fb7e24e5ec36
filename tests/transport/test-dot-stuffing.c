/* Dot-stuffing, whatever the line ends and however the message is divided. */
#include <string.h>

#include "transport/smtp-session.h"
#include "util/text.h"

static bool gather(const uint8_t *data, size_t size, void *out)
{
    g_string_append_len(out, (const char *)data, (gssize)size);
    return true;
}

static void expect(const char *text, size_t cut, const char *expected)
{
    g_autoptr(GBytes) bytes = g_bytes_new(text, strlen(text));
    g_autoptr(Rope) rope = rope_new();
    g_autoptr(GString) out = g_string_new(NULL);

    rope_append_slice(rope, bytes, 0, cut);
    rope_append_slice(rope, bytes, cut, strlen(text) - cut);
    g_assert_true(smtp_dot_stuff(rope, gather, out));
    g_assert_cmpstr(out->str, ==, expected);
}

static void test_examples(void)
{
    expect("", 0, ".\r\n");
    expect("a.b\r\n", 4, "a.b\r\n.\r\n");
    expect(".", 0, "..\r\n.\r\n");
    expect("a\r\n.\r\nQUIT", 3, "a\r\n..\r\nQUIT\r\n.\r\n");
    expect("a\n.\nb\r.\rc\n\r", 1, "a\r\n..\r\nb\r\n..\r\nc\r\n\r\n.\r\n");
}

static char *stuff_plainly(const char *text)
{
    g_autofree char *clean = text_with_newlines(text, "\n");
    g_auto(GStrv) lines = g_strsplit(clean, "\n", -1);
    GString *out = g_string_new(NULL);

    for (size_t i = 0; lines[i] != NULL && (lines[i][0] != '\0' || lines[i + 1] != NULL); i++)
        g_string_append_printf(out, "%s%s\r\n", lines[i][0] == '.' ? "." : "", lines[i]);
    return g_string_free(g_string_append(out, ".\r\n"), FALSE);
}

static void test_long_plain_stretch(void)
{
    g_autofree char *line = g_strnfill(100000, 'x');
    g_autofree char *text = g_strconcat("a\n.", line, "\r.", line, "\r", NULL);
    g_autofree char *expected = stuff_plainly(text);

    expect(text, 2, expected);
    expect(text, 100004, expected);
}

/* The first alphabets make the most growth there can be. */
static void test_large(void)
{
    static const char *const alphabets[] = {"\n", "\r", "\n.", "\r\n.x", "\r\n.abcdefghijklm\xe9"};
    const int size = 100000;

    for (size_t i = 0; i < G_N_ELEMENTS(alphabets); i++) {
        g_autofree char *text = g_strnfill((size_t)size, ' ');

        for (int at = 0; at < size; at++)
            text[at] = alphabets[i][g_test_rand_int_range(0, (int)strlen(alphabets[i]))];
        g_autofree char *expected = stuff_plainly(text);

        expect(text, (size_t)g_test_rand_int_range(0, size), expected);
    }
}

int main(int argc, char **argv)
{
    g_test_init(&argc, &argv, NULL);
    mailscribe_init();
    g_test_add_func("/stuff/examples", test_examples);
    g_test_add_func("/stuff/large", test_large);
    g_test_add_func("/stuff/long-plain-stretch", test_long_plain_stretch);
    return g_test_run();
}
