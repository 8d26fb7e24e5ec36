/* The charset that a document declares for itself. */
#include <string.h>

#include "charset/charset.h"
#include "html/html.h"
#include "html/token.h"

/* Finds the charset's name in either form of meta tag. */
static bool find_charset(const HtmlToken *token, HtmlSpan *charset)
{
    static const char keyword[] = "charset";
    const size_t length = sizeof keyword - 1;
    const char *end = token->attributes.end;

    if (token->kind != HTML_OPEN || !html_span_in(token->name, " meta "))
        return false;
    for (const char *at = token->attributes.start; (size_t)(end - at) > length; at++) {
        if (g_ascii_strncasecmp(at, keyword, length) != 0)
            continue;
        const char *name = at + length;

        while (name < end && (g_ascii_isspace(*name) || strchr("=\"'", *name) != NULL))
            name++;
        if (memchr(at, '=', (size_t)(name - at)) == NULL)
            continue;
        *charset = (HtmlSpan){name, name};
        while (charset->end < end &&
               (g_ascii_isalnum(*charset->end) || *charset->end == '-' || *charset->end == '_'))
            charset->end++;
        if (charset->end > name)
            return true;
    }
    return false;
}

uint32_t html_declared_codepage(const void *data, size_t size)
{
    if (size == 0)
        return CODEPAGE_UNKNOWN;
    HtmlSpan rest = {data, (const char *)data + size};
    HtmlToken token = {0};
    HtmlSpan charset;

    while (html_next_token(&rest, &token)) {
        if (!find_charset(&token, &charset))
            continue;
        g_autofree char *name = g_strndup(charset.start, (size_t)(charset.end - charset.start));
        const uint32_t codepage = charset_codepage(name);

        /* The tag was readable as ASCII, so the document cannot be in UTF-16. */
        return codepage == CODEPAGE_UTF16LE || codepage == CODEPAGE_UTF16BE ? CODEPAGE_UNKNOWN
                                                                            : codepage;
    }
    return CODEPAGE_UNKNOWN;
}

char *html_decode(const void *data, size_t size, uint32_t label, uint32_t fallback)
{
    return charset_decode_markup(
        (CharsetLabels){label, html_declared_codepage(data, size), fallback}, data, size);
}

char *html_declare_utf8(const char *html)
{
    HtmlSpan rest = html_span(html);
    GString *out = g_string_sized_new((size_t)(rest.end - rest.start));
    HtmlToken token = {0};
    HtmlSpan charset;

    while (html_next_token(&rest, &token)) {
        if (!find_charset(&token, &charset))
            continue;
        g_string_append_len(out, html, charset.start - html);
        g_string_append(out, "utf-8");
        html = charset.end;
    }
    g_string_append(out, html);
    return g_string_free(out, FALSE);
}
