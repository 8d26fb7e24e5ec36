/* See gzip.h. */
#include "mailbox/gzip.h"

#include <string.h>
#define ZLIB_CONST
#include <zlib.h>

#include "util/limit.h"
#include "util/report.h"

#define SIGNATURE "\x1F\x8B"

enum {
    GZIP_WINDOW_BITS = MAX_WBITS + 16, /* zlib's way to ask for the gzip format */
    STEP_SIZE = 64 * 1024
};

bool gzip_has_signature(GBytes *file)
{
    size_t size;
    const void *data = g_bytes_get_data(file, &size);

    return size >= strlen(SIGNATURE) && memcmp(data, SIGNATURE, strlen(SIGNATURE)) == 0;
}

/* A file may be several gzip streams, one after the other. */
static bool inflate_all(z_stream *stream, GByteArray *out, GError **error)
{
    int result = Z_OK;

    while (result != Z_STREAM_END || stream->avail_in > 0) {
        if (result == Z_STREAM_END)
            inflateReset(stream);
        g_byte_array_set_size(out, out->len + STEP_SIZE);
        stream->next_out = out->data + out->len - STEP_SIZE;
        stream->avail_out = STEP_SIZE;
        result = inflate(stream, Z_NO_FLUSH);
        g_byte_array_set_size(out, out->len - stream->avail_out);
        if (result != Z_OK && result != Z_STREAM_END)
            return report_error(error, MAILSCRIBE_ERROR_DAMAGED, "its gzip data is damaged: %s",
                                stream->msg != NULL ? stream->msg : "it is cut short");
        if (!limit_check(LIMIT_MESSAGE_SIZE, out->len, error))
            return false;
    }
    return true;
}

GBytes *gzip_unpack(GBytes *file, GError **error)
{
    size_t size;
    z_stream stream = {.next_in = g_bytes_get_data(file, &size)};
    g_autoptr(GByteArray) out = g_byte_array_new();

    if (!limit_check(LIMIT_MESSAGE_SIZE, size, error))
        return NULL;
    stream.avail_in = (uInt)size;
    if (inflateInit2(&stream, GZIP_WINDOW_BITS) != Z_OK) {
        report_error(error, MAILSCRIBE_ERROR_IO, "there is no memory to unpack it");
        return NULL;
    }
    const bool unpacked = inflate_all(&stream, out, error);

    inflateEnd(&stream);
    return unpacked ? g_byte_array_free_to_bytes(g_steal_pointer(&out)) : NULL;
}
