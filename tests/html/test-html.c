/* HTML as text, its charset and its pictures. */
#include <string.h>

#include "html/html.h"

static void test_to_text(void)
{
    static const char *const cases[][2] = {
        {"<title>t</title><style>p{a:'<b>'}</style><p>One\n two</p><p>Three<br>four",
         "One two\n\nThree\nfour\n"},
        {"<p class=MsoNormal>a</p><p class=MsoNormal>&nbsp;</p><p class=MsoNormal>b</p>",
         "a\n \nb\n"},
        {"<ol><li>a<ul><li> b</ul><li>c</ol>d", "1. a\n  * b\n2. c\n\nd\n"},
        {"<table><tr><td>a</td> <td>b<tr><td>c</table>", "a\tb\nc\n"},
        {"<a href='https://example.com/?a&amp;b'>here</a> <a href=http://example.com/>example.com",
         "here <https://example.com/?a&b> example.com\n"},
        {"&lt;&eacute;&#x65E5;&#146;&#0;&#99999999999;&nosuch; a < b",
         "<é日’\uFFFD\uFFFD&nosuch; a < b\n"},
        {"<!--[if mso]><p>x</p><![endif]--><pre>a\n  b</pre><img alt=\">\"><b", "a\n  b\n"},
        {"a<div style='color:red; DISPLAY : none'>b<div>c</div>d</div>e<img hidden>f<b hidden>g",
         "aef\n"},
        {"<p hidden>a<p>b<p style='mso-display:none'>c", "b\n\nc\n"},
        {"", ""},
    };

    for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
        g_autofree char *text = html_to_text(cases[i][0]);

        g_assert_cmpstr(text, ==, cases[i][1]);
    }
}

static void test_symbol_fonts(void)
{
    static const char *const cases[][2] = {
        {"J<span style='color:red;font-family:Wingdings'>J</span>J", "J☺J\n"},
        {"<FONT FACE=WINGDINGS><b>L &#xF04A;</b></FONT>", "☹ ☺\n"},
        {"<span style='font-family: \"Wingdings\", serif'><span lang=EN>&Oslash;Ÿü", "➢•✓\n"},
        {"<span style='font-family:Symbol'>·<span style='font:7pt Times'>a</span>", "•a\n"},
        {"<font face=Symbol>m&lt;2</font>", "μ<2\n"},
        {"<font face=Symbol><font face=Arial>a</font></font>", "a\n"},
        {"<font face=Symbol>Dear Bob</font>", "Dear Bob\n"},
        {"<span style='mso-symbol-font-family:Wingdings'>J</span>", "J\n"},
        {"<font face='Wingdings 2'>J</font><font face='Arial, Symbol'>a</font>", "Ja\n"},
    };

    for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
        g_autofree char *once = html_map_symbol_fonts(g_strdup(cases[i][0]));
        g_autofree char *twice = html_map_symbol_fonts(g_strdup(once));
        g_autofree char *text = html_to_text(once);

        g_assert_cmpstr(text, ==, cases[i][1]);
        g_assert_cmpstr(twice, ==, once);
    }
}

static void test_declared_charset(void)
{
    const char *html = "<!-- <meta charset=big5> --><META content='text/html; CHARSET=koi8-r'>"
                       "<meta charset=\"koi8-r\">charset=x";
    g_autofree char *declared = html_declare_utf8(html);

    g_assert_cmpuint(html_declared_codepage(html, strlen(html)), ==, 20866);
    g_assert_cmpstr(declared, ==,
                    "<!-- <meta charset=big5> --><META content='text/html; CHARSET=utf-8'>"
                    "<meta charset=\"utf-8\">charset=x");
}

static void test_cited_urls(void)
{
    g_autoptr(GHashTable) urls =
        html_cited_urls("<style>b{background:URL('cid:a')}</style><body background=b.png>"
                        "<IMG SRC = \"CID:C%40x&#46;y\"><a href=cid:d>cid:e</a>");

    g_assert_cmpuint(g_hash_table_size(urls), ==, 3);
    g_assert_true(g_hash_table_contains(urls, "cid:a"));
    g_assert_true(g_hash_table_contains(urls, "b.png"));
    g_assert_true(g_hash_table_contains(urls, "cid:c@x.y"));
}

int main(int argc, char **argv)
{
    g_test_init(&argc, &argv, NULL);
    g_test_add_func("/html/to-text", test_to_text);
    g_test_add_func("/html/symbol-fonts", test_symbol_fonts);
    g_test_add_func("/html/declared-charset", test_declared_charset);
    g_test_add_func("/html/cited-urls", test_cited_urls);
    return g_test_run();
}
