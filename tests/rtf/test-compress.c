/* Compressed RTF, and HTML and text inside RTF. */
#include <mailscribe.h>
#include <string.h>

#include "rtf/rtf.h"
#include "rtf/samples.h"
#include "util/cursor.h"
#include "util/limit.h"

/* The first example of MS-OXRTFCP. */
#define EXAMPLE_RTF "{\\rtf1\\ansi\\ansicpg1252\\pard hello world}\r\n"
#define EXAMPLE                                                                                    \
    "\x2d\0\0\0\x2b\0\0\0LZFu\xf1\xc5\xc7\xa7\x03\0\n\0rcpg125B2\n\xf3 hel\t\0 "                   \
    "bw\x05\xb0ld}\n\x80"                                                                          \
    "\x0f\xa0"

static void assert_expands(GBytes *taken, const char *expected, const char *warning)
{
    g_autoptr(GBytes) compressed = taken;
    g_autoptr(GPtrArray) warnings = g_ptr_array_new_with_free_func(g_free);
    bool damaged = false;
    g_autoptr(GBytes) rtf = rtf_decompress(compressed, &damaged, warnings, NULL);
    g_autoptr(GBytes) wanted = g_bytes_new_static(expected, strlen(expected));

    g_assert_true(g_bytes_equal(rtf, wanted));
    g_assert_cmpstr(warnings->len > 0 ? warnings->pdata[0] : NULL, ==, warning);
    g_assert_cmpint(damaged, ==, warning != NULL);
}

static void test_known_values(void)
{
    assert_expands(SAMPLE_BYTES(EXAMPLE), EXAMPLE_RTF, NULL);
    assert_expands(SAMPLE_BYTES(EXAMPLE "padding"), EXAMPLE_RTF, NULL);
    assert_expands(SAMPLE_BYTES("\x13\0\0\0\x13\0\0\0MELA\0\0\0\0{\\rtf1}"), "{\\rtf1}", NULL);
    assert_expands(SAMPLE_BYTES("{\\rtf1}"), "{\\rtf1}", NULL);
}

static void test_damage(void)
{
    char changed[] = EXAMPLE;
    g_autoptr(GBytes) unknown = SAMPLE_BYTES("\x0c\0\0\0\0\0\0\0ABCD\0\0\0\0");
    g_autoptr(GError) error = NULL;

    changed[12] ^= 1;
    assert_expands(g_bytes_new(changed, sizeof changed), EXAMPLE_RTF,
                   "compressed RTF has a bad CRC");
    assert_expands(g_bytes_new(EXAMPLE, 22), "{\\rtf1\\ansi\\ansic", "compressed RTF is cut short");
    assert_expands(SAMPLE_BYTES("\x13\0\0\0\x07\0\0\0MELA\0\0\0\0{\\rt"), "{\\rt",
                   "compressed RTF is cut short");
    g_assert_null(rtf_decompress(unknown, NULL, NULL, &error));
    g_assert_error(error, MAILSCRIBE_ERROR, MAILSCRIBE_ERROR_DAMAGED);
}

static void test_expansion_limit(void)
{
    /* Eight references of 16 bytes each, to an offset that the write position never has. */
    static const char run[] = "\xff\0\x1e\0\x1e\0\x1e\0\x1e\0\x1e\0\x1e\0\x1e\0\x1e";
    GByteArray *bomb = g_byte_array_new();
    g_autoptr(GError) error = NULL;

    pack_data(bomb, "\xff\xff\xff\x7f\0\0\0\0LZFu\0\0\0\0", 16);
    for (uint64_t size = 0; size < limit_value(LIMIT_RTF_SIZE) + 8192; size += 8 * 16)
        pack_data(bomb, run, sizeof run - 1);
    g_autoptr(GBytes) compressed = g_byte_array_free_to_bytes(bomb);

    g_assert_null(rtf_decompress(compressed, NULL, NULL, &error));
    g_assert_true(limit_is_error(error));
    g_assert_nonnull(strstr(error->message, "rtf_size"));
}

/* Returns the compressed size. */
static size_t assert_round_trip(GBytes *data)
{
    g_autoptr(GBytes) compressed = rtf_compress(data);
    bool damaged = false;
    g_autoptr(GBytes) back = rtf_decompress(compressed, &damaged, NULL, NULL);

    g_assert_false(damaged);
    g_assert_true(g_bytes_equal(back, data));
    return g_bytes_get_size(compressed);
}

static void test_random_data(void)
{
    g_autoptr(GRand) random = g_rand_new_with_seed(1);

    for (int i = 0; i < 300; i++) {
        const size_t size =
            (size_t)(i < 40 ? i : g_rand_int_range(random, 0, i % 30 ? 9000 : 200000));
        const int32_t alphabet = 1 << g_rand_int_range(random, 0, 9);
        const size_t period = (size_t)g_rand_int_range(random, 4070, i % 2 ? 4100 : 70000);
        uint8_t *data = g_malloc(size);

        for (size_t j = 0; j < size; j++)
            data[j] =
                j >= period ? data[j - period] : (uint8_t)g_rand_int_range(random, 0, alphabet);
        g_autoptr(GBytes) bytes = g_bytes_new_take(data, size);

        assert_round_trip(bytes);
    }
}

