/*
 * Pictures. Nothing reads the words in a bitmap, so one that could be a page, a receipt or a piece
 * of a screen counts as scanned. A logo, an icon or a rule does not.
 */
#include "document/private.h"

#include <string.h>

#include "mime/filetype.h"
#include "util/text.h"

enum {
    /* Logos in signatures stay under both: 400 by 140, or 240 by 240. */
    LARGE_PIXELS = 60000,
    LARGE_WIDTH = 480,
    /* Of a line of small print. */
    LEAST_SIDE = 12
};

bool document_is_large_picture(uint32_t width, uint32_t height)
{
    return MIN(width, height) >= LEAST_SIDE &&
           (width >= LARGE_WIDTH || (uint64_t)width * height >= LARGE_PIXELS);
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
        document_read_metafile(document, file, text_equal(extension, "emf"));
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
