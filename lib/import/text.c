/* The three bodies of a message, from the texts that a mail shows or from TNEF. See private.h. */
#include <string.h>

#include "charset/charset.h"
#include "html/html.h"
#include "import/locate.h"
#include "import/private.h"
#include "mime/header.h"
#include "rtf/rtf.h"
#include "rtf/token.h"
#include "util/text.h"

enum {
    /* The most that compressed RTF can grow. */
    RTF_EXPANSION = 8
};

typedef struct {
    size_t quotes;
    const char *text;
    size_t length;
    bool signature;
    bool flowed;
} Line;

/* Returns the start of the next line. */
static const char *read_line(const char *at, Line *line)
{
    const char *end = strchrnul(at, '\n');

    line->quotes = strspn(at, ">");
    line->text = at + line->quotes + (at[line->quotes] == ' ');
    line->length = (size_t)(end - line->text);
    if (line->length > 0 && end[-1] == '\r')
        line->length--;
    line->signature = line->length == 3 && memcmp(line->text, "-- ", 3) == 0;
    line->flowed = !line->signature && line->length > 0 && line->text[line->length - 1] == ' ';
    return *end != '\0' ? end + 1 : end;
}

static void start_paragraph(GString *out, const Line *line)
{
    for (size_t i = 0; i < line->quotes; i++)
        g_string_append_c(out, '>');
    if (line->quotes > 0 && line->length > 0)
        g_string_append_c(out, ' ');
}

/* Joins the lines of format=flowed text (RFC 3676). The caller frees the result. */
static char *unflow(const char *text, bool delete_space)
{
    GString *out = g_string_sized_new(strlen(text));
    Line previous = {0};
    Line line;

    for (const char *at = text; *at != '\0'; previous = line) {
        at = read_line(at, &line);
        const bool continues = previous.flowed && previous.quotes == line.quotes && !line.signature;

        if (previous.flowed && !continues)
            g_string_append_c(out, '\n');
        if (!continues)
            start_paragraph(out, &line);
        g_string_append_len(out, line.text, (gssize)line.length - (line.flowed && delete_space));
        if (!line.flowed && at[-1] == '\n')
            g_string_append_c(out, '\n');
    }
    return g_string_free(out, FALSE);
}

bool import_pieces_have_html(const GPtrArray *pieces)
{
    for (guint i = 0; i < pieces->len; i++) {
        if (((const Piece *)pieces->pdata[i])->is_html)
            return true;
    }
    return false;
}

static bool has_parameter(const MimePart *part, const char *name, const char *expected)
{
    g_autofree char *value = mime_header_parameter(part, "Content-Type", name);

    return text_equal(value, expected);
}

bool import_piece_is_unlabelled(const Piece *piece)
{
    const uint32_t label = piece->part->codepage;
    size_t size;
    const char *data = g_bytes_get_data(piece->data, &size);

    return !piece->is_html && (label == CODEPAGE_UNKNOWN || label == CODEPAGE_ASCII) && size > 0 &&
           !g_utf8_validate_len(data, size, NULL);
}

char *import_piece_text(const Piece *piece)
{
    size_t size;
    const void *data = g_bytes_get_data(piece->data, &size);

    if (size == 0)
        return g_strdup("");
    if (piece->is_html)
        return html_decode(data, size, piece->part->codepage, piece->charset.likely);
    g_autofree char *text = import_piece_is_unlabelled(piece)
                                ? charset_decode_guessed(piece->charset, data, size)
                                : charset_decode_lenient(piece->part->codepage, data, size);

    if (!has_parameter(piece->part, "format", "flowed"))
        return g_steal_pointer(&text);
    return unflow(text, has_parameter(piece->part, "delsp", "yes"));
}

char *import_body_text(const MimePart *part, GBytes *data)
{
    return import_piece_text(&(Piece){part, data, text_equal(part->type, "text/html"), {0}});
}