static void test_it_compresses(void)
{
    g_autoptr(GBytes) example = SAMPLE_BYTES(EXAMPLE_RTF);
    g_autoptr(GBytes) zeros = g_bytes_new_take(g_malloc0(136000), 136000);

    g_assert_cmpuint(assert_round_trip(example), <=, sizeof EXAMPLE + 2);
    g_assert_cmpuint(assert_round_trip(zeros), <=, 17 * 1000 + 24);
}

static RtfBody *render(const char *text, RtfOrigin origin)
{
    g_autoptr(GBytes) rtf = g_bytes_new_static(text, strlen(text));
    RtfBody *body = rtf_render(rtf, NULL, NULL, NULL);

    g_assert_cmpint(rtf_origin(rtf), ==, origin);
    g_assert_cmpint(body->origin, ==, origin);
    return body;
}

static void test_recovery(void)
{
    g_autoptr(RtfBody) html = render(sample_html_rtf, RTF_FROM_HTML);
    g_autoptr(RtfBody) text =
        render("{\\rtf1\\ansi\\fromtext{\\fonttbl{\\f0\\fcharset204 A;}}\\b <a>\\tab\\'e4\\line"
               "\\objattph  \\{x\\}\\par\r\n}",
               RTF_FROM_TEXT);
    g_autoptr(RtfBody) late =
        render("{\\rtf1 text\\fromhtml1{\\*\\htmltag0 <script>}\\htmlrtf !}", RTF_NATIVE);

    g_assert_cmpstr(html->html, ==,
                    "<html><style>p {x:y}\r\n\t</style><img alt=\"д\" src=\"cid:a\">α&lt;дд€‘\u00AD"
                    "\r\n</html>");
    g_assert_null(html->text);
    g_assert_cmpstr(text->text, ==, "<a>\tд\n{x}\n");
    g_assert_null(text->html);
    g_assert_cmpstr(late->text, ==, "text!\n");
}

static void assert_html_survives(const char *html, const char *expected)
{
    g_autoptr(GBytes) rtf = rtf_encapsulate_html(html);
    g_autoptr(RtfBody) body = rtf_render(rtf, NULL, NULL, NULL);

    g_assert_cmpstr(body->html, ==, expected);
}

static void test_random_html(void)
{
    static const char *const pieces[] = {
        "<p>",       "</P>",     "<br/>", "<td>", "<",      ">",         "<!--",   "-->",
        "<style>",   "</style>", "&",     ";",    "&amp;",  "&#x1F600;", "&#0;",   "&#13;",
        "&unknown;", "\\",       "{",     "}",    " ",      "  ",        "\t",     "\r",
        "\n",        "\r\n",     "\1",    "\x7F", "1",      "-",         "?",      "word",
        "\\par",     "é",        "日本",  "😀",    "\uFEFF", "\uF0B7",    "\uFFFF", "\u00AD",
    };
    g_autoptr(GRand) random = g_rand_new_with_seed(2);

    for (int i = 0; i < 3000; i++) {
        g_autoptr(GString) html = g_string_new(NULL);

        for (int j = 0; j < i % 40; j++)
            g_string_append(html, pieces[g_rand_int_range(random, 0, G_N_ELEMENTS(pieces))]);
        assert_html_survives(html->str, html->str);
    }
    assert_html_survives("a\xFFz", "a\uFFFDz");
}

static void test_every_character(void)
{
    g_autoptr(GString) html = g_string_new(NULL);

    for (gunichar c = 1; c <= 0x10FFFF; c += c < 0x11000 ? 1 : 255) {
        if (g_unichar_validate(c))
            g_string_append_unichar(html, c);
    }
    assert_html_survives(html->str, html->str);
}

static void test_plain_readers_see_text(void)
{
    g_autoptr(GBytes) rtf = rtf_encapsulate_html(
        "<html><head><title>T</title><style>p{}</style></head>\n<!-- a>b --><h1>Café</h1>\n"
        "<p>a &lt; <b>b</b>\r\n  c<br>d</p><table><tr><td>1</td><td>2</td></tr></table>");
    g_autoptr(GString) text =
        g_string_new_len(g_bytes_get_data(rtf, NULL), (gssize)g_bytes_get_size(rtf));

    g_string_replace(text, "\\fromhtml1", "", 1);
    g_autoptr(RtfBody) body = render(text->str, RTF_NATIVE);

    g_assert_cmpstr(body->text, ==, "Café\na < b c\nd\n1 2\n");
}

int main(int argc, char **argv)
{
    g_test_init(&argc, &argv, NULL);
    mailscribe_init();
    g_test_add_func("/rtf/compress/known-values", test_known_values);
    g_test_add_func("/rtf/compress/damage", test_damage);
    g_test_add_func("/rtf/compress/expansion-limit", test_expansion_limit);
    g_test_add_func("/rtf/compress/random-data", test_random_data);
    g_test_add_func("/rtf/compress/it-compresses", test_it_compresses);
    g_test_add_func("/rtf/encapsulate/recovery", test_recovery);
    g_test_add_func("/rtf/encapsulate/random-html", test_random_html);
    g_test_add_func("/rtf/encapsulate/every-character", test_every_character);
    g_test_add_func("/rtf/encapsulate/plain-readers-see-text", test_plain_readers_see_text);
    return g_test_run();
}
