/* Files that are text: plain, HTML, XML, RTF, and mail. */
#include "document/private.h"

#include <string.h>

#include "charset/charset.h"
#include "html/html.h"
#include "html/token.h"
#include "mime/header.h"
#include "rtf/rtf.h"
#include "rtf/token.h"
#include "util/limit.h"
#include "util/text.h"

enum {
    PROLOGUE_SIZE = 1024
};

static void put_string(const Document *document, const char *text)
{
    document_put(document, text, strlen(text));
}

/* Elements that may stand inside a word. */
static const char inline_elements[] =
    " a abbr b bdi bdo big cite code em font i kbd mark nobr s small span strike strong tspan tt u"
    " var wbr"
    /* Those of text/enriched */
    " bigger bold fixed italic smaller underline ";

static void read_inline_files(const Document *document, const char *markup)
{
    g_autoptr(GPtrArray) files = html_inline_files(markup);

    for (guint i = 0; files != NULL && i < files->len && document_may_open(document); i++)
        document_read_inner(document, NULL, files->pdata[i]);
}

void document_read_markup(const Document *document, const char *markup)
{
    g_autoptr(GString) text = g_string_new(NULL);
    g_autoptr(GString) asides = g_string_new(NULL);
    HtmlSpan rest = html_span(markup);
    HtmlToken token = {0};

    while (html_next_token(&rest, &token)) {
        const bool is_tag = token.kind == HTML_OPEN || token.kind == HTML_CLOSE;

        if (token.kind == HTML_TEXT ||
            (token.kind == HTML_RAW && !html_span_in(token.name, " script style "))) {
            html_append_decoded(text, token.whole);
        } else if (is_tag && !html_span_in(token.name, inline_elements)) {
            g_string_append_c(text, '\n');
        }
        html_append_unshown(asides, &token);
    }
    document_put(document, text->str, text->len);
    document_put(document, asides->str, asides->len);
    read_inline_files(document, markup);
}

/* The words after which the renderer leaves out what a mail's reader would not see. */
static bool hides_text(const char *word)
{
    static const char *const words[] = {
        "v",       "deleted",  "header",  "headerl",    "headerr",  "headerf", "footer", "footerl",
        "footerr", "footerf",  "info",    "annotation", "title",    "subject", "author", "keywords",
        "doccomm", "category", "company", "manager",    "operator", NULL};

    return g_strv_contains(words, word);
}

/*
 * The same RTF with a space for each of those words, and at the end of its group. NULL if it has
 * none. The caller owns the result.
 */
static GBytes *reveal_rtf(GBytes *file)
{
    g_autoptr(GString) out = g_string_new(NULL);
    g_autoptr(GByteArray) revealed = g_byte_array_new(); /* for each open group, whether it is */
    Cursor in = cursor_over(file);
    RtfToken token;
    size_t copied = 0;
    size_t star = 0; /* where the token before starts, if it is \* */

    do {
        const size_t start = in.offset;
        size_t replaced = 0;

        rtf_token_next(&in, &token);
        if (token.kind == RTF_TOKEN_OPEN) {
            g_byte_array_append(revealed, &(const uint8_t){false}, 1);
        } else if (token.kind == RTF_TOKEN_CLOSE && revealed->len > 0) {
            replaced = revealed->data[revealed->len - 1] ? start : 0;
            g_byte_array_set_size(revealed, revealed->len - 1);
        } else if (token.kind == RTF_TOKEN_WORD && revealed->len > 0 && hides_text(token.word)) {
            revealed->data[revealed->len - 1] = true;
            replaced = star != 0 ? star : start;
        }
        if (replaced != 0) {
            g_string_append_len(out, (const char *)in.data + copied, (gssize)(replaced - copied));
            g_string_append(out, token.kind == RTF_TOKEN_CLOSE ? "\\tab}" : "\\tab ");
            copied = in.offset;
        }
        star = token.kind == RTF_TOKEN_WORD && token.word[0] == '*' ? start : 0;
    } while (token.kind != RTF_TOKEN_END);
    if (copied == 0)
        return NULL;
    g_string_append_len(out, (const char *)in.data + copied, (gssize)(in.size - copied));
    return g_string_free_to_bytes(g_steal_pointer(&out));
}

static RtfPlacement read_rtf_object(RtfObjectKind kind, GBytes *data, void *context)
{
    if (kind == RTF_OBJECT_OLE)
        document_read_object(context, data);
    else
        document_read_inner(context, NULL, data);
    return (RtfPlacement){0};
}

static void render_rtf(const Document *document, GBytes *rtf, bool with_objects)
{
    Document context = *document;
    const RtfRenderOptions options = {.place_object = with_objects ? read_rtf_object : NULL,
                                      .context = &context};
    g_autoptr(GPtrArray) warnings = g_ptr_array_new_with_free_func(g_free);
    g_autoptr(GError) error = NULL;
    g_autoptr(RtfBody) body = rtf_render(rtf, &options, warnings, &error);

    if (body != NULL && body->text != NULL)
        put_string(document, body->text);
    else if (body != NULL)
        document_read_markup(document, body->html);
    if (body == NULL || warnings->len > 0)
        document_gap(document, limit_is_error(error) ? DOCUMENT_LIMIT : DOCUMENT_DAMAGED);
}

/* What is revealed may stand in the middle of a phrase, so the text is also given without it. */
void document_read_rtf(const Document *document, GBytes *file)
{
    g_autoptr(GBytes) revealed = reveal_rtf(file);

    render_rtf(document, file, revealed == NULL);
    if (revealed != NULL && document_continues(document))
        render_rtf(document, revealed, true);
}

