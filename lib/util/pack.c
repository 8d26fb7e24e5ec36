/* See pack.h. */
#include "util/pack.h"

#include <string.h>

void pack_data(GByteArray *out, const void *data, size_t size)
{
    g_assert(size <= G_MAXUINT);
    if (size > 0)
        g_byte_array_append(out, data, (guint)size);
}

void pack_uint(GByteArray *out, uint64_t value, size_t size)
{
    const uint64_t little = GUINT64_TO_LE(value);

    g_assert(size <= sizeof little);
    pack_data(out, &little, size);
}

void pack_u8(GByteArray *out, uint8_t value)
{
    pack_uint(out, value, sizeof value);
}

void pack_u16(GByteArray *out, uint16_t value)
{
    pack_uint(out, value, sizeof value);
}

void pack_u32(GByteArray *out, uint32_t value)
{
    pack_uint(out, value, sizeof value);
}

void pack_u64(GByteArray *out, uint64_t value)
{
    pack_uint(out, value, sizeof value);
}

void pack_bytes(GByteArray *out, GBytes *bytes)
{
    pack_data(out, g_bytes_get_data(bytes, NULL), g_bytes_get_size(bytes));
}

void pack_zeros(GByteArray *out, size_t count)
{
    const guint start = out->len;

    g_assert(count <= G_MAXUINT - start);
    if (count == 0)
        return;
    g_byte_array_set_size(out, start + (guint)count);
    memset(out->data + start, 0, count);
}

void pack_u32_at(GByteArray *out, size_t offset, uint32_t value)
{
    const uint32_t little = GUINT32_TO_LE(value);

    g_assert(offset + sizeof little <= out->len);
    memcpy(out->data + offset, &little, sizeof little);
}
