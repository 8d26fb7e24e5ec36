/* See body.h. */
#include <string.h>

#include "charset/charset.h"
#include "html/html.h"
#include "html/token.h"
#include "import/body.h"
#include "rtf/token.h"
#include "util/limit.h"
#include "util/report.h"
#include "util/text.h"

void import_body_clear(Body *body)
{
    g_free(body->text);
    g_free(body->html);
    g_free(body->html_text);
    *body = (Body){0};
}

char *import_text_of_html(const char *html)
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
    g_autofree char *text = import_text_of_html(html);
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
    RtfRenderOptions options = {.place_attachment = place_any_attachment,
                                .place_object = place_any_object,
                                .context = body};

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

bool import_body_read(Body *body, const MapiProps *props, const RtfRenderOptions *placing,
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

/* Additions to a body. */

/* Neither a style sheet nor dark stationery may hide a gateway's warning. */
#define BLOCK_STYLE                                                                                \
    "display:block !important;visibility:visible !important;opacity:1 !important;"                 \
    "position:static !important;height:auto !important;color:#000 !important;"                     \
    "background:#fff !important;font-size:medium !important;margin:1em 0"
#define LINES_STYLE "white-space:pre-wrap"

void import_body_add_to_text(Body *body, const char *above, const char *below)
{
    const char *const paragraphs[] = {above, body->text, below};
    GString *out = g_string_new(NULL);

    for (size_t i = 0; i < G_N_ELEMENTS(paragraphs); i++) {
        if (text_is_blank(paragraphs[i]))
            continue;
        if (out->len > 0)
            g_string_append(out, out->str[out->len - 1] == '\n' ? "\n" : "\n\n");
        g_string_append(out, paragraphs[i]);
    }
    g_free(body->text);
    body->text = g_string_free(out, FALSE);
}

static char *lines_as_html(const char *text, const char *style)
{
    if (text_is_blank(text))
        return NULL;
    g_autofree char *lines = text_with_newlines(text, "\n");
    GString *out = g_string_new(NULL);

    g_string_printf(out, "<div style=\"%s\">", style);
    for (char *line = lines, *end; line != NULL; line = end) {
        end = strchr(line, '\n');
        if (end != NULL)
            *end++ = '\0';
        html_append_escaped(out, line);
        g_string_append(out, end != NULL ? "<br>" : "</div>\n");
    }
    return g_string_free(out, FALSE);
}

char *import_html_of_text(const char *text)
{
    return lines_as_html(text, LINES_STYLE);
}

char *import_html_block(const char *markup)
{
    return *markup != '\0' ? g_strconcat("<div style=\"" BLOCK_STYLE "\">", markup, "</div>", NULL)
                           : NULL;
}

void import_body_add_to_html(Body *body, const char *above, const char *below)
{
    if (body->html == NULL || (above == NULL && below == NULL))
        return;
    g_autofree char *html = body->html;
    g_autofree char *top = lines_as_html(above, BLOCK_STYLE ";" LINES_STYLE);
    g_autofree char *bottom = lines_as_html(below, BLOCK_STYLE ";" LINES_STYLE);

    body->html = import_html_insert(html, top, bottom);
    g_free(body->html_text);
    body->html_text = import_text_of_html(body->html);
}

/* False for the frame of a page, and for a tag that never ends. */
static bool is_content(const HtmlToken *token)
{
    if (token->kind == HTML_OPEN || token->kind == HTML_CLOSE)
        return token->whole.end > token->attributes.end &&
               !html_span_in(token->name, " html head body meta link base title style script ");
    for (const char *at = token->whole.start; token->kind == HTML_TEXT && at < token->whole.end;
         at++) {
        if (!g_ascii_isspace(*at))
            return true;
    }
    return false;
}

char *import_html_insert(const char *html, const char *above, const char *below)
{
    HtmlSpan rest = html_span(html);
    HtmlSpan content = {NULL, html};

    for (HtmlToken token = {0}; html_next_token(&rest, &token);) {
        if (!is_content(&token))
            continue;
        content.start = content.start != NULL ? content.start : token.whole.start;
        content.end = token.whole.end;
    }
    content.start = content.start != NULL ? content.start : html;
    GString *out = g_string_new_len(html, content.start - html);

    g_string_append(out, above != NULL ? above : "");
    g_string_append_len(out, content.start, content.end - content.start);
    g_string_append(out, below != NULL ? below : "");
    return g_string_free(g_string_append(out, content.end), FALSE);
}

static void append_rtf_paragraphs(GString *out, const char *start, const char *text)
{
    if (text_is_blank(text))
        return;
    g_autofree gunichar2 *units = g_utf8_to_utf16(text, -1, NULL, NULL, NULL);

    g_string_append(out, start);
    for (const gunichar2 *unit = units; *unit != 0; unit++) {
        if (*unit == '\n' || *unit == '\t')
            g_string_append(out, *unit == '\n' ? "\\par\r\n" : "\\tab ");
        else if (*unit >= 0x7F || *unit == '\\' || *unit == '{' || *unit == '}')
            g_string_append_printf(out, "\\u%d?", (int16_t)*unit);
        else if (*unit >= ' ')
            g_string_append_c(out, (char)*unit);
    }
    g_string_append(out, "\\par\\par}");
}

static bool is_table(Cursor group)
{
    static const char *const tables[] = {"*",    "fonttbl", "colortbl", "stylesheet",
                                         "info", "filetbl", NULL};
    RtfToken token;

    rtf_token_next(&group, &token);
    return token.kind == RTF_TOKEN_WORD && g_strv_contains(tables, token.word);
}

/* The words of an RTF header, which name the character set and the defaults. */
static bool is_header_word(const char *word)
{
    static const char *const prefixes[] = {"rtf", "ansi", "mac",   "pc",    "def",       "adef",
                                           "uc",  "fbid", "stshf", "theme", "nouicompat"};

    for (size_t i = 0; i < G_N_ELEMENTS(prefixes); i++) {
        if (g_str_has_prefix(word, prefixes[i]))
            return true;
    }
    return false;
}

/* The offsets at which the document's text starts, after its header, and ends. */
static void find_rtf_text(GBytes *rtf, size_t *start, size_t *end)
{
    Cursor input = cursor_over(rtf);
    RtfToken token;

    rtf_token_next(&input, &token);
    do {
        *start = input.offset;
        rtf_token_next(&input, &token);
        if (token.kind == RTF_TOKEN_OPEN && is_table(input)) {
            rtf_token_skip_group(&input);
            cursor_take(&input, MIN(cursor_left(&input), 1));
        } else if (token.kind != RTF_TOKEN_WORD || !is_header_word(token.word)) {
            break;
        }
    } while (cursor_left(&input) > 0);
    cursor_seek(&input, *start);
    rtf_token_skip_group(&input);
    *end = input.offset;
}

GBytes *import_rtf_insert(GBytes *rtf, const char *above, const char *below)
{
    size_t size;
    const char *source = g_bytes_get_data(rtf, &size);
    size_t start;
    size_t end;

    find_rtf_text(rtf, &start, &end);
    GString *out = g_string_new_len(source, (gssize)start);

    append_rtf_paragraphs(out, "{\\pard\\plain\\uc1 ", above);
    g_string_append_len(out, source + start, (gssize)(end - start));
    append_rtf_paragraphs(out, "{\\par\\pard\\plain\\uc1 ", below);
    g_string_append_len(out, source + end, (gssize)(size - end));
    return g_string_free_to_bytes(out);
}
