/*
 * Encodes data again as the mail had it: a coder gives the unbroken text, and a layout filter the
 * line ends and the sender's quirks.
 */
#include "original/private.h"
#include "util/base64.h"
#include "util/rope.h"

enum {
    /* Raw bytes encoded at a time: a multiple of 3, and small, since coders nest on the stack. */
    BLOCK_SIZE = 3072,
    BUFFER_SIZE = 16 * 1024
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

struct LayoutFilter {
    Cursor steps;
    RopeBuffer out;
    /* The current step. */
    size_t keep;
    size_t drop;
    const uint8_t *insert;
    size_t insert_size;
    /* What is left of it: its rounds, the current one included, and the bytes of that round. */
    size_t rounds;
    size_t to_keep;
    size_t to_drop;
    uint8_t buffer[]; /* gathers lines, so that the sink is not called for each */
};

LayoutFilter *layout_filter_new(Cursor layout, RopeSink sink, void *context)
{
    LayoutFilter *filter = g_malloc(sizeof *filter + BUFFER_SIZE);

    *filter =
        (LayoutFilter){.steps = layout, .out = {sink, context, filter->buffer, BUFFER_SIZE, 0}};
    return filter;
}

static bool read_step(LayoutFilter *filter)
{
    filter->rounds = program_read_number(&filter->steps);
    filter->keep = filter->to_keep = program_read_number(&filter->steps);
    filter->drop = filter->to_drop = program_read_number(&filter->steps);
    filter->insert_size = program_read_number(&filter->steps);
    filter->insert = cursor_take(&filter->steps, filter->insert_size);
    /* A step that consumes nothing may not repeat, or a few bytes could loop for minutes. */
    return !filter->steps.failed &&
           (filter->rounds == 1 || (filter->rounds > 1 && (filter->keep > 0 || filter->drop > 0)));
}

/* Goes on until a round needs more text, or the layout is used up. */
static bool advance(LayoutFilter *filter)
{
    while (filter->rounds == 0 || (filter->to_keep == 0 && filter->to_drop == 0)) {
        if (filter->rounds > 0) {
            if (!rope_buffer_put(&filter->out, filter->insert, filter->insert_size))
                return false;
            filter->rounds--;
            filter->to_keep = filter->keep;
            filter->to_drop = filter->drop;
        } else if (cursor_left(&filter->steps) == 0) {
            return true;
        } else if (!read_step(filter)) {
            return false;
        }
    }
    return true;
}

/* Most text is many rounds of one step, a line and its end. Returns the bytes that they took. */
static size_t put_lines(LayoutFilter *filter, const uint8_t *data, size_t size)
{
    const size_t keep = filter->keep;
    const size_t insert_size = filter->insert_size;

    if (keep == 0 || filter->to_keep != keep || filter->drop > 0)
        return 0;
    const size_t room = (BUFFER_SIZE - filter->out.used) / (keep + insert_size);
    /* The last round is left, since what follows it is another step. */
    const size_t count = MIN(MIN(size / keep, room), filter->rounds - 1);
    const uint8_t *next = base64_wrap(filter->buffer + filter->out.used, data, count, keep,
                                      filter->insert, insert_size);

    filter->out.used = (size_t)(next - filter->buffer);
    filter->rounds -= count;
    return count * keep;
}

bool layout_filter_write(const uint8_t *data, size_t size, void *context)
{
    LayoutFilter *filter = context;

    while (size > 0) {
        if (!advance(filter) || filter->rounds == 0)
            return false;
        const size_t in_lines = put_lines(filter, data, size);

        data += in_lines;
        size -= in_lines;
        const size_t kept = MIN(size, filter->to_keep);
        const size_t dropped = MIN(size - kept, filter->to_drop);

        if (!rope_buffer_put(&filter->out, data, kept))
            return false;
        filter->to_keep -= kept;
        filter->to_drop -= dropped;
        data += kept + dropped;
        size -= kept + dropped;
    }
    return true;
}

bool layout_filter_finish(LayoutFilter *filter)
{
    return advance(filter) && filter->rounds == 0 && rope_buffer_flush(&filter->out);
}
