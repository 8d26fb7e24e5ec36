/* See stuff.h. */
#include "deliver/stuff.h"

#include <string.h>

enum {
    BATCH_SIZE = 64 * 1024,
    /* Input is taken in slices, each of which grows to at most twice its size. */
    SLICE_SIZE = 8 * 1024,
    BUFFER_SIZE = BATCH_SIZE + 2 * SLICE_SIZE + sizeof "\r\n.\r\n"
};

typedef struct {
    RopeSink sink;
    void *context;
    uint8_t *buffer;
    size_t used;
    uint8_t previous; /* the last byte taken */
} Stuffer;

static bool is_line_end(uint8_t byte)
{
    return byte == '\r' || byte == '\n';
}

static void put(Stuffer *stuffer, const void *data, size_t size)
{
    memcpy(stuffer->buffer + stuffer->used, data, size);
    stuffer->used += size;
}

static const uint8_t *find(const uint8_t *from, const uint8_t *end, uint8_t byte)
{
    const uint8_t *found = memchr(from, byte, (size_t)(end - from));

    return found != NULL ? found : end;
}

static void stuff_slice(Stuffer *stuffer, const uint8_t *at, const uint8_t *end)
{
    const uint8_t *next_cr = find(at, end, '\r');
    const uint8_t *next_lf = find(at, end, '\n');

    while (at < end) {
        if (is_line_end(*at)) {
            if (*at == '\r' || stuffer->previous != '\r')
                put(stuffer, "\r\n", 2);
            stuffer->previous = *at++;
            continue;
        }
        if (*at == '.' && is_line_end(stuffer->previous))
            put(stuffer, ".", 1);
        if (next_cr < at)
            next_cr = find(at, end, '\r');
        if (next_lf < at)
            next_lf = find(at, end, '\n');
        const uint8_t *stop = MIN(next_cr, next_lf);

        put(stuffer, at, (size_t)(stop - at));
        stuffer->previous = stop[-1];
        at = stop;
    }
}

static bool stuff_chunk(const uint8_t *data, size_t size, void *context)
{
    Stuffer *stuffer = context;

    for (size_t done = 0; done < size; done += SLICE_SIZE) {
        if (stuffer->used >= BATCH_SIZE) {
            if (!stuffer->sink(stuffer->buffer, stuffer->used, stuffer->context))
                return false;
            stuffer->used = 0;
        }
        stuff_slice(stuffer, data + done, data + MIN(done + SLICE_SIZE, size));
    }
    return true;
}

bool stuff_message(const Rope *message, RopeSink sink, void *context)
{
    g_autofree uint8_t *buffer = g_malloc(BUFFER_SIZE);
    Stuffer stuffer = {.sink = sink, .context = context, .buffer = buffer, .previous = '\n'};

    if (!rope_emit(message, stuff_chunk, &stuffer))
        return false;
    if (!is_line_end(stuffer.previous))
        put(&stuffer, "\r\n", 2);
    put(&stuffer, ".\r\n", 3);
    return sink(buffer, stuffer.used, context);
}
