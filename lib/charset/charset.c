/* See charset.h. Descriptors are kept open, because opening one costs far more than using it. */
#include "charset/charset.h"

#include <errno.h>
#include <iconv.h>
#include <stdio.h>
#include <string.h>

#include "charset/codepage.h"
#include "util/cursor.h"
#include "util/text.h"

#define REPLACEMENT "\xEF\xBF\xBD"
#define GBK_EURO "\x80"

enum {
    CONVERT_BUFFER_SIZE = 4096,
    ESCAPE = 0x1B,
    SHIFT_OUT = 0x0E,
    SHIFT_IN = 0x0F
};

typedef struct {
    GMutex lock;
    bool opened;
    bool has_gbk_euro; /* GBK has the euro sign at a byte that iconv's GB18030 rejects */
    iconv_t descriptor;
} Converter;

static Converter decoders[CODEPAGE_MAX_ROWS];
static Converter encoders[CODEPAGE_MAX_ROWS];

/* On true the caller unlocks the converter. */
static bool converter_lock(Converter *converter, const char *to, const char *from)
{
    g_mutex_lock(&converter->lock);
    if (!converter->opened) {
        converter->descriptor = iconv_open(to, from);
        converter->opened = (intptr_t)converter->descriptor != -1;
        converter->has_gbk_euro = strcmp(from, "GB18030") == 0;
    }
    if (converter->opened)
        return true;
    g_mutex_unlock(&converter->lock);
    return false;
}

/*
 * Converts up to the first byte that does not convert, and leaves `input` and `size` at that.
 * Returns whether there was none.
 */
static bool converter_run(const Converter *converter, GString *out, char **input, size_t *size)
{
    char buffer[CONVERT_BUFFER_SIZE];
    size_t result;
    bool is_full;

    do {
        char *output = buffer;
        size_t room = sizeof buffer;

        result = iconv(converter->descriptor, input, size, &output, &room);
        is_full = result == (size_t)-1 && errno == E2BIG;
        g_string_append_len(out, buffer, output - buffer);
    } while (is_full);
    return result != (size_t)-1;
}

/* Appends the letter that CP1255 and CP1258 hold back, and resets the converter for its next use.
 */
static bool converter_finish(const Converter *converter, GString *out)
{
    size_t size = 0;

    return converter_run(converter, out, NULL, &size);
}

/* Appends U+FFFD for each byte that does not decode, and returns whether all did. */
static bool converter_decode(const Converter *converter, GString *out, const void *data,
                             size_t size)
{
    char *input = (char *)data;
    bool valid = true;

    while (size > 0 && !converter_run(converter, out, &input, &size)) {
        const bool is_euro = size > 0 && *input == GBK_EURO[0] && converter->has_gbk_euro;

        g_string_append(out, is_euro ? "€" : REPLACEMENT);
        valid &= is_euro;
        if (size > 0) {
            input++;
            size--;
        }
    }
    return converter_finish(converter, out) && valid;
}

/* Appends UTF-8 without its NULs. */
static bool decode_utf8(GString *out, const char *data, size_t size)
{
    const bool ascii = text_is_ascii(data, size);
    bool valid = true;

    while (size > 0) {
        const char *stop;

        if (ascii)
            stop = data + strnlen(data, size);
        else
            g_utf8_validate_len(data, size, &stop);
        g_string_append_len(out, data, stop - data);
        size -= (size_t)(stop - data);
        if (size == 0)
            break;
        if (*stop != '\0') {
            g_string_append(out, REPLACEMENT);
            valid = false;
        }
        data = stop + 1;
        size--;
    }
    return valid;
}

enum {
    BLOCK_UNITS = 32
};

/* Whether all were ASCII, and none 0. The fixed count lets the compiler use vectors. */
static inline bool narrow_block(char *restrict letters, const uint8_t *restrict units)
{
    uint8_t faults = 0;

    for (size_t i = 0; i < BLOCK_UNITS; i++) {
        const uint8_t low = units[2 * i];

        letters[i] = (char)low;
        faults |= (uint8_t)(units[2 * i + 1] | ((low | (low - 1)) & 0x80));
    }
    return faults == 0;
}

/* Copies little-endian units for as long as four at a time are ASCII, and none of them is 0. */
static void copy_ascii_units(GString *out, Cursor *units)
{
    const uint64_t ones = 0x0001000100010001;
    char letters[BUFSIZ];
    size_t count = 0;
    Cursor ahead = *units;

    while (count < sizeof letters && cursor_left(&ahead) >= 2 * BLOCK_UNITS &&
           narrow_block(letters + count, ahead.data + ahead.offset)) {
        cursor_skip(&ahead, 2 * BLOCK_UNITS);
        count += BLOCK_UNITS;
    }
    for (; count < sizeof letters; count += sizeof(uint32_t)) {
        const uint64_t four = cursor_u64(&ahead);
        const uint64_t pairs = (four | four >> 8) & 0x0000FFFF0000FFFF;
        const uint32_t packed = GUINT32_TO_LE((uint32_t)(pairs | pairs >> 16));

        if (((four | (four - ones)) & 0xFF80 * ones) != 0)
            break;
        memcpy(letters + count, &packed, sizeof packed);
    }
    cursor_skip(units, 2 * count);
    g_string_append_len(out, letters, (gssize)count);
}

