/* The vector code and the portable code, both against GLib's base64 and known answers. */
#include <string.h>

#include "util/base64.h"
#include "util/checksum.h"
#include "util/text.h"
#include "util/vector.h"

static GBytes *random_bytes(GRand *random, size_t size)
{
    uint8_t *data = g_malloc(size);

    for (size_t i = 0; i < size; i++)
        data[i] = (uint8_t)g_rand_int(random);
    return g_bytes_new_take(data, size);
}

static void assert_decodes(const char *text, const void *expected, size_t size)
{
    g_autoptr(GBytes) decoded = base64_decode(text, strlen(text));
    g_autoptr(GBytes) wanted = g_bytes_new_static(expected, size);

    g_assert_true(g_bytes_equal(decoded, wanted));
}

static void test_all_sizes(gconstpointer portable)
{
    g_autoptr(GRand) random = g_rand_new_with_seed(1);

    vector_disable(portable != NULL);
    for (size_t size = 1; size < 600; size++) {
        g_autoptr(GBytes) bytes = random_bytes(random, size);
        const uint8_t *data = g_bytes_get_data(bytes, NULL);
        g_autofree char *expected = g_base64_encode(data, size);
        g_autofree char *text = g_malloc0(base64_encoded_size(size) + 1);
        uint16_t sum = 0;

        base64_encode(text, data, size);
        g_assert_cmpstr(text, ==, expected);
        assert_decodes(text, data, size);
        for (size_t i = 0; i < size; i++)
            sum = (uint16_t)(sum + data[i]);
        g_assert_cmpuint(checksum_sum16(data, size), ==, sum);
    }
}

static void test_any_stray_byte_is_skipped(gconstpointer portable)
{
    g_autoptr(GRand) random = g_rand_new_with_seed(2);
    g_autoptr(GBytes) bytes = random_bytes(random, 300);
    const uint8_t *data = g_bytes_get_data(bytes, NULL);
    g_autofree char *clean = g_base64_encode(data, 300);

    vector_disable(portable != NULL);
    for (int stray = 1; stray <= UINT8_MAX; stray++) {
        if (g_ascii_isalnum(stray) || strchr("+/=", stray) != NULL)
            continue;
        g_autoptr(GString) text = g_string_new(clean);

        for (int i = 0; i < 4; i++)
            g_string_insert_c(text, g_rand_int_range(random, 0, 400), (char)stray);
        assert_decodes(text->str, data, 300);
    }
    assert_decodes("QQ==QkI=Qw", "ABBC", 4);
}

/* Pieces of every size meet the encoder's groups and lines at every offset. */
static void test_rope_lines(gconstpointer portable)
{
    g_autoptr(GRand) random = g_rand_new_with_seed(3);

    vector_disable(portable != NULL);
    for (size_t round = 0; round < 60; round++) {
        const size_t size = round % 6 == 0 ? 100000 + round : 1 + round * 19;
        const size_t line_length = round % 2 == 0 ? BASE64_LINE_LENGTH : 4 * round;
        const char *newline = round % 4 < 2 ? "\r\n" : "\n";
        g_autoptr(GBytes) bytes = random_bytes(random, size);
        g_autofree char *flat = g_base64_encode(g_bytes_get_data(bytes, NULL), size);
        g_autoptr(GString) expected = g_string_new(NULL);
        g_autoptr(Rope) rope = rope_new();
        Rope *content = rope_new();

        for (size_t done = 0, piece; done < size; done += piece) {
            piece = 1 + g_rand_int(random) % (size - done);
            rope_append_slice(content, bytes, done, piece);
        }
        rope_append_base64(rope, content, line_length, newline);
        for (size_t at = 0; at < base64_encoded_size(size); at += line_length)
            g_string_append_printf(expected, "%s%.*s", at > 0 ? newline : "", (int)line_length,
                                   flat + at);
        g_autoptr(GBytes) text = rope_flatten(rope);
        g_autoptr(GBytes) wanted = g_bytes_new_static(expected->str, expected->len);

        g_assert_true(g_bytes_equal(text, wanted));
        assert_decodes(expected->str, g_bytes_get_data(bytes, NULL), size);
    }
}

/* Each fault at each offset, in lines whose ends fall on both sides of a vector's edge. */
static void test_plain_span(gconstpointer portable)
{
    static const char *const faults[] = {"\rx", "x\n", "\r\r\n", "\r\n."};
    static const size_t leads[] = {0, 0, 0, 1};

    vector_disable(portable != NULL);
    for (size_t at = 0; at < 200; at++) {
        for (size_t i = 0; i < G_N_ELEMENTS(faults); i++) {
            g_autoptr(GString) text = g_string_new(NULL);

            while (text->len < at)
                g_string_append(text, text->len % 31 == 0 && text->len + 2 < at ? "\r\nx" : ".");
            if (at > 0)
                g_assert_cmpuint(text_find_bare_eol_or_dot((uint8_t *)text->str, at), ==, at - 1);
            g_string_append_printf(text, "%s%64s", faults[i], "");
            g_assert_cmpuint(text_find_bare_eol_or_dot((uint8_t *)text->str, text->len), ==,
                             at + leads[i]);
        }
    }
}

int main(int argc, char **argv)
{
    g_test_init(&argc, &argv, NULL);
    g_test_add_data_func("/vector/all-sizes", NULL, test_all_sizes);
    g_test_add_data_func("/portable/all-sizes", "", test_all_sizes);
    g_test_add_data_func("/vector/stray-bytes", NULL, test_any_stray_byte_is_skipped);
    g_test_add_data_func("/portable/stray-bytes", "", test_any_stray_byte_is_skipped);
    g_test_add_data_func("/vector/rope-lines", NULL, test_rope_lines);
    g_test_add_data_func("/portable/rope-lines", "", test_rope_lines);
    g_test_add_data_func("/vector/plain-span", NULL, test_plain_span);
    g_test_add_data_func("/portable/plain-span", "", test_plain_span);
    return g_test_run();
}
