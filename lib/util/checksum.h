/* The checksums and digests that the formats use. */
#ifndef UTIL_CHECKSUM_H
#define UTIL_CHECKSUM_H

#include <nettle/sha2.h>
#include <stdbool.h>

#include "util/rope.h"

enum {
    MD5_SIZE = 16,
    SHA256_SIZE = 32
};

/* The sum of the bytes, modulo 65536: TNEF's checksum. */
uint16_t checksum_sum16(const void *data, size_t size);
/* CRC-32 that starts at 0 and is not inverted: compressed RTF's, and that of .msg name buckets. */
uint32_t checksum_crc32(const void *data, size_t size);
void checksum_sha256(const void *data, size_t size, uint8_t digest[SHA256_SIZE]);
void checksum_sha256_bytes(GBytes *bytes, uint8_t digest[SHA256_SIZE]);
void checksum_sha256_rope(const Rope *rope, uint8_t digest[SHA256_SIZE]);
void checksum_hmac_sha256(const void *key, size_t key_size, const void *data, size_t size,
                          uint8_t digest[SHA256_SIZE]);
/* Only for S3's Content-MD5. */
void checksum_md5_rope(const Rope *rope, uint8_t digest[MD5_SIZE]);
/* Lower-case hexadecimal. The caller frees the result. */
char *checksum_hex(const void *data, size_t size);

/* A SHA-256 of data that comes in pieces. */
typedef struct sha256_ctx Sha256;

void checksum_begin(Sha256 *hash);
void checksum_add(Sha256 *hash, const void *data, size_t size);
/* checksum_add as a RopeSink. */
bool checksum_sink(const uint8_t *data, size_t size, void *hash);
void checksum_end(Sha256 *hash, uint8_t digest[SHA256_SIZE]);

#endif