static bool decode_utf16(GString *out, const void *data, size_t size, bool big_endian)
{
    uint16_t (*const read_unit)(Cursor *) = big_endian ? cursor_u16_be : cursor_u16;
    Cursor cursor = cursor_over_memory(data, size);
    bool valid = size % 2 == 0;

    while (cursor_left(&cursor) >= 2) {
        gunichar c = read_unit(&cursor);

        if (c >= 0xD800 && c < 0xE000) {
            Cursor ahead = cursor;
            const gunichar low = read_unit(&ahead);

            if (c < 0xDC00 && low >= 0xDC00 && low < 0xE000) {
                c = 0x10000 + ((c - 0xD800) << 10) + (low - 0xDC00);
                cursor = ahead;
            } else {
                c = 0xFFFD;
                valid = false;
            }
        }
        if (c >= 0x80)
            g_string_append_unichar(out, c);
        else if (c != 0)
            g_string_append_c(out, (char)c);
        if (c > ' ' && c < 0x80 && !big_endian)
            copy_ascii_units(out, &cursor);
    }
    return valid;
}

static bool decode_with_iconv(GString *out, const Codepage *row, const void *data, size_t size)
{
    Converter *converter = &decoders[row - codepages];

    if (!converter_lock(converter, "UTF-8", row->decoder)) {
        decode_utf8(out, data, size);
        return false;
    }
    g_autoptr(GString) text = g_string_sized_new(size);
    const bool valid = converter_decode(converter, text, data, size);

    g_mutex_unlock(&converter->lock);
    return decode_utf8(out, text->str, text->len) && valid;
}

static void append_jis_pair(GByteArray *shift_jis, unsigned row, unsigned cell)
{
    pack_u8(shift_jis, (uint8_t)((row + 1) / 2 + (row < 0x5F ? 0x70 : 0xB0)));
    pack_u8(shift_jis, (uint8_t)(cell + (row % 2 == 0 ? 0x7E : cell < 0x60 ? 0x1F : 0x20)));
}

/* Decodes through code page 932, because iconv rejects the NEC signs and kana of Windows. */
static bool decode_iso_2022_jp(GString *out, const void *data, size_t size)
{
    g_autoptr(GByteArray) shift_jis = g_byte_array_new();
    Cursor cursor = cursor_over_memory(data, size);
    bool kanji = false;
    bool kana = false;

    while (cursor_left(&cursor) > 0) {
        const uint8_t byte = cursor_u8(&cursor);
        const bool graphic = g_ascii_isgraph(byte);

        if (byte == ESCAPE && cursor_match(&cursor, "$", 1)) {
            cursor_match(&cursor, "(", 1);
            cursor_skip(&cursor, 1);
            kanji = true;
            kana = false;
        } else if (byte == ESCAPE && cursor_match(&cursor, "(", 1)) {
            kanji = false;
            kana = cursor_u8(&cursor) == 'I';
        } else if (byte == ESCAPE && cursor_match(&cursor, "&@", 2)) {
            continue; /* announces the 1990 edition of the kanji */
        } else if (byte == SHIFT_OUT || byte == SHIFT_IN) {
            kana = byte == SHIFT_OUT;
        } else if (graphic && kana) {
            pack_u8(shift_jis, byte | 0x80);
        } else if (graphic && kanji) {
            append_jis_pair(shift_jis, byte, cursor_u8(&cursor));
        } else {
            pack_u8(shift_jis, byte);
        }
    }
    return decode_with_iconv(out, codepage_find(CODEPAGE_SHIFT_JIS), shift_jis->data,
                             shift_jis->len);
}

/* HZ (RFC 1843) is GB2312 without its high bits, between "~{" and "~}". */
static bool decode_hz(GString *out, const void *data, size_t size)
{
    g_autoptr(GByteArray) gb = g_byte_array_new();
    Cursor cursor = cursor_over_memory(data, size);
    bool chinese = false;

    while (cursor_left(&cursor) > 0) {
        if (cursor_match(&cursor, "~{", 2)) {
            chinese = true;
        } else if (cursor_match(&cursor, "~}", 2)) {
            chinese = false;
        } else if (cursor_match(&cursor, "~~", 2)) {
            pack_u8(gb, '~');
        } else if (!cursor_match(&cursor, "~\n", 2) && !cursor_match(&cursor, "~\r\n", 3)) {
            const uint8_t byte = cursor_u8(&cursor);
            const uint8_t high = chinese && g_ascii_isgraph(byte) ? 0x80 : 0;

            pack_u8(gb, byte | high);
            if ((byte | high) > 0x80 && cursor_left(&cursor) > 0)
                pack_u8(gb, cursor_u8(&cursor) | high);
            /* Each line starts in ASCII, which limits the harm of a lost "~}". */
            chinese = chinese && byte != '\n';
        }
    }
    return decode_with_iconv(out, codepage_find(CODEPAGE_GB18030), gb->data, gb->len);
}