char *import_pieces_as_text(const GPtrArray *pieces)
{
    GString *out = g_string_new(NULL);

    for (guint i = 0; i < pieces->len; i++) {
        const Piece *piece = pieces->pdata[i];
        g_autofree char *content = import_piece_text(piece);
        g_autofree char *rendered = piece->is_html ? html_to_text(content) : NULL;

        if (out->len > 0)
            g_string_append(out, out->str[out->len - 1] == '\n' ? "\n" : "\n\n");
        g_string_append(out, rendered != NULL ? rendered : content);
    }
    return g_string_free(out, FALSE);
}

/* A renderer may stop at the end of the first document, or never leave its last comment. */
static void append_leaving_open(GString *out, const char *html)
{
    bool in_comment = false;

    for (const char *at = html; *at != '\0'; at++) {
        const bool closes_page =
            *at == '<' && (text_has_prefix(at, "</body>") || text_has_prefix(at, "</html>"));

        if (*at == '<' || *at == '-')
            in_comment = strncmp(at, "<!--", 4) == 0 || (in_comment && strncmp(at, "-->", 3) != 0);
        if (closes_page)
            at = strchr(at, '>');
        else
            g_string_append_c(out, *at);
    }
    if (in_comment)
        g_string_append(out, "-->");
}

char *import_pieces_as_html(const GPtrArray *pieces, bool more_follows)
{
    GString *out = g_string_new(NULL);

    for (guint i = 0; i < pieces->len; i++) {
        const Piece *piece = pieces->pdata[i];
        g_autofree char *content = import_piece_text(piece);

        if (!piece->is_html) {
            g_string_append(out, "<pre style=\"white-space: pre-wrap\">");
            html_append_escaped(out, content);
            g_string_append(out, "</pre>");
        } else if (i + 1 < pieces->len || more_follows) {
            append_leaving_open(out, content);
            g_string_append(out, "<br>");
        } else {
            g_string_append(out, content);
        }
    }
    return g_string_free(out, FALSE);
}

void import_set_text(MapiProps *props, const char *text)
{
    mapi_take(props, PID_BODY, MAPI_STRING,
              (MapiValue){.string = text_with_newlines(text, "\r\n")});
}

static void set_rtf_of_html(MapiProps *props, const char *html)
{
    g_autoptr(GBytes) rtf = rtf_encapsulate_html(html);
    g_autoptr(GBytes) compressed = rtf_compress(rtf);

    mapi_set_binary(props, PID_RTF_COMPRESSED, compressed);
    mapi_set_bool(props, PID_RTF_IN_SYNC, true);
}

static void set_html(MapiProps *props, const char *html, GBytes *source, bool with_rtf)
{
    char *declared = html_declare_utf8(html);
    g_autoptr(GBytes) bytes = g_bytes_new_take(declared, strlen(declared));

    /* The stored original can refer to `source`, which may be NULL, but not to a copy. */
    mapi_set_binary(props, PID_HTML,
                    source != NULL && g_bytes_equal(source, bytes) ? source : bytes);
    mapi_set_int(props, PID_INTERNET_CODEPAGE, CODEPAGE_UTF8);
    mapi_set_int(props, PID_NATIVE_BODY, NATIVE_BODY_HTML);
    if (with_rtf)
        set_rtf_of_html(props, declared);
}

void import_set_html(MapiProps *props, const char *html)
{
    set_html(props, html, NULL, true);
}

void import_set_body(const Draft *draft, const View *view)
{
    MapiMessage *message = draft->message;
    g_autofree char *text = import_pieces_as_text(view->plain);

    import_set_text(message->props, text);
    if (!import_pieces_have_html(view->rich)) {
        mapi_set_int(message->props, PID_INTERNET_CODEPAGE, CODEPAGE_UTF8);
        mapi_set_int(message->props, PID_NATIVE_BODY, NATIVE_BODY_TEXT);
        return;
    }
    g_autofree char *html = import_pieces_as_html(view->rich, false);

    set_html(message->props, html, ((const Piece *)view->rich->pdata[0])->data,
             !draft->job->content_only);
    import_mark_inline(message, html);
}

static size_t size_of(const MapiProps *props, const MapiKey *key)
{
    GBytes *value = mapi_get_binary(props, key);
    const char *string = mapi_get_text(props, key);

    return value != NULL ? g_bytes_get_size(value) : string != NULL ? strlen(string) : 0;
}

