/* Gathers small pieces for a sink that is costly to call. Large ones pass without a copy. */
#ifndef UTIL_BATCH_H
#define UTIL_BATCH_H

#include "util/rope.h"

/* The caller provides the buffer `data`, and may write directly into its unused part. */
typedef struct {
    RopeSink sink;
    void *context;
    uint8_t *data;
    size_t capacity;
    size_t used;
} Batch;

/* Both return false if the sink stopped it. */
bool batch_put(Batch *batch, const void *data, size_t size);
bool batch_flush(Batch *batch);

#endif
