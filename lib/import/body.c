/* The texts that a mail shows, as the three bodies of a message. See draft.h. */
#include <string.h>

#include "charset/charset.h"
#include "html/html.h"
#include "import/draft.h"
#include "mime/header.h"
#include "rtf/rtf.h"
#include "util/text.h"

bool pieces_have_html(const GPtrArray *pieces)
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

bool piece_is_unlabelled(const Piece *piece)
{
    const uint32_t label = piece->part->codepage;
    size_t size;
    const char *data = g_bytes_get_data(piece->data, &size);

    return !piece->is_html && (label == CODEPAGE_UNKNOWN || label == CODEPAGE_ASCII) && size > 0 &&
           !g_utf8_validate_len(data, size, NULL);
}

char *piece_content(const Piece *piece)
{
    size_t size;
    const void *data = g_bytes_get_data(piece->data, &size);

    if (size == 0)
        return g_strdup("");
    if (piece->is_html)
        return html_decode(data, size, piece->part->codepage, piece->charset.likely);
    g_autofree char *text = piece_is_unlabelled(piece)
                                ? charset_decode_guessed(piece->charset, data, size)
                                : charset_decode_lenient(piece->part->codepage, data, size);

    if (!has_parameter(piece->part, "format", "flowed"))
        return g_steal_pointer(&text);
    return import_unflow(text, has_parameter(piece->part, "delsp", "yes"));
}

char *pieces_as_text(const GPtrArray *pieces)
{
    GString *out = g_string_new(NULL);

    for (guint i = 0; i < pieces->len; i++) {
        const Piece *piece = pieces->pdata[i];
        g_autofree char *content = piece_content(piece);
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

char *pieces_as_html(const GPtrArray *pieces, bool more_follows)
{
    GString *out = g_string_new(NULL);

    for (guint i = 0; i < pieces->len; i++) {
        const Piece *piece = pieces->pdata[i];
        g_autofree char *content = piece_content(piece);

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

void import_set_rtf_of_html(MapiProps *props, const char *html)
{
    g_autoptr(GBytes) rtf = rtf_encapsulate_html(html);
    g_autoptr(GBytes) compressed = rtf_compress(rtf);

    mapi_set_binary(props, PID_RTF_COMPRESSED, compressed);
    mapi_set_bool(props, PID_RTF_IN_SYNC, true);
}

void import_set_html(MapiProps *props, const char *html, GBytes *source)
{
    char *declared = html_declare_utf8(html);
    g_autoptr(GBytes) bytes = g_bytes_new_take(declared, strlen(declared));

    /* The stored original can refer to the source, but not to a copy. */
    mapi_set_binary(props, PID_HTML,
                    source != NULL && g_bytes_equal(source, bytes) ? source : bytes);
    mapi_set_int(props, PID_INTERNET_CODEPAGE, CODEPAGE_UTF8);
    mapi_set_int(props, PID_NATIVE_BODY, NATIVE_BODY_HTML);
    import_set_rtf_of_html(props, declared);
}

void import_body(MapiMessage *message, const View *view)
{
    g_autofree char *text = pieces_as_text(view->plain);

    import_set_text(message->props, text);
    if (!pieces_have_html(view->rich)) {
        mapi_set_int(message->props, PID_INTERNET_CODEPAGE, CODEPAGE_UTF8);
        mapi_set_int(message->props, PID_NATIVE_BODY, NATIVE_BODY_TEXT);
        return;
    }
    g_autofree char *html = pieces_as_html(view->rich, false);

    import_set_html(message->props, html, ((const Piece *)view->rich->pdata[0])->data);
    import_mark_inline(message, html);
}
