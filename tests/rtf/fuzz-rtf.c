/* Takes the input as compressed RTF, as RTF, as data to compress and as HTML to encapsulate. */
#include <string.h>

#include "rtf/rtf.h"
#include "rtf/samples.h"
#include "support/fuzz.h"

void fuzz_seeds(GPtrArray *seeds)
{
    static const char html[] = "<style>p{}</style><p>é &amp; 😀<br>\r\n<!-- a --></p>";

    g_ptr_array_add(seeds, g_bytes_new_static(sample_word_rtf, strlen(sample_word_rtf)));
    g_ptr_array_add(seeds, g_bytes_new_static(sample_html_rtf, strlen(sample_html_rtf)));
    g_ptr_array_add(seeds, rtf_compress(seeds->pdata[0]));
    g_ptr_array_add(seeds, SAMPLE_BYTES(html));
    g_ptr_array_add(seeds, rtf_encapsulate_html(html));
    g_ptr_array_add(seeds, SAMPLE_BYTES("{\\rtf1\\fromtext a\\par\\objattph\\'20b}"));
    g_ptr_array_add(seeds, SAMPLE_BYTES("{\\rtf1{\\*\\background{\\sn fillColor}{\\sv 255}}}"));
}

static RtfPlacement place_attachment(size_t index, void *context G_GNUC_UNUSED)
{
    return (RtfPlacement){index % 2 == 0 ? g_strdup("\"><x>") : NULL, g_strdup("\"><x>"),
                          index % 3 == 0};
}

static RtfPlacement place_object(RtfObjectKind kind G_GNUC_UNUSED, GBytes *data, void *context)
{
    return place_attachment(g_bytes_get_size(data), context);
}

static void on_element(GMarkupParseContext *parser G_GNUC_UNUSED, const char *name,
                       const char **attributes, const char **values, void *context G_GNUC_UNUSED,
                       GError **error G_GNUC_UNUSED)
{
    static const char *const elements[] = {"body", "div", "span", "b",  "i",  "u",  "s",
                                           "sup",  "sub", "a",    "ul", "ol", "li", "table",
                                           "tr",   "td",  "img",  "br", NULL};

    g_assert_true(g_strv_contains(elements, name));
    for (size_t i = 0; attributes[i] != NULL; i++) {
        g_assert_false(g_str_has_prefix(attributes[i], "on"));
        if (strcmp(attributes[i], "style") == 0)
            g_assert_null(strpbrk(values[i], "(\\/"));
        if (strcmp(attributes[i], "href") == 0)
            g_assert_nonnull(strchr("hfmtscn", g_ascii_tolower(*values[i])));
    }
}

/* Our HTML is XML but for its void elements, so a strict parser can tell that nothing got in. */
static void check_markup(const char *html)
{
    static const GMarkupParser parser = {.start_element = on_element};
    g_autoptr(GMarkupParseContext) context = g_markup_parse_context_new(&parser, 0, NULL, NULL);
    g_autoptr(GString) xml = g_string_new(NULL);
    g_autoptr(GError) error = NULL;
    const char *const end = html + strlen(html) - strlen("</html>\n");
    bool is_void = false;

    for (const char *next = strstr(html, "<body"); next < end; next++) {
        if (*next == '<')
            is_void = strncmp(next, "<br>", 4) == 0 || strncmp(next, "<img", 4) == 0;
        if (*next == '>' && is_void)
            g_string_append_c(xml, '/');
        if (*next == '&' && strncmp(next, "&nbsp;", 6) == 0)
            continue;
        g_string_append_c(xml, *next);
    }
    if (g_markup_parse_context_parse(context, xml->str, (gssize)xml->len, &error))
        g_markup_parse_context_end_parse(context, &error);
    g_assert_no_error(error);
}

static void check_rendering(GBytes *rtf)
{
    static const RtfRenderOptions options = {place_attachment, place_object, NULL, 0, NULL};
    g_autoptr(RtfBody) body = rtf_render(rtf, &options, NULL, NULL);

    if (body == NULL)
        return;
    g_assert_true(body->html == NULL || g_utf8_validate(body->html, -1, NULL));
    g_assert_true(body->text == NULL || g_utf8_validate(body->text, -1, NULL));
    if (body->origin == RTF_NATIVE && body->html != NULL)
        check_markup(body->html);
}

static void check_round_trips(GBytes *input)
{
    g_autoptr(GBytes) compressed = rtf_compress(input);
    g_autoptr(GBytes) back = rtf_decompress(compressed, NULL, NULL, NULL);
    const size_t size = g_bytes_get_size(input);
    g_autofree char *html =
        g_utf8_make_valid(size > 0 ? g_bytes_get_data(input, NULL) : "", (gssize)size);
    g_autoptr(GBytes) rtf = rtf_encapsulate_html(html);
    g_autoptr(RtfBody) body = rtf_render(rtf, NULL, NULL, NULL);

    g_assert_true(g_bytes_equal(back, input));
    g_assert_cmpstr(body->html, ==, html);
}

void fuzz_one(GBytes *input)
{
    g_autoptr(GBytes) rtf = rtf_decompress(input, NULL, NULL, NULL);

    if (rtf != NULL)
        check_rendering(rtf);
    else
        check_round_trips(input);
}
