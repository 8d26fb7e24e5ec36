/* The body of a message from TNEF, in the forms that a .msg needs. See draft.h. */
#include <string.h>

#include "html/html.h"
#include "import/draft.h"
#include "rtf/token.h"
#include "util/text.h"

enum {
    /* The most that compressed RTF can grow. */
    RTF_EXPANSION = 8
};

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

bool import_read_body(ImportJob *job, const MapiProps *props, Body *body)
{
    GBytes *compressed = mapi_get_binary(props, PID_RTF_COMPRESSED);
    size_t rtf_size = compressed != NULL ? g_bytes_get_size(compressed) * RTF_EXPANSION : 0;

    if (rtf_size > job->text_left / 2)
        rtf_size = size_of_rtf_text(compressed);
    const size_t size = MAX(MAX(rtf_size, size_of(props, PID_HTML)), size_of(props, PID_BODY));

    if (size > job->text_left)
        return false;
    job->text_left -= size;
    return body_read(body, props, NULL, job->warnings, NULL);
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
        import_set_html(props, body->html, NULL);
    else if (body->source == BODY_HTML && size_of(props, PID_RTF_COMPRESSED) == 0)
        import_set_rtf_of_html(props, body->html);
    /* Otherwise Outlook would make new RTF from the plain text. */
    mapi_set_bool(props, PID_RTF_IN_SYNC, true);
    mapi_set_int(props, PID_NATIVE_BODY,
                 body->source == BODY_HTML ? NATIVE_BODY_HTML : NATIVE_BODY_RTF);
}

void import_complete_body(ImportJob *job, MapiProps *props)
{
    g_auto(Body) body = {0};

    if ((mapi_find(props, PID_HTML) != NULL || text_is_blank(mapi_get_text(props, PID_BODY))) &&
        import_read_body(job, props, &body))
        import_store_body(props, &body);
}

void import_remove_body(MapiProps *props)
{
    static const MapiKey *const keys[] = {PID_BODY, PID_HTML, PID_RTF_COMPRESSED, PID_RTF_IN_SYNC,
                                          PID_NATIVE_BODY};

    for (size_t i = 0; i < G_N_ELEMENTS(keys); i++)
        mapi_remove(props, keys[i]);
}
