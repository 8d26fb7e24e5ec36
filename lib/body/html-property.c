/* See html-property.h. */
#include "body/html-property.h"

#include <string.h>

#include "base/charset.h"
#include "html/html.h"

static uint32_t codepage_in(const MapiProps *props, const MapiKey *key)
{
    const uint32_t codepage = (uint32_t)mapi_get_int(props, key, CODEPAGE_UNKNOWN);

    return charset_name(codepage) != NULL ? codepage : CODEPAGE_UNKNOWN;
}

/* Markup in UTF-16 has zero bytes, and anything fits ASCII's lenient decoder. */
static bool may_be_in(uint32_t codepage, const char *html, size_t size)
{
    if (codepage == CODEPAGE_UTF16LE || codepage == CODEPAGE_UTF16BE)
        return size > 2 && memchr(html, '\0', size - 2) != NULL;
    return codepage != CODEPAGE_UNKNOWN && codepage != CODEPAGE_ASCII;
}

/* The property names the code page. A meta tag is often left over from before a re-encoding. */
static uint32_t html_codepage(const MapiProps *props, const char *html, size_t size)
{
    const uint32_t candidates[] = {codepage_in(props, PID_INTERNET_CODEPAGE),
                                   html_declared_codepage(html, size),
                                   codepage_in(props, PID_MESSAGE_CODEPAGE)};
    g_autoptr(GString) trial = g_string_new(NULL);
    uint32_t first = CODEPAGE_UNKNOWN;

    for (size_t i = 0; i < G_N_ELEMENTS(candidates); i++) {
        if (!may_be_in(candidates[i], html, size))
            continue;
        /* The last candidate is mostly a single-byte one, which any bytes would fit. */
        if (first != CODEPAGE_UNKNOWN && i == G_N_ELEMENTS(candidates) - 1)
            break;
        if (charset_decode_append(g_string_truncate(trial, 0), candidates[i], html, size))
            return candidates[i];
        if (first == CODEPAGE_UNKNOWN)
            first = candidates[i];
    }
    return first;
}

char *body_html_property(const MapiProps *props)
{
    GBytes *bytes = mapi_get_binary(props, PID_HTML);
    size_t size;

    if (bytes == NULL || g_bytes_get_size(bytes) == 0)
        return g_strdup(mapi_get_text(props, PID_HTML));
    const char *html = g_bytes_get_data(bytes, &size);

    return charset_decode_lenient(html_codepage(props, html, size), html, size);
}
