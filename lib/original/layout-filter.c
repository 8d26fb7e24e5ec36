/* Applies a layout. See layout.h. */
#include "original/format.h"
#include "original/layout.h"
#include "util/base64.h"
#include "util/batch.h"

enum {
    BUFFER_SIZE = 16 * 1024
};

struct LayoutFilter {
    Cursor steps;
    Batch out;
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
            if (!batch_put(&filter->out, filter->insert, filter->insert_size))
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

        if (!batch_put(&filter->out, data, kept))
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
    return advance(filter) && filter->rounds == 0 && batch_flush(&filter->out);
}