bool codepage_is_utf8(const void *data, size_t size)
{
    const char *end = (const char *)data + size;

    for (const char *at = data; !g_utf8_validate_len(at, (size_t)(end - at), &at); at++) {
        if (*at != '\0')
            return false;
    }
    return true;
}

/* Whether text in the code page that has no high bit is plain ASCII. */
static bool extends_ascii(const Codepage *row)
{
    return row->ansi != CODEPAGE_UNKNOWN && row->number != CODEPAGE_HZ &&
           !g_str_has_prefix(row->name, "iso-2022");
}

bool charset_decode_append(GString *out, uint32_t codepage, const void *data, size_t size)
{
    const Codepage *row = codepage_find(codepage);

    if (size == 0)
        return true;
    if (row == NULL || codepage == CODEPAGE_ASCII)
        row = codepage_find(codepage_is_utf8(data, size) ? CODEPAGE_UTF8 : CODEPAGE_WESTERN);
    if (codepage == CODEPAGE_UTF16LE || codepage == CODEPAGE_UTF16BE)
        return decode_utf16(out, data, size, codepage == CODEPAGE_UTF16BE);
    if (codepage == CODEPAGE_HZ)
        return decode_hz(out, data, size);
    if (row->decoder == NULL || (extends_ascii(row) && text_is_ascii(data, size)))
        return decode_utf8(out, data, size);
    if (strcmp(row->name, "iso-2022-jp") == 0)
        return decode_iso_2022_jp(out, data, size);
    /* Mail that is labelled GB2312 or GBK holds any character of their superset. */
    if (row->ansi == CODEPAGE_GBK)
        row = codepage_find(CODEPAGE_GB18030);
    return decode_with_iconv(out, row, data, size);
}

char *charset_decode(uint32_t codepage, const void *data, size_t size)
{
    GString *text = g_string_sized_new(size);

    charset_decode_append(text, codepage, data, size);
    return g_string_free(text, FALSE);
}

/* As g_utf8_to_utf16, which takes a call and two passes even for ASCII. */
static gunichar2 *utf16_units(const char *text, size_t size, glong *count)
{
    if (!text_is_ascii(text, size))
        return g_utf8_to_utf16(text, -1, NULL, count, NULL);
    gunichar2 *units = g_new(gunichar2, size + 1);

    for (size_t i = 0; i < size; i++)
        units[i] = (uint8_t)text[i];
    *count = (glong)size;
    return units;
}

static GBytes *encode_utf16(const char *text, size_t size, bool big_endian)
{
    glong count;
    gunichar2 *units = utf16_units(text, size, &count);

    if (units == NULL)
        return NULL;
    if (big_endian != (G_BYTE_ORDER == G_BIG_ENDIAN)) {
        for (glong i = 0; i < count; i++)
            units[i] = __builtin_bswap16(units[i]);
    }
    return g_bytes_new_take(units, (size_t)count * sizeof *units);
}

GBytes *charset_encode(uint32_t codepage, const char *text)
{
    const Codepage *row = codepage_find(codepage);
    const size_t size = strlen(text);

    if (row == NULL)
        return NULL;
    if (codepage == CODEPAGE_UTF16LE || codepage == CODEPAGE_UTF16BE)
        return encode_utf16(text, size, codepage == CODEPAGE_UTF16BE);
    if (codepage == CODEPAGE_UTF8 || (extends_ascii(row) && text_is_ascii(text, size)))
        return g_bytes_new(text, size);
    Converter *converter = &encoders[row - codepages];

    if (row->decoder == NULL || !converter_lock(converter, row->decoder, "UTF-8"))
        return NULL;
    g_autoptr(GString) encoded = g_string_sized_new(size);
    char *input = (char *)text;
    size_t left = size;
    bool fits = converter_run(converter, encoded, &input, &left);

    fits &= converter_finish(converter, encoded);
    g_mutex_unlock(&converter->lock);
    return fits ? g_string_free_to_bytes(g_steal_pointer(&encoded)) : NULL;
}

void charset_preload(void)
{
    /* One module serves both directions, and stays loaded while a descriptor is open. */
    for (size_t i = 0; i < codepage_count; i++) {
        if (codepages[i].decoder != NULL &&
            converter_lock(&decoders[i], "UTF-8", codepages[i].decoder))
            g_mutex_unlock(&decoders[i].lock);
    }
}
