/*
 * Compressed RTF (MS-OXRTFCP). The format describes a ring; both directions here work in one flat
 * buffer that starts with the dictionary, and turn ring offsets into distances.
 */
#include <string.h>

#include "rtf/rtf.h"
#include "util/checksum.h"
#include "util/cursor.h"
#include "util/limit.h"
#include "util/report.h"

static const char dictionary[] =
    "{\\rtf1\\ansi\\mac\\deff0\\deftab720{\\fonttbl;}{\\f0\\fnil \\froman \\fswiss \\fmodern "
    "\\fscript \\fdecor MS Sans SerifSymbolArialTimes New RomanCourier{\\colortbl\\red0\\green0"
    "\\blue0\r\n\\par \\pard\\plain\\f0\\fs20\\b\\i\\u\\tab\\tx";

enum {
    DICTIONARY_SIZE = sizeof dictionary - 1,
    WINDOW = 4096,
    HEADER_SIZE = 16,
    COUNTED_HEADER_SIZE = 12, /* COMPSIZE leaves itself out */
    CRC_OFFSET = 12,
    TYPE_COMPRESSED = 0x75465A4C,
    TYPE_STORED = 0x414C454D,
    RUN_ITEMS = 8,
    MIN_LENGTH = 2,
    MAX_LENGTH = 17,
    HASH_BITS = 12,
    /* A match avoids the ring bytes that its own copy overwrites, since readers differ there. */
    MAX_DISTANCE = WINDOW - MAX_LENGTH - 1,
    READ_AHEAD = 32
};

/* Expands the items of one control byte. Returns false at the end marker or the end of input. */
static bool expand_run(Cursor *input, uint8_t *out, size_t *size)
{
    unsigned control = cursor_u8(input);

    for (int i = 0; i < RUN_ITEMS; i++, control >>= 1) {
        const uint8_t *item = cursor_take(input, 1 + (control & 1));
        uint8_t *to = out + *size;

        if (item == NULL)
            return false;
        if ((control & 1) == 0) {
            *to = *item;
            ++*size;
            continue;
        }
        const size_t offset = (size_t)item[0] << 4 | item[1] >> 4;
        const size_t length = (item[1] & 0xFU) + MIN_LENGTH;
        const size_t distance = (DICTIONARY_SIZE + *size - offset) % WINDOW;
        const uint8_t *from = to - distance;

        if (distance == 0)
            return false;
        if (distance >= MAX_LENGTH) {
            memcpy(to, from, MAX_LENGTH);
        } else {
            for (size_t j = 0; j < length; j++)
                to[j] = from[j];
        }
        *size += length;
    }
    return true;
}

static GBytes *expand(Cursor *input, GError **error)
{
    g_autoptr(GByteArray) buffer = g_byte_array_new();
    size_t size = 0;
    bool more = true;

    pack_zeros(buffer, WINDOW - DICTIONARY_SIZE);
    pack_data(buffer, dictionary, DICTIONARY_SIZE);
    while (more) {
        if (WINDOW + size + RUN_ITEMS * MAX_LENGTH > buffer->len) {
            if (!limit_check(LIMIT_RTF_SIZE, size, error))
                return NULL;
            g_byte_array_set_size(buffer, buffer->len + WINDOW);
        }
        more = expand_run(input, buffer->data + WINDOW, &size);
    }
    g_autoptr(GBytes) whole = g_byte_array_free_to_bytes(g_steal_pointer(&buffer));

    return g_bytes_new_from_bytes(whole, WINDOW, size);
}

GBytes *rtf_decompress(GBytes *compressed, bool *damaged, GPtrArray *warnings, GError **error)
{
    Cursor cursor = cursor_over(compressed);

    if (cursor_match(&cursor, "{\\rtf", 5))
        return g_bytes_ref(compressed);
    const size_t counted = cursor_u32(&cursor);
    const size_t raw_size = cursor_u32(&cursor);
    const uint32_t type = cursor_u32(&cursor);
    const uint32_t crc = cursor_u32(&cursor);

    if (cursor.failed || (type != TYPE_COMPRESSED && type != TYPE_STORED)) {
        report_error(error, MAILSCRIBE_ERROR_DAMAGED, "compressed RTF has no valid header");
        return NULL;
    }
    /* Writers disagree on both size fields of uncompressed RTF, so they only detect truncation. */
    const size_t declared = counted - COUNTED_HEADER_SIZE;
    const bool stored = type == TYPE_STORED;
    const size_t size = stored ? cursor_left(&cursor) : MIN(declared, cursor_left(&cursor));
    Cursor payload = cursor_sub(&cursor, size);
    const bool sound = stored || checksum_crc32(payload.data, size) == crc;
    GBytes *rtf = stored ? cursor_bytes(&payload, size) : expand(&payload, error);

    if (rtf == NULL)
        return NULL;
    const bool cut =
        g_bytes_get_size(rtf) < raw_size && (stored ? size < declared : payload.failed);

    if (cut || !sound) {
        report_warning(warnings, "compressed RTF %s", cut ? "is cut short" : "has a bad CRC");
        if (damaged != NULL)
            *damaged = true;
    }
    return rtf;
}

