/* See coder.h. */
#include "original/coder.h"

#include "util/base64.h"

enum {
    /* Raw bytes encoded at a time: a multiple of 3, and small, since coders nest on the stack. */
    BLOCK_SIZE = 3072
};

static size_t encode_uu(char *out, const uint8_t *data, size_t size, char zero)
{
    char *next = out;

    for (size_t at = 0; at < size; at += 3) {
        const int bits = data[at] << 16 | (at + 1 < size ? data[at + 1] << 8 : 0) |
                         (at + 2 < size ? data[at + 2] : 0);

        for (int shift = 18; shift >= 0; shift -= 6) {
            const int value = bits >> shift & 0x3F;

            *next++ = value != 0 ? (char)(' ' + value) : zero;
        }
    }
    return (size_t)(next - out);
}

static size_t encode_escapes(const Coding *coding, char *out, const uint8_t *data, size_t size)
{
    static const char digits[] = "0123456789ABCDEF";
    char *next = out;

    for (size_t i = 0; i < size; i++) {
        if (coding_escapes(coding, data[i])) {
            *next++ = '=';
            *next++ = digits[data[i] >> 4];
            *next++ = digits[data[i] & 0xF];
        } else {
            *next++ = (char)data[i];
        }
    }
    return (size_t)(next - out);
}

static bool write_block(const Coder *coder, const uint8_t *data, size_t size)
{
    char text[BLOCK_SIZE * CODING_ESCAPE_SIZE];
    const CodingKind kind = coder->coding->kind;
    size_t length = base64_encoded_size(size);

    if (kind == CODING_BASE64)
        base64_encode(text, data, size);
    else if (kind == CODING_ESCAPES)
        length = encode_escapes(coder->coding, text, data, size);
    else
        length = encode_uu(text, data, size, kind == CODING_UU_GRAVE ? '`' : ' ');
    return coder->sink((const uint8_t *)text, length, coder->context);
}

bool coder_write(const uint8_t *data, size_t size, void *context)
{
    Coder *coder = context;

    if (coder->coding->kind == CODING_NONE)
        return coder->sink(data, size, coder->context);
    for (size_t done = 0; done < size;) {
        const size_t whole = MIN((size - done) / 3 * 3, (size_t)BLOCK_SIZE);

        if (coder->carried == 0 && whole > 0) {
            if (!write_block(coder, data + done, whole))
                return false;
            done += whole;
            continue;
        }
        coder->carry[coder->carried++] = data[done++];
        if (coder->carried == sizeof coder->carry && !coder_finish(coder))
            return false;
    }
    return true;
}

bool coder_finish(Coder *coder)
{
    const size_t carried = coder->carried;

    coder->carried = 0;
    return carried == 0 || write_block(coder, coder->carry, carried);
}
