/* The content of a scanned part. */
#include "mime/part.h"

#include <string.h>

#include "charset/charset.h"
#include "mime/header.h"
#include "mime/uuencode.h"
#include "util/base64.h"
#include "util/text.h"

void mime_part_free(MimePart *part)
{
    if (part == NULL)
        return;
    g_bytes_unref(part->source);
    g_ptr_array_unref(part->children);
    g_array_unref(part->headers);
    g_free(part->type);
    g_free(part->boundary);
    g_free(part);
}

GBytes *mime_part_raw(const MimePart *part)
{
    return g_bytes_new_from_bytes(part->source, part->body, part->end - part->body);
}

/* What follows the soft line break whose "=" precedes `at`, or NULL if it is none. */
static const char *after_soft_break(const char *at, const char *end)
{
    while (at < end && (*at == ' ' || *at == '\t' || *at == '\r'))
        at++;
    if (at == end)
        return end;
    return *at == '\n' ? at + 1 : NULL;
}

/* GMime's decoder drops a cut escape, and misses a soft break that a gateway has padded. */
static GBytes *decode_quoted_printable(const char *text, size_t size)
{
    const char *end = text + size;
    char *data = g_malloc(size);
    char *out = data;

    for (const char *sign; (sign = memchr(text, '=', (size_t)(end - text))) != NULL;) {
        const int byte = end - sign > 2 ? text_hex_pair(sign + 1) : -1;

        out = mempcpy(out, text, (size_t)(sign - text));
        if (byte >= 0) {
            *out++ = (char)byte;
            text = sign + 3;
        } else if ((text = after_soft_break(sign + 1, end)) == NULL) {
            *out++ = '=';
            text = sign + 1;
        }
    }
    out = mempcpy(out, text, (size_t)(end - text));
    return g_bytes_new_take(data, (size_t)(out - data));
}

GBytes *mime_part_decode(const MimePart *part)
{
    g_autoptr(GBytes) raw = mime_part_raw(part);
    size_t size;
    const char *text = g_bytes_get_data(raw, &size);
    GBytes *decoded = NULL;

    if (size == 0)
        return g_steal_pointer(&raw);
    if (part->encoding == MIME_ENCODING_BASE64)
        decoded = base64_decode(text, size);
    else if (part->encoding == MIME_ENCODING_QUOTED_PRINTABLE)
        decoded = decode_quoted_printable(text, size);
    else if (part->encoding == MIME_ENCODING_UUENCODE)
        decoded = uuencode_decode(text, size);
    return decoded != NULL ? decoded : g_steal_pointer(&raw);
}

char *mime_part_text(const MimePart *part)
{
    g_autoptr(GBytes) decoded = mime_part_decode(part);
    size_t size;
    const void *data = g_bytes_get_data(decoded, &size);

    return size > 0 ? charset_decode_lenient(part->codepage, data, size) : g_strdup("");
}

const char *mime_part_newline(const MimePart *part)
{
    size_t size;
    const char *data = g_bytes_get_data(part->source, &size);

    if (size == 0)
        return "\n";
    const char *newline = memchr(data + part->start, '\n', size - part->start);

    if (newline == NULL)
        newline = memrchr(data, '\n', part->start);
    return newline != NULL && newline > data && newline[-1] == '\r' ? "\r\n" : "\n";
}
