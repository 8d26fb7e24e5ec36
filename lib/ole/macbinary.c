/* MacBinary I, II and III: a header, then a Macintosh file's data fork and resource fork. */
#include "ole/file.h"

#include <string.h>

#include "charset/charset.h"
#include "util/cursor.h"

enum {
    BLOCK_SIZE = 128,
    MAX_NAME_SIZE = 63,
    FIRST_ZERO_OFFSET = 74,
    SECOND_ZERO_OFFSET = 82,
    EXTRA_HEADER_OFFSET = 120,
    CRC_OFFSET = 124,
    CRC_POLYNOMIAL = 0x1021,
    CODEPAGE_MAC_ROMAN = 10000
};

static uint16_t crc16(const uint8_t *data, size_t size)
{
    unsigned crc = 0;

    for (size_t i = 0; i < size; i++) {
        crc ^= (unsigned)data[i] << 8;
        for (int bit = 0; bit < 8; bit++)
            crc = (crc << 1 ^ (crc & 0x8000 ? CRC_POLYNOMIAL : 0)) & 0xFFFF;
    }
    return (uint16_t)crc;
}

OleFile *ole_unwrap_macbinary(GBytes *data)
{
    Cursor cursor = cursor_over(data);
    const uint8_t *header = cursor_take(&cursor, BLOCK_SIZE);

    if (header == NULL || header[0] != 0 || header[FIRST_ZERO_OFFSET] != 0 ||
        header[SECOND_ZERO_OFFSET] != 0 || header[1] == 0 || header[1] > MAX_NAME_SIZE ||
        memchr(header + 2, 0, header[1]) != NULL)
        return NULL;
    cursor_seek(&cursor, SECOND_ZERO_OFFSET + 1);
    const uint32_t data_size = cursor_u32_be(&cursor);
    const uint32_t resource_size = cursor_u32_be(&cursor);

    cursor_seek(&cursor, EXTRA_HEADER_OFFSET);
    const size_t extra_size = cursor_u16_be(&cursor);
    const bool first_version = cursor_u16_be(&cursor) == 0;

    if (cursor_u16_be(&cursor) != (first_version ? 0 : crc16(header, CRC_OFFSET)))
        return NULL;
    cursor_seek(&cursor, BLOCK_SIZE + (extra_size + BLOCK_SIZE - 1) / BLOCK_SIZE * BLOCK_SIZE);
    g_autoptr(GBytes) fork = cursor_bytes(&cursor, data_size);

    /* A file with only a resource fork stays wrapped. Version I has no CRC, so its size must fit.
     */
    if (fork == NULL || (data_size == 0 && resource_size > 0) ||
        (first_version && cursor_left(&cursor) >= (uint64_t)resource_size + 2 * BLOCK_SIZE))
        return NULL;
    OleFile *file = ole_file_new(fork, NULL);

    file->name = charset_decode(CODEPAGE_MAC_ROMAN, header + 2, header[1]);
    if (strchr(file->name, '.') == NULL)
        file->extension = ole_extension(fork);
    return file;
}
