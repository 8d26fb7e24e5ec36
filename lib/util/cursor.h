/*
 * The one way to read untrusted binary data. A read past the end returns zeros or NULL and marks
 * the cursor as failed for good, so a parser may read a whole structure and check once.
 */
#ifndef UTIL_CURSOR_H
#define UTIL_CURSOR_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

typedef struct {
    GBytes *owner; /* borrowed; NULL over plain memory */
    const uint8_t *data;
    size_t size;
    size_t offset;
    bool failed;
} Cursor;

Cursor cursor_over(GBytes *bytes);
Cursor cursor_over_memory(const void *data, size_t size);

static inline size_t cursor_left(const Cursor *cursor)
{
    return cursor->failed ? 0 : cursor->size - cursor->offset;
}

/* The next `size` bytes, borrowed from the input, or NULL. */
static inline const uint8_t *cursor_take(Cursor *cursor, size_t size)
{
    if (cursor->failed || size > cursor->size - cursor->offset) {
        cursor->failed = true;
        return NULL;
    }
    cursor->offset += size;
    return cursor->data + (cursor->offset - size);
}

static inline uint8_t cursor_u8(Cursor *cursor)
{
    const uint8_t *byte = cursor_take(cursor, 1);

    return byte != NULL ? *byte : 0;
}

/* Little-endian unless the name says otherwise. cursor_uint reads 1 to 8 bytes. */
static inline uint64_t cursor_uint(Cursor *cursor, size_t size)
{
    const uint8_t *data = cursor_take(cursor, size);
    uint64_t value = 0;

    if (data != NULL)
        memcpy(&value, data, size);
    return GUINT64_FROM_LE(value);
}

static inline uint16_t cursor_u16(Cursor *cursor)
{
    return (uint16_t)cursor_uint(cursor, sizeof(uint16_t));
}

static inline uint32_t cursor_u32(Cursor *cursor)
{
    return (uint32_t)cursor_uint(cursor, sizeof(uint32_t));
}

static inline uint64_t cursor_u64(Cursor *cursor)
{
    return cursor_uint(cursor, sizeof(uint64_t));
}

uint16_t cursor_u16_be(Cursor *cursor);
uint32_t cursor_u32_be(Cursor *cursor);

void cursor_skip(Cursor *cursor, size_t size);
void cursor_seek(Cursor *cursor, size_t offset);
/* Consumes `expected` and returns true if it comes next. A mismatch does not fail the cursor. */
bool cursor_match(Cursor *cursor, const void *expected, size_t size);
/* A cursor over the next `size` bytes. Both fail if there are fewer. */
Cursor cursor_sub(Cursor *cursor, size_t size);
/* The next `size` bytes, sharing the owner's memory, or NULL. The caller owns the result. */
GBytes *cursor_bytes(Cursor *cursor, size_t size);
/* Likewise, as many as a u32 before them says. */
GBytes *cursor_counted(Cursor *cursor);
/*
 * A string of 1- or 2-byte units that ends in a zero unit, borrowed, or NULL. `size` gets its
 * length in bytes without that unit.
 */
const uint8_t *cursor_terminated(Cursor *cursor, size_t unit, size_t *size);

/* Appends little-endian values to a byte array: the writer's counterpart of the cursor. */

/* The low `size` bytes (1 to 8) of `value`. */
void pack_uint(GByteArray *out, uint64_t value, size_t size);
void pack_u8(GByteArray *out, uint8_t value);
void pack_u16(GByteArray *out, uint16_t value);
void pack_u32(GByteArray *out, uint32_t value);
void pack_u64(GByteArray *out, uint64_t value);
void pack_data(GByteArray *out, const void *data, size_t size);
void pack_bytes(GByteArray *out, GBytes *bytes);
void pack_counted(GByteArray *out, GBytes *bytes);
void pack_zeros(GByteArray *out, size_t count);
/* Overwrites four bytes that were appended earlier. */
void pack_u32_at(GByteArray *out, size_t offset, uint32_t value);

#endif
