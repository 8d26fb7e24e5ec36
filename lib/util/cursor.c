/* See cursor.h. */
#include "util/cursor.h"

/* The one way to read untrusted binary data. All bounds checks are in cursor_take. */

Cursor cursor_over_memory(const void *data, size_t size)
{
    /* Empty input may come without memory, but NULL from cursor_take means failure. */
    return (Cursor){.data = data != NULL ? data : (const void *)"", .size = size};
}

Cursor cursor_over(GBytes *bytes)
{
    Cursor cursor = cursor_over_memory(g_bytes_get_data(bytes, NULL), g_bytes_get_size(bytes));

    cursor.owner = bytes;
    return cursor;
}

uint16_t cursor_u16_be(Cursor *cursor)
{
    return __builtin_bswap16(cursor_u16(cursor));
}

uint32_t cursor_u32_be(Cursor *cursor)
{
    return __builtin_bswap32(cursor_u32(cursor));
}

void cursor_skip(Cursor *cursor, size_t size)
{
    cursor_take(cursor, size);
}

void cursor_seek(Cursor *cursor, size_t offset)
{
    cursor->offset = 0;
    cursor_take(cursor, offset);
}

bool cursor_match(Cursor *cursor, const void *expected, size_t size)
{
    Cursor ahead = *cursor;
    const uint8_t *data = cursor_take(&ahead, size);

    if (data == NULL || memcmp(data, expected, size) != 0)
        return false;
    *cursor = ahead;
    return true;
}

Cursor cursor_sub(Cursor *cursor, size_t size)
{
    const uint8_t *data = cursor_take(cursor, size);
    Cursor sub = cursor_over_memory(data, data != NULL ? size : 0);

    sub.owner = cursor->owner;
    sub.failed = data == NULL;
    return sub;
}

GBytes *cursor_bytes(Cursor *cursor, size_t size)
{
    const uint8_t *data = cursor_take(cursor, size);

    if (data == NULL)
        return NULL;
    if (cursor->owner == NULL || size == 0)
        return g_bytes_new(data, size);
    const uint8_t *base = g_bytes_get_data(cursor->owner, NULL);

    return g_bytes_new_from_bytes(cursor->owner, (size_t)(data - base), size);
}

GBytes *cursor_counted(Cursor *cursor)
{
    return cursor_bytes(cursor, cursor_u32(cursor));
}

const uint8_t *cursor_terminated(Cursor *cursor, size_t unit, size_t *size)
{
    const size_t start = cursor->offset;

    *size = 0;
    while (cursor_uint(cursor, unit) != 0)
        continue;
    if (cursor->failed)
        return NULL;
    *size = cursor->offset - start - unit;
    return cursor->data + start;
}

/* Appends little-endian values to a byte array. */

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

void pack_counted(GByteArray *out, GBytes *bytes)
{
    pack_u32(out, (uint32_t)g_bytes_get_size(bytes));
    pack_bytes(out, bytes);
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
