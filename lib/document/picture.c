/*
 * Pictures. Nothing reads the words in a bitmap, so one that could be a page or a screen counts as
 * scanned. A logo, an icon or a banner does not. A metafile has its words as text.
 */
#include "document/private.h"

#include <string.h>

#include "charset/charset.h"
#include "mime/filetype.h"
#include "util/text.h"

enum {
    /* A little under a screen of 640 by 480. A banner may have the pixels, but not the height. */
    LARGE_PIXELS = 300000,
    LARGE_HEIGHT = 450,
    /* In a metafile, a record of this size is a large bitmap. */
    LARGE_RECORD = 100000,

    EMF_TEXT = 84,
    WMF_PLACEABLE_SIZE = 22,
    WMF_HEADER_SIZE = 18,
    WMF_TEXT = 0x521,
    WMF_EXTENDED_TEXT = 0xA32,
    WMF_HAS_RECTANGLE = 6
};

bool document_is_large_picture(uint32_t width, uint32_t height)
{
    return height >= LARGE_HEIGHT && (uint64_t)width * height >= LARGE_PIXELS;
}

typedef struct {
    uint32_t width;
    uint32_t height;
} Size;

/* Each of these leaves the cursor failed if the file does not tell its size. */

static Size png_size(Cursor *in)
{
    cursor_skip(in, 16);
    const uint32_t width = cursor_u32_be(in);

    return (Size){width, cursor_u32_be(in)};
}

static Size gif_size(Cursor *in)
{
    cursor_skip(in, 6);
    const uint32_t width = cursor_u16(in);

    return (Size){width, cursor_u16(in)};
}

static Size bmp_size(Cursor *in)
{
    cursor_skip(in, 18);
    const uint32_t width = cursor_u32(in);
    const int64_t height = (int32_t)cursor_u32(in);

    return (Size){width, (uint32_t)ABS(height)};
}

static Size jpeg_size(Cursor *in)
{
    cursor_skip(in, 2);
    while (cursor_match(in, "\xFF", 1)) {
        const uint8_t marker = cursor_u8(in);
        Cursor segment = cursor_sub(in, (size_t)cursor_u16_be(in) - 2);

        /* Among the frame headers lie the numbers of three other segments. */
        if (marker >> 4 == 0xC && marker != 0xC4 && marker != 0xC8 && marker != 0xCC) {
            cursor_skip(&segment, 1);
            const uint32_t height = cursor_u16_be(&segment);

            return (Size){cursor_u16_be(&segment), height};
        }
    }
    in->failed = true;
    return (Size){0, 0};
}

static Size webp_size(Cursor *in)
{
    const uint32_t mask = 0x3FFF;

    cursor_skip(in, 15);
    const uint8_t variant = cursor_u8(in);

    cursor_skip(in, variant == 'X' ? 8 : variant == 'L' ? 5 : 10);
    if (variant == 'X') {
        const uint32_t width = (uint32_t)cursor_uint(in, 3);

        return (Size){width + 1, (uint32_t)cursor_uint(in, 3) + 1};
    }
    const uint32_t both = cursor_u32(in);

    return variant == 'L' ? (Size){(both & mask) + 1, (both >> 14 & mask) + 1}
                          : (Size){both & mask, both >> 16 & mask};
}

static void append_line(GString *out, Cursor *in, size_t size, uint32_t codepage)
{
    const uint8_t *text = cursor_take(in, size);

    if (text != NULL)
        charset_decode_append(out, codepage, text, size);
    g_string_append_c(out, '\n');
}

/* These two read one record, and return its size. */

static size_t read_emf_record(Cursor *in, GString *out)
{
    Cursor header = *in;
    const uint32_t type = cursor_u32(&header);
    const size_t size = cursor_u32(&header);
    Cursor record = cursor_sub(in, MAX(size, 2 * sizeof(uint32_t)));

    if (type == EMF_TEXT) {
        cursor_skip(&record, 44);
        const size_t count = cursor_u32(&record);

        cursor_seek(&record, cursor_u32(&record));
        append_line(out, &record, 2 * count, CODEPAGE_UTF16LE);
    }
    return size;
}

