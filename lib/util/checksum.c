/* See checksum.h. SHA-256 is Nettle's, which uses the processor's instructions; GLib's does not. */
#include "util/checksum.h"

#include <nettle/base16.h>
#include <nettle/hmac.h>
#include <nettle/md5.h>
#include <nettle/version.h>
#include <zlib.h>

#include "util/vector.h"

/* Since Nettle 4, a digest function takes no size. */
#if NETTLE_VERSION_MAJOR >= 4
#define FINISH(function, hash, size, digest) function(hash, digest)
#else
#define FINISH(function, hash, size, digest) function(hash, size, digest)
#endif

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

void checksum_begin(Sha256 *hash)
{
    sha256_init(hash);
}

void checksum_add(Sha256 *hash, const void *data, size_t size)
{
    if (size > 0)
        sha256_update(hash, size, data);
}

bool checksum_sink(const uint8_t *data, size_t size, void *hash)
{
    checksum_add(hash, data, size);
    return true;
}

void checksum_end(Sha256 *hash, uint8_t digest[SHA256_SIZE])
{
    FINISH(sha256_digest, hash, SHA256_SIZE, digest);
}

void checksum_sha256(const void *data, size_t size, uint8_t digest[SHA256_SIZE])
{
    Sha256 hash;

    checksum_begin(&hash);
    checksum_add(&hash, data, size);
    checksum_end(&hash, digest);
}

void checksum_sha256_bytes(GBytes *bytes, uint8_t digest[SHA256_SIZE])
{
    checksum_sha256(g_bytes_get_data(bytes, NULL), g_bytes_get_size(bytes), digest);
}

void checksum_sha256_rope(const Rope *rope, uint8_t digest[SHA256_SIZE])
{
    Sha256 hash;

    checksum_begin(&hash);
    rope_emit(rope, checksum_sink, &hash);
    checksum_end(&hash, digest);
}

void checksum_hmac_sha256(const void *key, size_t key_size, const void *data, size_t size,
                          uint8_t digest[SHA256_SIZE])
{
    struct hmac_sha256_ctx hash;

    hmac_sha256_set_key(&hash, key_size, key);
    hmac_sha256_update(&hash, size, data);
    FINISH(hmac_sha256_digest, &hash, SHA256_SIZE, digest);
}

static bool md5_sink(const uint8_t *data, size_t size, void *hash)
{
    if (size > 0)
        md5_update(hash, size, data);
    return true;
}

void checksum_md5_rope(const Rope *rope, uint8_t digest[MD5_SIZE])
{
    struct md5_ctx hash;

    md5_init(&hash);
    rope_emit(rope, md5_sink, &hash);
    FINISH(md5_digest, &hash, MD5_SIZE, digest);
}

char *checksum_hex(const void *data, size_t size)
{
    char *text = g_malloc0(BASE16_ENCODE_LENGTH(size) + 1);

    base16_encode_update(text, size, data);
    return text;
}
