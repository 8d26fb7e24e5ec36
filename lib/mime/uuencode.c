/* See uuencode.h. */
#include "mime/uuencode.h"

#include <stdint.h>
#include <string.h>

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

GBytes *uuencode_decode(const char *text, size_t size)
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
