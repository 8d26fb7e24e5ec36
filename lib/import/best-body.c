/* See best-body.h. */
#include "import/best-body.h"

#include <string.h>

#include "charset/charset.h"
#include "html/html.h"
#include "util/limit.h"
#include "util/report.h"
#include "util/text.h"

void body_clear(Body *body)
{
    g_free(body->text);
    g_free(body->html);
    g_free(body->html_text);
    *body = (Body){0};
}

char *body_text_of_html(const char *html)
{
    g_autofree char *mapped = html_map_symbol_fonts(g_strdup(html));

    return html_to_text(mapped);
}

static uint32_t internet_codepage(const MapiProps *props)
{
    return (uint32_t)mapi_get_int(props, PID_INTERNET_CODEPAGE, CODEPAGE_UNKNOWN);
}

/* Outlook may keep a 7-bit charset undecoded even in Unicode. The caller frees the result. */
static char *text_property(const MapiProps *props, const MapiKey *key)
{
    return charset_resolve_escapes(g_strdup(mapi_get_text(props, key)), internet_codepage(props));
}

/* PidTagHtml in UTF-8, or NULL. The caller frees the result. */
static char *html_property(const MapiProps *props)
{
    GBytes *html = mapi_get_binary(props, PID_HTML);

    if (html == NULL || g_bytes_get_size(html) == 0)
        return text_property(props, PID_HTML);
    return html_decode(g_bytes_get_data(html, NULL), g_bytes_get_size(html),
                       internet_codepage(props), mapi_ansi_codepage(props));
}

/* Takes over the HTML. Blank HTML is dropped, since it would hide the text. */
static bool set_html(Body *body, char *taken)
{
    g_autofree char *html = taken;

    if (html == NULL)
        return false;
    g_autofree char *text = body_text_of_html(html);
    g_autoptr(GHashTable) urls = text_is_blank(text) ? html_cited_urls(html) : NULL;

    if (urls != NULL && g_hash_table_size(urls) == 0)
        return false;
    g_free(body->html);
    body->html = html_declare_utf8(html);
    if (text_is_blank(body->text)) {
        g_free(body->text);
        body->text = g_strdup(text);
    }
    g_free(body->html_text);
    body->html_text = g_steal_pointer(&text);
    return true;
}

/* Without some placement, RTF that holds only a picture would count as blank. */
static RtfPlacement place_any_object(RtfObjectKind kind G_GNUC_UNUSED, GBytes *data G_GNUC_UNUSED,
                                     void *context G_GNUC_UNUSED)
{
    return (RtfPlacement){.content_id = g_strdup("object")};
}

static RtfPlacement place_any_attachment(size_t index G_GNUC_UNUSED, void *body)
{
    const bool native = ((const Body *)body)->source == BODY_RTF;

    return (RtfPlacement){.content_id = native ? g_strdup("attachment") : NULL};
}

static RtfBody *render(Body *body, GBytes *rtf, const MapiProps *props,
                       const RtfRenderOptions *placing, GPtrArray *warnings, GError **error)
{
    RtfRenderOptions options = {place_any_attachment, place_any_object, body, 0};

    if (placing != NULL)
        options = *placing;
    options.codepage = mapi_ansi_codepage(props);
    if (options.codepage == CODEPAGE_UNKNOWN)
        options.codepage = charset_ansi_codepage(internet_codepage(props));
    body->source = rtf_origin(rtf) == RTF_NATIVE ? BODY_RTF : BODY_HTML_IN_RTF;
    return rtf_render(rtf, &options, warnings, error);
}

static bool differ_only_in_spacing(const char *a, const char *b)
{
    for (;; a++, b++) {
        a += strspn(a, " \t\r\n");
        b += strspn(b, " \t\r\n");
        if (*a != *b || *a == '\0')
            return *a == *b;
    }
}

/* RTF has every character, where the plain body may not. But Exchange drops tabs from it. */
static bool has_better_text(const RtfBody *rendered, const Body *body)
{
    if (text_is_blank(body->text))
        return true;
    return !body->damaged && (rendered->origin != RTF_FROM_TEXT ||
                              !differ_only_in_spacing(rendered->text, body->text));
}

/* Sets `whole` if the RTF is sound and not blank. */
static bool read_rtf(Body *body, const MapiProps *props, const RtfRenderOptions *placing,
                     bool *whole, GPtrArray *warnings, GError **error)
{
    GBytes *compressed = mapi_get_binary(props, PID_RTF_COMPRESSED);
    g_autoptr(GError) failure = NULL;

    if (compressed == NULL || g_bytes_get_size(compressed) == 0)
        return true;
    g_autoptr(GBytes) rtf = rtf_decompress(compressed, &body->damaged, warnings, &failure);

    if (rtf != NULL && g_bytes_get_size(rtf) == 0)
        return true;
    g_autoptr(RtfBody) rendered =
        rtf != NULL ? render(body, rtf, props, placing, warnings, &failure) : NULL;

    if (limit_is_error(failure)) {
        g_propagate_error(error, g_steal_pointer(&failure));
        return false;
    }
    if (rendered == NULL) {
        report_warning(warnings, "the RTF body is unreadable: %s", failure->message);
        body->damaged = true;
        return true;
    }
    if (rendered->origin != RTF_NATIVE) {
        rendered->text = charset_resolve_escapes(rendered->text, internet_codepage(props));
        rendered->html = charset_resolve_escapes(rendered->html, internet_codepage(props));
    }
    const bool has_text = !text_is_blank(rendered->text);

    if (has_text && has_better_text(rendered, body)) {
        g_free(body->text);
        body->text = g_steal_pointer(&rendered->text);
    }
    *whole = (set_html(body, g_steal_pointer(&rendered->html)) || has_text) && !body->damaged;
    return true;
}

bool body_read(Body *body, const MapiProps *props, const RtfRenderOptions *placing,
               GPtrArray *warnings, GError **error)
{
    const int64_t native = mapi_get_int(props, PID_NATIVE_BODY, 0);
    /* RTF that is in sync was written last, so HTML beside it may be stale. */
    const bool rtf_first =
        native == NATIVE_BODY_RTF || (native == 0 && mapi_get_bool(props, PID_RTF_IN_SYNC));
    bool found = false;

    body->text = text_property(props, PID_BODY);
    if (native == NATIVE_BODY_TEXT && !text_is_blank(body->text))
        return true;
    if (rtf_first && !read_rtf(body, props, placing, &found, warnings, error))
        return false;
    if (!found && set_html(body, html_property(props)))
        body->source = BODY_HTML;
    else if (!rtf_first && !read_rtf(body, props, placing, &found, warnings, error))
        return false;
    if (body->html == NULL)
        body->source = BODY_PLAIN;
    if (body->html == NULL && text_is_blank(body->text))
        g_clear_pointer(&body->text, g_free);
    return true;
}
