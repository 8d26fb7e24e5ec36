/*
 * Base64 at close to memory speed. The vector code is chosen at run time; the portable code gives
 * the same results.
 */
#ifndef UTIL_BASE64_H
#define UTIL_BASE64_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

enum {
    BASE64_LINE_LENGTH = 76
};

static inline uint64_t base64_encoded_size(uint64_t size)
{
    return (size + 2) / 3 * 4;
}

/* Writes base64_encoded_size(size) characters, padded, with no line breaks. */
void base64_encode(char *out, const uint8_t *data, size_t size);

/* Copies `count` lines of `length` characters, with `newline` after each. Returns the new end. */
void *base64_wrap(void *out, const void *text, size_t count, size_t length, const void *newline,
                  size_t newline_size);

/*
 * Skips what is not in the alphabet, goes on after padding and keeps an unpadded tail, so that no
 * data is dropped. The caller owns the result.
 */
GBytes *base64_decode(const void *text, size_t size);

#endif
