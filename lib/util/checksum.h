/* The checksums and digests that the formats use. */
#ifndef UTIL_CHECKSUM_H
#define UTIL_CHECKSUM_H

#include <stdbool.h>

#include "util/rope.h"

enum {
    SHA256_SIZE = 32
};

/* The sum of the bytes, modulo 65536: TNEF's checksum. */
uint16_t checksum_sum16(const void *data, size_t size);
/* CRC-32 that starts at 0 and is not inverted: compressed RTF's, and that of .msg name buckets. */
uint32_t checksum_crc32(const void *data, size_t size);
void checksum_sha256(const void *data, size_t size, uint8_t digest[SHA256_SIZE]);
void checksum_sha256_rope(const Rope *rope, uint8_t digest[SHA256_SIZE]);
/* Lower-case hexadecimal. The caller frees the result. */
char *checksum_hex(const void *data, size_t size);

/* A SHA-256 that is computed while the caller goes on. */
typedef struct Digest Digest;

/* Takes a reference. The caller owns the result. */
Digest *digest_start(GBytes *data);
/* Waits for its SHA256_SIZE bytes, which are borrowed. */
const uint8_t *digest_value(Digest *digest);
void digest_free(Digest *digest);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Digest, digest_free)

#endif
