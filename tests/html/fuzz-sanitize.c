/* Whatever the input, the sanitized HTML has only inert tags, and names no URL but the one picture.
 */
#include <string.h>

#include "html/sanitize.h"
#include "support/fuzz.h"

void fuzz_seeds(GPtrArray *seeds)
{
    static const char *const samples[] = {
        "<body bgcolor=fff><p style='color:rgb(1,2,3);background:url(cid:a)'>é &amp; <img "
        "src=cid:a>",
        "<style><!-- @media screen{body p,a:link{font:1px 'A b'!important}} /* c */ --></style>",
        "<table background=//x><tr><td><a href=//x onclick=y>z</a><script>1</script><svg><input "
        "value=v>",
        "<style>@import 'x';p{background:url(\"//x\"),image-set('x')}</style><img src=//x "
        "srcset=y>"};

    for (size_t i = 0; i < G_N_ELEMENTS(samples); i++)
        g_ptr_array_add(seeds, g_bytes_new_static(samples[i], strlen(samples[i])));
}

/* What stands in quotes is a font's name. */
static void check_css(HtmlSpan css)
{
    bool is_quoted = false;

    for (const char *at = css.start; at < css.end; at++) {
        is_quoted ^= *at == '\'';
        g_assert_null(strchr(is_quoted ? "<\\\"\n" : "<\\\"@!", *at));
        if (!is_quoted && g_ascii_strncasecmp(at, "url(", strlen("url(")) == 0)
            g_assert_true(g_str_has_prefix(at, "url(a.png)"));
    }
    g_assert_false(is_quoted);
}

static void check_tag(const HtmlToken *token)
{
    HtmlSpan rest = token->attributes;
    HtmlSpan name;
    HtmlSpan encoded;

    g_assert_false(html_span_in(token->name, " script svg math meta link base form input iframe "
                                             "object embed section header aside "));
    while (html_next_attribute(&rest, &name, &encoded)) {
        g_autofree char *value = html_span_decode(encoded);

        g_assert_false(html_span_in(name, " href srcset ") || g_str_has_prefix(name.start, "on"));
        if (html_span_in(name, " src background "))
            g_assert_true(strcmp(value, "a.png") == 0 ||
                          g_ascii_strncasecmp(value, "data:image/", strlen("data:image/")) == 0);
        else if (html_span_in(name, " style "))
            check_css(html_span(value));
    }
}

void fuzz_one(GBytes *input)
{
    const size_t size = g_bytes_get_size(input);
    g_autofree char *html =
        g_utf8_make_valid(size > 0 ? g_bytes_get_data(input, NULL) : "", (gssize)size);
    g_autoptr(GHashTable) pictures = g_hash_table_new(g_str_hash, g_str_equal);
    g_autoptr(GPtrArray) withheld = g_ptr_array_new_with_free_func(g_free);
    g_autoptr(GString) out = g_string_new(NULL);

    g_hash_table_insert(pictures, (gpointer) "cid:a", (gpointer) "a.png");
    html_sanitize(out, &(Sanitizer){"mail", pictures, withheld}, html);
    g_assert_true(g_utf8_validate(out->str, (gssize)out->len, NULL));
    HtmlSpan rest = html_span(out->str);

    for (HtmlToken token = {0}; html_next_token(&rest, &token);) {
        g_assert_cmpint(token.kind, !=, HTML_COMMENT);
        if (token.kind == HTML_RAW)
            check_css(token.whole);
        else if (token.kind != HTML_TEXT)
            check_tag(&token);
    }
}
