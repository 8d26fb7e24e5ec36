/* The cursor, limits, checksums, charsets and printable text. */
#include <string.h>

#include "base/checksum.h"
#include "base/codepage.h"
#include "base/cursor.h"
#include "base/limit.h"
#include "base/text.h"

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

static void test_charsets(void)
{
    static const char *const cases[][3] = {
        {"ISO-8859-1", "\x80\xE9", "€é"},
        {"Shift_JIS", "\x87\x40\x5C", "①\\"},
        {"ks_c_5601-1987", "\x8C\x63", "똠"},
        {"gb2312", "\xE9\x46", "镕"},
        {"iso-2022-jp", "\x1B$B\x2D\x21\x46\x7C\x1B(I\x31\x1B(Ba", "①日ｱa"},
        {"windows-1255", "\xF9\xEC\xE5\xED", "שלום"},
        {"windows-1258", "abc\xE0", "abcà"},
        {"tis-620", "\xE4\xB7\xC2", "ไทย"},
        {"utf-7", "+AOk-", "é"},
        /* Wrong labels. */
        {"us-ascii", "caf\xE9", "café"},
        {"utf-8", "caf\xE9", "café"},
        {"iso-8859-1", "café", "café"},
        {"koi8-r", "\xEF\xBB\xBFя", "я"},
        {"no-such-charset", "я", "я"},
        {"utf-8", "я\xFF", "я\uFFFD"},
    };

    for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
        g_autofree char *text =
            charset_decode_lenient(charset_codepage(cases[i][0]), cases[i][1], strlen(cases[i][1]));

        g_assert_cmpstr(text, ==, cases[i][2]);
    }
}

static void test_every_codepage_has_a_converter(void)
{
    for (size_t i = 0; i < codepage_count; i++) {
        const Codepage *named = codepage_find(charset_codepage(codepages[i].name));

        g_assert_cmpstr(named->decoder, ==, codepages[i].decoder);
        if (codepages[i].decoder == NULL)
            continue;
        GIConv converter = g_iconv_open("UTF-8", codepages[i].decoder);

        g_assert_cmpint((intptr_t)converter, !=, -1);
        g_iconv_close(converter);
    }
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
    g_test_add_func("/charset/decode", test_charsets);
    g_test_add_func("/charset/table", test_every_codepage_has_a_converter);
    g_test_add_func("/text/safe", test_text);
    return g_test_run();
}