typedef struct {
    const uint8_t *text; /* the dictionary, the RTF, and READ_AHEAD bytes of padding */
    uint32_t end;
    /* Positions modulo 65536. A stale one costs a comparison, but cannot give a false match. */
    uint16_t latest[1 << HASH_BITS];
} Matcher;

typedef struct {
    uint32_t position;
    uint32_t length;
} Match;

static inline uint64_t load_u64(const uint8_t *data)
{
    uint64_t value;

    memcpy(&value, data, sizeof value);
    return GUINT64_FROM_LE(value);
}

/* Records a position, and returns the last one whose first three bytes had the same hash. */
static inline uint16_t matcher_insert(Matcher *matcher, uint32_t position)
{
    const uint32_t prefix = (uint32_t)load_u64(matcher->text + position) << 8;
    uint16_t *latest = &matcher->latest[prefix * 0x9E3779B1U >> (32 - HASH_BITS)];
    const uint16_t before = *latest;

    *latest = (uint16_t)position;
    return before;
}

static inline uint32_t common_length(const uint8_t *a, const uint8_t *b)
{
    for (uint32_t i = 0; i < MAX_LENGTH - 1; i += 8) {
        const uint64_t difference = load_u64(a + i) ^ load_u64(b + i);

        if (difference != 0)
            return i + (uint32_t)__builtin_ctzll(difference) / 8;
    }
    return a[MAX_LENGTH - 1] == b[MAX_LENGTH - 1] ? MAX_LENGTH : MAX_LENGTH - 1;
}

/* Only the latest candidate is tried: trying more takes far longer and saves little. */
static inline Match matcher_find(Matcher *matcher, uint32_t position)
{
    const uint32_t distance = (uint16_t)(position - matcher_insert(matcher, position));
    const uint8_t *here = matcher->text + position;

    if (distance == 0 || distance > MAX_DISTANCE)
        return (Match){0};
    const uint32_t length = common_length(here - distance, here);

    return (Match){position - distance, MIN(length, matcher->end - position)};
}

/* Returns the end of what it wrote. */
static uint8_t *compress_items(Matcher *matcher, uint8_t *out)
{
    uint32_t position = 0;
    uint8_t *control = NULL;

    while (position < DICTIONARY_SIZE)
        matcher_insert(matcher, position++);
    for (unsigned item = 0;; item = (item + 1) % RUN_ITEMS) {
        const bool last = position == matcher->end;
        const Match match = last ? (Match){position, MIN_LENGTH} : matcher_find(matcher, position);

        if (item == 0) {
            control = out++;
            *control = 0;
        }
        if (match.length < MIN_LENGTH) {
            *out++ = matcher->text[position++];
            continue;
        }
        *control |= (uint8_t)(1U << item);
        *out++ = (uint8_t)(match.position >> 4);
        *out++ = (uint8_t)(match.position << 4 | (match.length - MIN_LENGTH));
        if (last)
            return out;
        for (uint32_t i = 1; i < match.length; i++)
            matcher_insert(matcher, position + i);
        position += match.length;
    }
}

GBytes *rtf_compress(GBytes *rtf)
{
    const guint size = (guint)g_bytes_get_size(rtf);
    g_autoptr(GByteArray) text = g_byte_array_sized_new(DICTIONARY_SIZE + size + READ_AHEAD);
    GByteArray *out = g_byte_array_new();

    pack_data(text, dictionary, DICTIONARY_SIZE);
    pack_bytes(text, rtf);
    pack_zeros(text, READ_AHEAD);
    pack_u32(out, 0);
    pack_u32(out, size);
    pack_u32(out, TYPE_COMPRESSED);
    /* At worst all literals, their control bytes and the end marker. */
    g_byte_array_set_size(out, HEADER_SIZE + size + size / RUN_ITEMS + 3);

    Matcher matcher = {.text = text->data, .end = DICTIONARY_SIZE + size};
    uint8_t *payload = out->data + HEADER_SIZE;
    const guint payload_size = (guint)(compress_items(&matcher, payload) - payload);

    pack_u32_at(out, 0, payload_size + COUNTED_HEADER_SIZE);
    pack_u32_at(out, CRC_OFFSET, checksum_crc32(payload, payload_size));
    return g_byte_array_free_to_bytes(g_byte_array_set_size(out, HEADER_SIZE + payload_size));
}
