/* The header of a stored original, and the compression of its program. See format.h. */
#include "original/format.h"

#include <string.h>
#include <zlib.h>

#include "util/limit.h"
#include "util/pack.h"
#include "util/report.h"

enum {
    STORED = 0,
    DEFLATED = 1,
    /* Below this, setting zlib up is a tenth of the work on an ordinary mail, for little gain. */
    MIN_DEFLATED_SIZE = 1024,
    /* Just above the most that zlib can achieve, which is 1032. */
    MAX_EXPANSION = 1100,
    PROGRAM_SLACK = 1024,
    NUMBER_BITS = 7,
    NUMBER_MORE = 0x80
};

void stored_clear(StoredOriginal *stored)
{
    g_clear_pointer(&stored->program, g_bytes_unref);
    g_clear_pointer(&stored->reproduced, g_hash_table_unref);
}

void program_pack_number(GByteArray *out, uint64_t number)
{
    for (; number >= NUMBER_MORE; number >>= NUMBER_BITS)
        pack_u8(out, (uint8_t)(number | NUMBER_MORE));
    pack_u8(out, (uint8_t)number);
}

uint32_t program_read_number(Cursor *cursor)
{
    uint64_t number = 0;

    for (unsigned shift = 0; shift < 32; shift += NUMBER_BITS) {
        const uint8_t byte = cursor_u8(cursor);

        number |= (uint64_t)(byte % NUMBER_MORE) << shift;
        if (byte < NUMBER_MORE && number <= UINT32_MAX)
            return (uint32_t)number;
    }
    cursor->failed = true;
    return 0;
}

/* Appends nothing unless it makes the program smaller. */
static bool pack_deflated(GByteArray *out, GBytes *program)
{
    const guint start = out->len;
    const size_t size = g_bytes_get_size(program);
    uLongf packed = size;

    if (size < MIN_DEFLATED_SIZE)
        return false;
    g_byte_array_set_size(out, start + (guint)size);
    const bool smaller = compress2(out->data + start, &packed, g_bytes_get_data(program, NULL),
                                   size, Z_BEST_SPEED) == Z_OK;

    g_byte_array_set_size(out, start + (smaller ? (guint)packed : 0));
    return smaller;
}

GByteArray *stored_pack(GBytes *program, uint64_t mail_size)
{
    GByteArray *out = g_byte_array_new();

    pack_u32(out, STORED_VERSION);
    pack_u32(out, DEFLATED);
    pack_u64(out, mail_size);
    pack_u64(out, g_bytes_get_size(program));
    pack_zeros(out, 2 * (size_t)SHA256_SIZE);
    if (!pack_deflated(out, program)) {
        pack_u32_at(out, sizeof(uint32_t), STORED);
        pack_bytes(out, program);
    }
    return out;
}

static GBytes *read_program(Cursor *cursor, uint32_t compression, uint64_t size)
{
    const size_t stored = cursor_left(cursor);

    if (compression == STORED && size == stored)
        return cursor_bytes(cursor, stored);
    if (compression != DEFLATED || size == 0 || size / MAX_EXPANSION > stored)
        return NULL;
    g_autofree uint8_t *program = g_try_malloc(size);
    uLongf produced = size;
    uLong consumed = stored;

    if (program == NULL ||
        uncompress2(program, &produced, cursor_take(cursor, stored), &consumed) != Z_OK ||
        produced != size || consumed != stored)
        return NULL;
    return g_bytes_new_take(g_steal_pointer(&program), size);
}

bool stored_unpack(StoredOriginal *stored, GBytes *value, uint64_t file_size, GError **error)
{
    Cursor cursor = cursor_over(value);
    const uint32_t version = cursor_u32(&cursor);
    const uint32_t compression = cursor_u32(&cursor);
    const uint64_t mail_size = cursor_u64(&cursor);
    const uint64_t program_size = cursor_u64(&cursor);
    const uint8_t *mail_digest = cursor_take(&cursor, SHA256_SIZE);
    const uint8_t *props_digest = cursor_take(&cursor, SHA256_SIZE);

    if (version > STORED_VERSION)
        return report_error(error, MAILSCRIBE_ERROR_UNSUPPORTED,
                            "the original is stored in format %u: the .msg was altered, or needs a "
                            "newer mailscribe",
                            version);
    if (version > 0 && mail_digest != NULL && props_digest != NULL &&
        mail_size <= limit_value(LIMIT_MESSAGE_SIZE) && mail_size / MAX_EXPANSION <= file_size &&
        program_size <= 2 * mail_size + PROGRAM_SLACK) {
        stored->mail_size = mail_size;
        memcpy(stored->mail_digest, mail_digest, SHA256_SIZE);
        memcpy(stored->props_digest, props_digest, SHA256_SIZE);
        stored->program = read_program(&cursor, compression, program_size);
    }
    return stored->program != NULL ||
           report_error(error, MAILSCRIBE_ERROR_ALTERED,
                        "the .msg was altered: the property that holds the original is damaged");
}
