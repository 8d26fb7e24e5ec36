/* See coder.h. */
#include "skeleton/coder.h"

#include "base/base64.h"

enum {
    /* Raw bytes encoded at a time: a multiple of 3, and small, since coders nest on the stack. */
    BLOCK_SIZE = 1536
};

/* Uuencode splits bytes as base64 does, and differs only in its alphabet. */
static char uu_character(char base64, char zero)
{
    if (base64 == 'A' || base64 == '=')
        return zero;
    if (g_ascii_isupper(base64))
        return (char)(' ' + base64 - 'A');
    if (g_ascii_islower(base64))
        return (char)(' ' + 26 + base64 - 'a');
    if (g_ascii_isdigit(base64))
        return (char)(' ' + 52 + base64 - '0');
    return base64 == '+' ? ' ' + 62 : ' ' + 63;
}

static size_t encode_groups(CodingKind kind, char *out, const uint8_t *data, size_t size)
{
    const size_t length = base64_encoded_size(size);

    base64_encode(out, data, size);
    for (size_t i = 0; kind != CODING_BASE64 && i < length; i++)
        out[i] = uu_character(out[i], kind == CODING_UU_GRAVE ? '`' : ' ');
    return length;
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
    const size_t length = coder->coding->kind == CODING_ESCAPES
                              ? encode_escapes(coder->coding, text, data, size)
                              : encode_groups(coder->coding->kind, text, data, size);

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