/* Whether it starts with headers, among them one that only a mail program writes. */
static bool starts_as_mail(const char *text)
{
    static const char *const telling[] = {
        "MIME-Version:", "Content-Type:", "Message-ID:", "Received:", "Content-Transfer-Encoding:"};

    for (const char *line = text; line != NULL; line = strchr(line, '\n')) {
        line += line != text;
        for (size_t i = 0; i < G_N_ELEMENTS(telling); i++) {
            if (text_has_prefix(line, telling[i]))
                return true;
        }
        const bool is_header = line[strcspn(line, ": \r\n")] == ':';
        const bool is_folded = line != text && (*line == ' ' || *line == '\t');

        if (!is_header && !is_folded && !g_str_has_prefix(line, "From "))
            break;
    }
    return false;
}

static bool is_mail(const char *text, const char *extension, const char *type)
{
    if (text_equal(type, "message/rfc822") || text_equal(type, "message/global") ||
        text_equal(extension, ".eml"))
        return true;
    /* The headers that a bounce returns are all its text. */
    return !text_equal(type, "text/rfc822-headers") && starts_as_mail(text);
}

static bool is_html(GBytes *utf8, const char *extension, const char *type)
{
    const char *text = g_bytes_get_data(utf8, NULL);

    if (text_equal(type, "text/html") || text_has_prefix(extension, ".htm"))
        return true;
    /* Web applications export their tables as HTML, under the names of Word and Excel files. */
    return text_has_prefix(text, "<!doctype html") || text_has_prefix(text, "<table") ||
           (*text == '<' && (bytes_contain(utf8, PROLOGUE_SIZE, "<html") ||
                             bytes_contain(utf8, PROLOGUE_SIZE, "<HTML")));
}

/* The code page in an XML declaration, or CODEPAGE_UNKNOWN. */
static uint32_t declared_by_xml(const char *text)
{
    const char *key = g_strstr_len(text, (gssize)strcspn(text, ">"), "encoding=");

    if (key == NULL)
        return CODEPAGE_UNKNOWN;
    const char *value = key + strlen("encoding=");

    value += strspn(value, "\"'");
    g_autofree char *name = g_strndup(value, strcspn(value, "\"'"));

    return charset_codepage(name);
}

/* The source has names and attributes. Only the parsed text has what references stand for. */
static void read_other_xml(const Document *document, const char *text)
{
    put_string(document, text);
    if (strchr(text, '&') != NULL || strstr(text, "<tspan") != NULL)
        document_read_markup(document, text);
    else
        read_inline_files(document, text);
}

/* Western text seldom has two bytes beyond ASCII in a row. */
bool document_is_in_unknown_charset(const char *data, size_t size)
{
    size_t high = 0;

    if (g_utf8_validate_len(data, size, NULL))
        return false;
    for (size_t i = 1; i < size; i++)
        high += (data[i - 1] & data[i] & 0x80) != 0;
    return high > size / 16;
}

void document_read_text(const Document *document, GBytes *file, const char *name, const char *type,
                        uint32_t codepage)
{
    size_t size;
    const void *data = g_bytes_get_data(file, &size);
    const bool wide = charset_is_wide(data, size);
    g_autofree char *text =
        wide ? charset_decode_file(data, size) : charset_decode_lenient(codepage, data, size);
    const char *start = text + strspn(text, " \t\r\n");
    g_autoptr(GBytes) utf8 = g_bytes_new_static(start, strlen(start));
    const char *extension = name != NULL ? strrchr(name, '.') : NULL;

    if (is_mail(text, extension, type)) {
        g_autoptr(GBytes) mail = wide ? g_bytes_new(text, strlen(text)) : g_bytes_ref(file);

        document->sink->mail(document->path, mail, document->sink->context);
    } else if (g_str_has_prefix(start, "{\\rtf")) {
        document_read_rtf(document, wide ? utf8 : file);
    } else if (is_html(utf8, extension, type)) {
        g_autofree char *html = wide ? NULL : html_decode(data, size, codepage, CODEPAGE_UNKNOWN);

        document_read_markup(document, wide ? text : html);
    } else if (document_is_office_xml(utf8)) {
        document_read_xml(document, file);
    } else if (g_str_has_prefix(start, "<?xml") || g_str_has_prefix(start, "<svg")) {
        const CharsetLabels labels = {.outer = codepage, .declared = declared_by_xml(start)};
        g_autofree char *xml = wide ? NULL : charset_decode_markup(labels, data, size);

        read_other_xml(document, wide ? text : xml);
    } else if (text_has_prefix(start, "BEGIN:VC")) {
        document_read_card(document, text);
    } else if (text_equal(type, "text/enriched") || text_equal(type, "text/richtext")) {
        put_string(document, text);
        document_read_markup(document, text);
    } else if (text_has_prefix(type, "text/rfc822-headers")) {
        g_autofree char *decoded = mime_decode_words(text);

        put_string(document, decoded);
    } else {
        put_string(document, text);
        document_read_escapes(document, start);
        if (!wide && codepage == CODEPAGE_UNKNOWN && document_is_in_unknown_charset(data, size))
            document_gap(document, DOCUMENT_UNKNOWN);
        /* PostScript is a program, which draws its words in pieces. */
        if (g_str_has_prefix(start, "%!PS"))
            document_gap(document, DOCUMENT_UNKNOWN);
    }
}
