/* The cursor, limits, checksums and printable text. */
#include <string.h>

#include "util/checksum.h"
#include "util/cursor.h"
#include "util/limit.h"
#include "util/text.h"

static void test_cursor_fails_for_good(void)
{
    Cursor cursor = cursor_over_memory("\x01\x02\x03\x04\x05", 5);

    g_assert_cmphex(cursor_u16(&cursor), ==, 0x0201);
    g_assert_false(cursor_match(&cursor, "\x03\x04\x05\x06", 4));
    g_assert_cmphex(cursor_u16_be(&cursor), ==, 0x0304);
    g_assert_false(cursor.failed);
    g_assert_true(cursor_sub(&cursor, SIZE_MAX).failed);
    g_assert_cmphex(cursor_u8(&cursor), ==, 0);
    g_assert_cmpuint(cursor_left(&cursor), ==, 0);
}

static void test_limit_is_named(void)
{
    g_autoptr(GError) error = NULL;

    g_assert_true(limit_check(LIMIT_MIME_DEPTH, limit_value(LIMIT_MIME_DEPTH), &error));
    g_assert_false(limit_check(LIMIT_MIME_DEPTH, limit_value(LIMIT_MIME_DEPTH) + 1, &error));
    g_assert_true(limit_is_error(error));
    g_assert_nonnull(strstr(error->message, "mime_depth"));
}

static void test_checksums(void)
{
    uint8_t digest[SHA256_SIZE];

    g_assert_cmphex(checksum_crc32("123456789", 9), ==, 0x2DFD2D88);
    checksum_sha256("abc", 3, digest);
    g_autofree char *hex = checksum_hex(digest, sizeof digest);
    g_autofree char *expected = g_compute_checksum_for_string(G_CHECKSUM_SHA256, "abc", 3);

    g_assert_cmpstr(hex, ==, expected);
}

static void test_text(void)
{
    g_autofree char *printable = mailscribe_printable("é\x1B[2J\n\xFF\xE2\x80\xAE\xE2\x80\xAC");
    g_autofree char *line = text_one_line(" a\r\n\tb\xE2\x80\xA8z\n");
    g_autofree char *lines = text_with_newlines("a\rb\r\nc\n", "|");

    g_assert_cmpstr(printable, ==, "é\\x1b[2J\\x0a\\xff\\u202e\\u202c");
    g_assert_cmpstr(line, ==, "a b z");
    g_assert_cmpstr(lines, ==, "a|b|c|");
}

int main(int argc, char **argv)
{
    g_test_init(&argc, &argv, NULL);
    g_test_add_func("/cursor/fails-for-good", test_cursor_fails_for_good);
    g_test_add_func("/limit/is-named", test_limit_is_named);
    g_test_add_func("/checksum/vectors", test_checksums);
    g_test_add_func("/text/safe", test_text);
    return g_test_run();
}
