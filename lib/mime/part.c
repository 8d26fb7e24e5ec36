/* Decodes the content of a scanned part. See part.h. */
#include "mime/part.h"

#include <stdint.h>
#include <string.h>

#include "charset/charset.h"
#include "mime/header.h"
#include "util/base64.h"
#include "util/report.h"
#include "util/text.h"

enum {
    UU_MAX_LINE_BYTES = 63
};

bool uuencode_next_line(const char *text, size_t size, UuLine *line)
{
    const size_t start = line->next;

    if (start >= size)
        return false;
    const char *end = memchr(text + start, '\n', size - start);

    *line = (UuLine){text + start, start, 0, end != NULL ? (size_t)(end - text) + 1 : size};
    line->length = line->next - start;
    while (line->length > 0 && g_ascii_isspace(line->text[line->length - 1]))
        line->length--;
    return true;
}

bool uuencode_is_end(const UuLine *line)
{
    return line->length == strlen("end") && memcmp(line->text, "end", line->length) == 0;
}

/* Trailing spaces, which stand for zeros, are often trimmed on the way. */
static uint32_t sextet(const UuLine *line, size_t index)
{
    return index < line->length ? (uint32_t)(line->text[index] - ' ') & 0x3F : 0;
}

bool uuencode_decode_line(GByteArray *out, const UuLine *line)
{
    const size_t count = sextet(line, 0);
    uint8_t bytes[UU_MAX_LINE_BYTES];

    /* Some encoders add a check character or two. */
    if (line->length > 1 + (count + 2) / 3 * 4 + 2)
        return false;
    for (size_t i = 0; i < line->length; i++) {
        if (line->text[i] < ' ' || line->text[i] > '`')
            return false;
    }
    for (size_t i = 0; i < count; i++) {
        const size_t first = 1 + i / 3 * 4 + i % 3;
        const uint32_t pair = sextet(line, first) << 6 | sextet(line, first + 1);

        bytes[i] = (uint8_t)(pair >> (4 - 2 * (i % 3)));
    }
    g_byte_array_append(out, bytes, (guint)count);
    return true;
}

/*
 * The first file in `text`, passing over lines that are no data; NULL without a begin line. The
 * caller owns the result.
 */
static GBytes *uuencode_decode(const char *text, size_t size)
{
    const char *begin = memmem(text, size, "begin ", strlen("begin "));

    if (begin == NULL)
        return NULL;
    UuLine line = {.next = (size_t)(begin - text)};
    GByteArray *data = g_byte_array_new();

    /* The begin line has small letters, so it is no data either. */
    while (uuencode_next_line(text, size, &line) && !uuencode_is_end(&line))
        uuencode_decode_line(data, &line);
    return g_byte_array_free_to_bytes(data);
}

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

    /* Byte by byte: outside English, escapes lie too close together for a search to pay. */
    while (text < end) {
        if (*text != '=') {
            *out++ = *text++;
            continue;
        }
        const int byte = end - text > 2 ? text_hex_pair(text + 1) : -1;

        if (byte >= 0) {
            *out++ = (char)byte;
            text += 3;
            continue;
        }
        const char *next_line = after_soft_break(text + 1, end);

        if (next_line != NULL)
            text = next_line;
        else
            *out++ = *text++;
    }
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

static GBytes *undo_utf16(GBytes *file, GPtrArray *warnings)
{
    size_t size;
    const void *data = g_bytes_get_data(file, &size);

    if (!charset_is_wide(data, size))
        return g_bytes_ref(file);
    char *text = charset_decode_file(data, size);

    report_warning(warnings, "the file is in UTF-16, and is read as if it were in UTF-8");
    return g_bytes_new_take(text, strlen(text));
}

GBytes *mime_to_wire_form(GBytes *file, GPtrArray *warnings)
{
    g_autoptr(GBytes) mail = undo_utf16(file, warnings);
    size_t size;
    const char *data = g_bytes_get_data(mail, &size);

    if (size == 0 || memchr(data, '\n', size) != NULL || memchr(data, '\r', size) == NULL)
        return g_steal_pointer(&mail);
    char *text = g_malloc(size);

    for (size_t i = 0; i < size; i++)
        text[i] = data[i] == '\r' ? '\n' : data[i];
    report_warning(warnings, "lines end in CR, and are read as if they ended in LF");
    return g_bytes_new_take(text, size);
}
