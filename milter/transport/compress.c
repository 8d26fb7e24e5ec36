/* See compress.h. */
#include "transport/compress.h"

#define ZLIB_CONST
#include <errno.h>
#include <zlib.h>

#include "util/disk.h"

enum {
    /* zlib writes a gzip header for a window size that has 16 added. */
    GZIP_WINDOW_BITS = MAX_WBITS + 16,
    MEMORY_LEVEL = 8,
    BUFFER_SIZE = 64 * 1024
};

typedef struct {
    z_stream stream;
    int fd;
    uint64_t written;
    uint8_t buffer[BUFFER_SIZE];
} Compressor;

static bool drain(Compressor *compressor, int flush)
{
    z_stream *stream = &compressor->stream;

    do {
        stream->next_out = compressor->buffer;
        stream->avail_out = BUFFER_SIZE;
        deflate(stream, flush);
        const size_t size = BUFFER_SIZE - stream->avail_out;

        if (!disk_write(compressor->fd, compressor->buffer, size, compressor->written))
            return false;
        compressor->written += size;
    } while (stream->avail_out == 0);
    return true;
}

static bool compress_chunk(const uint8_t *data, size_t size, void *context)
{
    Compressor *compressor = context;

    for (size_t done = 0; done < size; done += BUFFER_SIZE) {
        compressor->stream.next_in = data + done;
        compressor->stream.avail_in = (uInt)MIN(size - done, BUFFER_SIZE);
        if (!drain(compressor, Z_NO_FLUSH))
            return false;
    }
    return true;
}

bool compress_to_file(const Rope *message, int fd)
{
    g_autofree Compressor *compressor = g_new0(Compressor, 1);

    compressor->fd = fd;
    if (deflateInit2(&compressor->stream, Z_DEFAULT_COMPRESSION, Z_DEFLATED, GZIP_WINDOW_BITS,
                     MEMORY_LEVEL, Z_DEFAULT_STRATEGY) != Z_OK) {
        errno = ENOMEM;
        return false;
    }
    const bool written =
        rope_emit(message, compress_chunk, compressor) && drain(compressor, Z_FINISH);

    deflateEnd(&compressor->stream);
    return written;
}