static size_t read_wmf_record(Cursor *in, GString *out)
{
    const size_t size = 2 * (size_t)cursor_u32(in);
    Cursor record = cursor_sub(in, size - sizeof(uint32_t));
    const uint16_t type = cursor_u16(&record);

    if (type == WMF_TEXT || type == WMF_EXTENDED_TEXT) {
        cursor_skip(&record, type == WMF_TEXT ? 0 : 4);
        const size_t count = cursor_u16(&record);

        if (type == WMF_EXTENDED_TEXT && (cursor_u16(&record) & WMF_HAS_RECTANGLE) != 0)
            cursor_skip(&record, 8);
        append_line(out, &record, count, CODEPAGE_WESTERN);
    }
    return size;
}

static void read_metafile(const Document *document, GBytes *file, bool enhanced)
{
    g_autoptr(GString) text = g_string_new(NULL);
    Cursor in = cursor_over(file);
    size_t largest = 0;

    if (!enhanced)
        cursor_skip(&in,
                    WMF_HEADER_SIZE + (BYTES_HAVE_AT(file, 0, "\xD7") ? WMF_PLACEABLE_SIZE : 0));
    while (cursor_left(&in) > 0) {
        const size_t size = enhanced ? read_emf_record(&in, text) : read_wmf_record(&in, text);

        largest = MAX(largest, size);
    }
    document_put(document, text->str, text->len);
    if (largest >= LARGE_RECORD)
        document_gap(document, DOCUMENT_SCANNED);
}

/* What scanners, fax machines and cameras write, and nobody uses for a logo. */
static bool is_photograph(GBytes *file, const char *extension)
{
    return text_equal(extension, "tif") || BYTES_HAVE_AT(file, 4, "ftyphei") ||
           BYTES_HAVE_AT(file, 4, "ftypmif1") || BYTES_HAVE_AT(file, 4, "jP  \r\n");
}

bool document_read_picture(const Document *document, GBytes *file)
{
    static const struct {
        const char *extension;
        Size (*measure)(Cursor *in);
    } bitmaps[] = {{"png", png_size},
                   {"jpg", jpeg_size},
                   {"gif", gif_size},
                   {"bmp", bmp_size},
                   {"webp", webp_size}};
    const char *extension = filetype_sniff(file);

    if (text_equal(extension, "emf") || text_equal(extension, "wmf")) {
        read_metafile(document, file, text_equal(extension, "emf"));
        return true;
    }
    if (is_photograph(file, extension)) {
        document_gap(document, DOCUMENT_SCANNED);
        return true;
    }
    for (size_t i = 0; i < G_N_ELEMENTS(bitmaps); i++) {
        if (!text_equal(extension, bitmaps[i].extension))
            continue;
        Cursor in = cursor_over(file);
        const Size size = bitmaps[i].measure(&in);

        if (in.failed)
            document_gap(document, DOCUMENT_DAMAGED);
        else if (document_is_large_picture(size.width, size.height))
            document_gap(document, DOCUMENT_SCANNED);
        return true;
    }
    return false;
}

static bool holds_large_picture(GBytes *data, const char *signature, Size (*measure)(Cursor *in))
{
    size_t size;
    const char *start = g_bytes_get_data(data, &size);

    for (size_t offset = 0; offset < size;) {
        const char *found = memmem(start + offset, size - offset, signature, strlen(signature));

        if (found == NULL)
            break;
        offset = (size_t)(found - start);
        Cursor in = cursor_over_memory(found, size - offset);
        const Size picture = measure(&in);

        if (!in.failed && document_is_large_picture(picture.width, picture.height))
            return true;
        offset += MAX(in.offset, 1);
    }
    return false;
}

void document_find_pictures(const Document *document, GBytes *data)
{
    if (holds_large_picture(data, "\x89PNG\r\n", png_size) ||
        holds_large_picture(data, "\xFF\xD8\xFF", jpeg_size))
        document_gap(document, DOCUMENT_SCANNED);
}
