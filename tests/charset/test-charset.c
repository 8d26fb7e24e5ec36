/* Charsets: decoding, and the choice where labels are missing, wrong or disputed. */
#include <string.h>

#include "charset/codepage.h"

static void assert_text(char *taken, const char *expected)
{
    g_autofree char *text = taken;

    g_assert_cmpstr(text, ==, expected);
}

/* Encoded by GLib, and so without our table. The caller frees the result. */
static char *encoded(const char *text, const char *charset)
{
    char *bytes = g_convert(text, -1, charset, "UTF-8", NULL, NULL, NULL);

    g_assert_nonnull(bytes);
    return bytes;
}

static void test_labels(const void *cases)
{
    for (const char *const *row = cases; row[0] != NULL; row += 3)
        assert_text(charset_decode_lenient(charset_codepage(row[0]), row[1], strlen(row[1])),
                    row[2]);
}

/* clang-format off */
static const char *const right_labels[] = {
    "ISO-8859-1", "\x80\xE9", "€é",
    "Shift_JIS", "\x87\x40\x5C", "①\\",
    "ks_c_5601-1987", "\x8C\x63", "똠",
    "gb2312", "\xE9\x46\xFE\x9F\x95\x34\xB2\x35\xCC\xEF", "镕䶮𠮷田",
    "GBK", "\x80\x81\x30\x84\x36!", "€¥!",
    "iso-2022-jp", "\x1B$B\x2D\x21\x46\x7C\x1B(I\x31\x1B(Ba\x1B[0m", "①日ｱa\x1B[0m",
    "HZ-GB-2312", "a~{;aRi~}~~b~\r\nc~d", "a会议~bc~d",
    "hz-gb-2312", "~{;a~{Ri\nab~~{", "会议\nab~{",
    "hz-gb-2312", "\xBB\xE1\x81\x7E{", "会亊{",
    "windows-1255", "\xF9\xEC\xE5\xED", "שלום",
    "windows-1258", "abc\xE0", "abcà",
    "tis-620", "\xE4\xB7\xC2", "ไทย",
    "utf-7", "+AOk-", "é",
    /* These are valid UTF-8 by chance. */
    "windows-1251", "\xCD\xB2", "НІ",
    "windows-1250", "T\314\216BA", "TĚŽBA",
    "gb2312", "\xD0\xBB\xD0\xBB", "谢谢",
    "tis-620", "\xE1\xBA\xBA", "แบบ",
    NULL,
};

static const char *const wrong_labels[] = {
    "us-ascii", "caf\xE9", "café",
    "utf-8", "caf\xE9", "café",
    "utf-8", "я\xFF", "я\uFFFD",
    "iso-8859-1", "café", "café",
    "koi8-r", "\xEF\xBB\xBFя", "я",
    "no-such-charset", "я", "я",
    "windows-1251", "Да", "Да",
    "iso-8859-2", "Dzień", "Dzień",
    "windows-1250", "Добрый день", "Добрый день",
    "gb2312", "会议", "会议",
    "", "\x1B$B2q5D\x1B(B!", "会議!",
    "shift_jis", "\x1B$@2q5D\x1B(J", "会議",
    "utf-8", "\x1B$B2q5D\x1B(B\n© \x1B$B2q5D\x1B(B", "会議\n© 会議",
    "us-ascii", "\x1B$)C\x0EGQ1[\x0F", "한글",
    /* Terminal output and format strings are plain ASCII. */
    "", "\x1B(B\x1B[m", "\x1B(B\x1B[m",
    "gb2312", "~{;aRi~}", "~{;aRi~}",
    NULL,
};
/* clang-format on */

