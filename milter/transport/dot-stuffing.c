/* See dot-stuffing.h. */
#include "transport/dot-stuffing.h"

#include <string.h>

#include "util/batch.h"
#include "util/text.h"

enum {
    /* Pieces below this size are gathered, to save system calls. */
    BATCH_SIZE = 64 * 1024
};

typedef struct {
    Batch batch;
    uint8_t previous; /* the last byte taken */
} Stuffer;

static bool is_line_end(uint8_t byte)
{
    return byte == '\r' || byte == '\n';
}

/* Puts what must go before `next`: the other half of a line end, and a second dot. */
static bool put_missing(Stuffer *stuffer, uint8_t next)
{
    const bool after_return = stuffer->previous == '\r';

    if (after_return != (next == '\n') &&
        !batch_put(&stuffer->batch, after_return ? "\n" : "\r", 1))
        return false;
    return next != '.' || !is_line_end(stuffer->previous) || batch_put(&stuffer->batch, ".", 1);
}

static bool stuff_chunk(const uint8_t *data, size_t size, void *context)
{
    Stuffer *stuffer = context;

    for (size_t done = 0; done < size;) {
        const size_t count = text_plain_span(data + done, size - done) + 1;

        if (!put_missing(stuffer, data[done]) || !batch_put(&stuffer->batch, data + done, count))
            return false;
        done += count;
        stuffer->previous = data[done - 1];
    }
    return true;
}

bool dot_stuff_message(const Rope *message, RopeSink sink, void *context)
{
    g_autofree uint8_t *space = g_malloc(BATCH_SIZE);
    Stuffer stuffer = {.batch = {sink, context, space, BATCH_SIZE, 0}, .previous = '\n'};

    if (!rope_emit(message, stuff_chunk, &stuffer))
        return false;
    const char *end = stuffer.previous == '\n'   ? ".\r\n"
                      : stuffer.previous == '\r' ? "\n.\r\n"
                                                 : "\r\n.\r\n";

    return batch_put(&stuffer.batch, end, strlen(end)) && batch_flush(&stuffer.batch);
}
