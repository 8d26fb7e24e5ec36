/* Appends little-endian values to a byte array: the writer's counterpart of the cursor. */
#ifndef UTIL_PACK_H
#define UTIL_PACK_H

#include <glib.h>
#include <stdint.h>

/* The low `size` bytes (1 to 8) of `value`. */
void pack_uint(GByteArray *out, uint64_t value, size_t size);
void pack_u8(GByteArray *out, uint8_t value);
void pack_u16(GByteArray *out, uint16_t value);
void pack_u32(GByteArray *out, uint32_t value);
void pack_u64(GByteArray *out, uint64_t value);
void pack_data(GByteArray *out, const void *data, size_t size);
void pack_bytes(GByteArray *out, GBytes *bytes);
void pack_zeros(GByteArray *out, size_t count);
/* Overwrites four bytes that were appended earlier. */
void pack_u32_at(GByteArray *out, size_t offset, uint32_t value);

#endif
