/* See base64.h. */
#include "util/base64.h"

#include <string.h>

#include "util/memory.h"
#include "util/vector.h"

enum {
    NOT_IN_ALPHABET = 0xFF
};

static const char alphabet[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";

static void encode_group(char *out, uint32_t bits)
{
    out[0] = alphabet[bits >> 18];
    out[1] = alphabet[bits >> 12 & 0x3F];
    out[2] = alphabet[bits >> 6 & 0x3F];
    out[3] = alphabet[bits & 0x3F];
}

void base64_encode(char *out, const uint8_t *data, size_t size)
{
    size_t done = vector_base64_encode(out, data, size);

    out += done / 3 * 4;
    for (; size - done >= 3; done += 3, out += 4)
        encode_group(out, (uint32_t)(data[done] << 16 | data[done + 1] << 8 | data[done + 2]));
    if (done == size)
        return;
    const bool two_left = size - done == 2;

    encode_group(out, (uint32_t)(data[done] << 16 | (two_left ? data[done + 1] << 8 : 0)));
    out[3] = '=';
    if (!two_left)
        out[2] = '=';
}

static inline char *wrap(char *out, const char *text, size_t count, size_t length,
                         const void *newline, size_t newline_size)
{
    for (; count > 0; count--, text += length) {
        memcpy(out, text, length);
        memcpy(out + length, newline, newline_size);
        out += length + newline_size;
    }
    return out;
}

void *base64_wrap(void *out, const void *text, size_t count, size_t length, const void *newline,
                  size_t newline_size)
{
    /* With constant sizes, the usual lines are copied without calls to memcpy. */
    if (length == BASE64_LINE_LENGTH && newline_size == 2)
        return wrap(out, text, count, BASE64_LINE_LENGTH, newline, 2);
    if (length == BASE64_LINE_LENGTH && newline_size == 1)
        return wrap(out, text, count, BASE64_LINE_LENGTH, newline, 1);
    return wrap(out, text, count, length, newline, newline_size);
}

static const uint8_t *sextet_table(void)
{
    static uint8_t table[UINT8_MAX + 1];
    static gsize ready;

    if (g_once_init_enter(&ready)) {
        for (size_t i = 0; i < sizeof table; i++)
            table[i] = NOT_IN_ALPHABET;
        for (uint8_t i = 0; alphabet[i] != '\0'; i++)
            table[(uint8_t)alphabet[i]] = i;
        g_once_init_leave(&ready, 1);
    }
    return table;
}

/* Decodes one group, which padding or the end may cut short. Returns the characters consumed. */
static size_t decode_group(uint8_t **out, const uint8_t *text, size_t size, const uint8_t *sextets)
{
    uint32_t bits = 0;
    unsigned count = 0;
    size_t done = 0;

    for (; done < size && count < 4 && !(text[done] == '=' && count > 0); done++) {
        if (sextets[text[done]] != NOT_IN_ALPHABET)
            bits |= (uint32_t)sextets[text[done]] << (18 - 6 * count++);
    }
    for (unsigned i = 1; i < count; i++)
        *(*out)++ = (uint8_t)(bits >> (24 - 8 * i));
    return done;
}

GBytes *base64_decode(const void *text, size_t size)
{
    const uint8_t *sextets = sextet_table();
    const uint8_t *input = text;
    uint8_t *data = memory_allocate_large(size / 4 * 3 + 3 + VECTOR_SIZE);
    uint8_t *next = data;

    for (size_t done = 0; done < size;) {
        done += vector_base64_decode(&next, input + done, size - done);
        done += decode_group(&next, input + done, size - done, sextets);
    }
    return g_bytes_new_take(data, (size_t)(next - data));
}