static void test_markup(void)
{
    static const struct {
        CharsetLabels labels;
        const char *charset, *text;
    } cases[] = {
        {{1251, CODEPAGE_UTF8, 0}, "UTF-8", "Müller"},
        {{1250, CODEPAGE_UTF8, 0}, "UTF-8", "Счёт"},
        {{936, CODEPAGE_UTF8, 0}, "UTF-8", "好"},
        {{1251, CODEPAGE_UTF8, 0}, "CP1251", "Добрый день"},
        {{1251, CODEPAGE_UTF8, 0}, "CP1251", "НІ"},
        {{936, CODEPAGE_UTF8, 0}, "GBK", "谢谢"},
        {{1251, 20866, 0}, "CP1251", "Привет"},
        {{CODEPAGE_UTF8, 20866, 0}, "KOI8-R", "Привет"},
        {{CODEPAGE_ASCII, 20866, 1251}, "KOI8-R", "Привет"},
        {{CODEPAGE_UTF16LE, 0, 1251}, "CP1251", "Привет"},
        {{0, 0, 1251}, "UTF-8", "Привет"},
        {{1252, 1252, 0}, "ISO-2022-JP", "会議"},
    };

    for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
        g_autofree char *bytes = encoded(cases[i].text, cases[i].charset);

        assert_text(charset_decode_markup(cases[i].labels, bytes, strlen(bytes)), cases[i].text);
    }
    assert_text(charset_decode_markup((CharsetLabels){CODEPAGE_UTF8, 1252, 0}, "é\xC3", 3),
                "é\uFFFD");
    assert_text(charset_decode_markup((CharsetLabels){1252, CODEPAGE_HZ, 0}, "~{;a~}", 6), "会");
    assert_text(charset_decode_markup((CharsetLabels){CODEPAGE_HZ, CODEPAGE_HZ, 0}, "~~{;a~~}", 8),
                "~{;a~}");
    assert_text(charset_decode_markup((CharsetLabels){0}, NULL, 0), "");
}

static void test_guesses(void)
{
    enum {
        GERMAN = 1031,
        ENGLISH = 1033,
        FRENCH = 1036,
        RUSSIAN = 1049
    };
    static const struct {
        uint32_t locale, internet;
        const char *charset, *text;
    } cases[] = {
        {GERMAN, 1251, "CP1252", "Grüße aus Köln"},
        {GERMAN, 1251, "CP1251", "Счёт за январь"},
        {GERMAN, 20866, "CP1251", "Да"},
        {GERMAN, 932, "CP932", "会議の件"},
        {GERMAN, 28592, "CP1250", "Zażółć, był"},
        {FRENCH, 1251, "CP1252", "Rendez-vous à midi"},
        {FRENCH, 1250, "CP1252", "Très bien"},
        {ENGLISH, 1251, "CP1251", "Счёт за январь"},
        {ENGLISH, 1251, "CP1251", "1С и SAP"},
        {ENGLISH, 1251, "CP1252", "Café in Zürich"},
        {ENGLISH, 1253, "CP1252", "José’s résumé"},
        {ENGLISH, 1250, "CP1250", "Příští čtvrtek"},
        {ENGLISH, 936, "GBK", "SAP系统"},
        {ENGLISH, 936, "CP1252", "Grüße aus Köln"},
        {RUSSIAN, 28591, "CP1251", "Cчёт"},
        {RUSSIAN, 28591, "CP1252", "Grüße"},
        {0, 0, "ISO-2022-JP", "会議"},
    };

    for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
        const CharsetGuess guess = charset_guess(0, cases[i].locale, cases[i].internet, 0);
        g_autofree char *bytes = encoded(cases[i].text, cases[i].charset);

        assert_text(charset_decode_guessed(guess, bytes, strlen(bytes)), cases[i].text);
    }
    assert_text(charset_decode_guessed(charset_guess(1251, GERMAN, 0, 0), "K\xF6ln", 4), "Kцln");
    assert_text(charset_decode_guessed(charset_guess(0, 0, 0, 1251), "\xE0", 1), "а");
    assert_text(charset_decode_guessed(charset_guess(0, 0, CODEPAGE_HZ, 0), "~{;a~}", 6), "会");
    assert_text(charset_decode_guessed(charset_guess(0, 0, CODEPAGE_GBK, 0), "~{;a~}", 6),
                "~{;a~}");
}

static void test_gbk_is_written_without_its_superset(void)
{
    g_autoptr(GBytes) euro = charset_encode(CODEPAGE_GBK, "€");
    g_autoptr(GBytes) expected = g_bytes_new_static("\x80", 1);

    g_assert_true(g_bytes_equal(euro, expected));
    g_assert_null(charset_encode(CODEPAGE_GBK, "𠮷"));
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

int main(int argc, char **argv)
{
    g_test_init(&argc, &argv, NULL);
    g_test_add_data_func("/charset/right-labels", right_labels, test_labels);
    g_test_add_data_func("/charset/wrong-labels", wrong_labels, test_labels);
    g_test_add_func("/charset/markup", test_markup);
    g_test_add_func("/charset/guesses", test_guesses);
    g_test_add_func("/charset/gbk-is-written", test_gbk_is_written_without_its_superset);
    g_test_add_func("/charset/table", test_every_codepage_has_a_converter);
    return g_test_run();
}
