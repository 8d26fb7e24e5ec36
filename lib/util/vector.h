/*
 * Vector kernels for the loops that touch every byte of a mail. Each does a prefix of the work and
 * says how much, and portable code does the rest; without the instructions that prefix is empty.
 */
#ifndef UTIL_VECTOR_H
#define UTIL_VECTOR_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    VECTOR_SIZE = 32
};

/* Lets tests compare with the portable code. Not for use while other threads run. */
void vector_disable(bool disabled);

/* Returns the bytes encoded, a multiple of 3. */
size_t vector_base64_encode(char *out, const uint8_t *data, size_t size);
/*
 * Decodes whole groups of four and the line ends between them, advancing `*out`, past which it may
 * scribble VECTOR_SIZE bytes. Returns the characters consumed.
 */
size_t vector_base64_decode(uint8_t **out, const uint8_t *text, size_t size);
/* Adds bytes to `*sum` and returns how many. */
size_t vector_sum(uint64_t *sum, const uint8_t *data, size_t size);
/* Returns a count of bytes that text_find_bare_eol_or_dot would count too. */
size_t vector_find_bare_eol_or_dot(const uint8_t *data, size_t size);

#endif