/* Pictures and objects are most of a large document, and take no room in its text. */
static size_t size_of_rtf_text(GBytes *compressed)
{
    bool damaged = false;
    g_autoptr(GBytes) rtf = rtf_decompress(compressed, &damaged, NULL, NULL);

    if (rtf == NULL)
        return 0;
    Cursor input = cursor_over(rtf);
    size_t size = g_bytes_get_size(rtf);
    RtfToken token;

    do {
        rtf_token_next(&input, &token);
        if (token.kind == RTF_TOKEN_WORD &&
            (strcmp(token.word, "pict") == 0 || strcmp(token.word, "objdata") == 0)) {
            const size_t start = input.offset;

            rtf_token_skip_group(&input);
            size -= input.offset - start;
        }
    } while (token.kind != RTF_TOKEN_END);
    return size;
}

bool import_read_bounded_body(ImportJob *job, const MapiProps *props, Body *body)
{
    GBytes *compressed = mapi_get_binary(props, PID_RTF_COMPRESSED);
    size_t rtf_size = compressed != NULL ? g_bytes_get_size(compressed) * RTF_EXPANSION : 0;

    if (rtf_size > job->text_left / 2)
        rtf_size = size_of_rtf_text(compressed);
    const size_t size = MAX(MAX(rtf_size, size_of(props, PID_HTML)), size_of(props, PID_BODY));

    if (size > job->text_left)
        return false;
    job->text_left -= size;
    return import_body_read(body, props, NULL, job->warnings, NULL);
}

/* Outlook reads PidTagHtml only as bytes, and only in the code page that is stated. */
static bool outlook_can_read(const MapiProps *props, const char *html)
{
    const uint32_t stated = (uint32_t)mapi_get_int(props, PID_INTERNET_CODEPAGE, 0);
    GBytes *bytes = mapi_get_binary(props, PID_HTML);

    if (bytes == NULL || charset_name(stated) == NULL)
        return false;
    g_autofree char *decoded =
        charset_decode(stated, g_bytes_get_data(bytes, NULL), g_bytes_get_size(bytes));
    g_autofree char *declared = html_declare_utf8(decoded);

    return strcmp(declared, html) == 0;
}

void import_store_body(MapiProps *props, const Body *body)
{
    if (body->text == NULL)
        return;
    if (body->source == BODY_PLAIN || text_is_blank(mapi_get_text(props, PID_BODY)))
        import_set_text(props, body->text);
    if (body->source != BODY_HTML)
        mapi_remove(props, PID_HTML);
    if (body->source == BODY_PLAIN) {
        mapi_set_int(props, PID_NATIVE_BODY, NATIVE_BODY_TEXT);
        mapi_remove(props, PID_RTF_COMPRESSED);
        mapi_remove(props, PID_RTF_IN_SYNC);
        return;
    }
    if (body->source == BODY_HTML && !outlook_can_read(props, body->html))
        import_set_html(props, body->html);
    else if (body->source == BODY_HTML && size_of(props, PID_RTF_COMPRESSED) == 0)
        set_rtf_of_html(props, body->html);
    /* Otherwise Outlook would make new RTF from the plain text. */
    mapi_set_bool(props, PID_RTF_IN_SYNC, true);
    mapi_set_int(props, PID_NATIVE_BODY,
                 body->source == BODY_HTML ? NATIVE_BODY_HTML : NATIVE_BODY_RTF);
}

void import_complete_body(ImportJob *job, MapiProps *props)
{
    g_auto(Body) body = {0};

    if ((mapi_find(props, PID_HTML) != NULL || text_is_blank(mapi_get_text(props, PID_BODY))) &&
        import_read_bounded_body(job, props, &body))
        import_store_body(props, &body);
}

void import_remove_body(MapiProps *props)
{
    static const MapiKey *const keys[] = {PID_BODY, PID_HTML, PID_RTF_COMPRESSED, PID_RTF_IN_SYNC,
                                          PID_NATIVE_BODY};

    for (size_t i = 0; i < G_N_ELEMENTS(keys); i++)
        mapi_remove(props, keys[i]);
}
