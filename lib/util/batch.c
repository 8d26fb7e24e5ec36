/* See batch.h. */
#include "util/batch.h"

#include <string.h>

bool batch_put(Batch *batch, const void *data, size_t size)
{
    if (size > batch->capacity - batch->used && !batch_flush(batch))
        return false;
    if (size >= batch->capacity)
        return batch->sink(data, size, batch->context);
    memcpy(batch->data + batch->used, data, size);
    batch->used += size;
    return true;
}

bool batch_flush(Batch *batch)
{
    const size_t size = batch->used;

    batch->used = 0;
    return size == 0 || batch->sink(batch->data, size, batch->context);
}
