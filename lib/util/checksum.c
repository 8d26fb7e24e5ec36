/* See checksum.h. SHA-256 is Nettle's, which uses the processor's instructions; GLib's does not. */
#include "util/checksum.h"

#include <nettle/base16.h>
#include <nettle/sha2.h>
#include <zlib.h>

#include "util/thread.h"
#include "util/vector.h"

struct Digest {
    HelperThread helper;
    GBytes *data;
    uint8_t value[SHA256_SIZE];
};

uint16_t checksum_sum16(const void *data, size_t size)
{
    const uint8_t *bytes = data;
    uint64_t sum = 0;

    for (size_t i = vector_sum(&sum, bytes, size); i < size; i++)
        sum += bytes[i];
    return (uint16_t)sum;
}

uint32_t checksum_crc32(const void *data, size_t size)
{
    /* zlib inverts on the way in and out, and takes NULL as a request for its seed. */
    return size > 0 ? ~(uint32_t)crc32_z(UINT32_MAX, data, size) : 0;
}

static bool digest_chunk(const uint8_t *data, size_t size, void *context)
{
    if (size > 0)
        sha256_update(context, size, data);
    return true;
}

void checksum_sha256(const void *data, size_t size, uint8_t digest[SHA256_SIZE])
{
    struct sha256_ctx context;

    sha256_init(&context);
    digest_chunk(data, size, &context);
    sha256_digest(&context, SHA256_SIZE, digest);
}

void checksum_sha256_rope(const Rope *rope, uint8_t digest[SHA256_SIZE])
{
    struct sha256_ctx context;

    sha256_init(&context);
    rope_emit(rope, digest_chunk, &context);
    sha256_digest(&context, SHA256_SIZE, digest);
}

char *checksum_hex(const void *data, size_t size)
{
    char *text = g_malloc0(BASE16_ENCODE_LENGTH(size) + 1);

    base16_encode_update(text, size, data);
    return text;
}

static void *compute_digest(void *context)
{
    Digest *digest = context;

    checksum_sha256(g_bytes_get_data(digest->data, NULL), g_bytes_get_size(digest->data),
                    digest->value);
    return NULL;
}

Digest *digest_start(GBytes *data)
{
    Digest *digest = g_new0(Digest, 1);

    digest->data = g_bytes_ref(data);
    digest->helper = thread_start(g_bytes_get_size(data), compute_digest, digest);
    return digest;
}

const uint8_t *digest_value(Digest *digest)
{
    thread_join(&digest->helper);
    return digest->value;
}

void digest_free(Digest *digest)
{
    if (digest == NULL)
        return;
    thread_join(&digest->helper);
    g_bytes_unref(digest->data);
    g_free(digest);
}
