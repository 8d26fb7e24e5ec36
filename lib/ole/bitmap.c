/* Bitmaps as PNG. Rows go to libpng one at a time; only run-length data is expanded whole. */
#include <png.h>
#include <stdlib.h>
#include <string.h>

#include "ole/private.h"
#include "util/cursor.h"
#include "util/limit.h"

enum {
    FILE_HEADER_SIZE = 14,
    CORE_HEADER_SIZE = 12,
    INFO_HEADER_SIZE = 40,
    ALPHA_HEADER_SIZE = 56,
    OS2_HEADER_SIZE = 64,
    MAX_HEADER_SIZE = 124,
    ALPHA = 3,
    CHANNELS = 4,
    /* Twice what runs can reach. Skip codes would otherwise let a tiny file cost much time. */
    MAX_PIXELS_PER_BYTE = 256,
    SMALL_PICTURE_SIDE = 128,
    DEFLATE_LEVEL = 3,
    WHITE = 0xFFFFFF
};

typedef enum {
    ENCODING_PLAIN,
    ENCODING_RLE8,
    ENCODING_RLE4,
    ENCODING_MASKS,
    ENCODING_JPEG,
    ENCODING_PNG,
    ENCODING_ALPHA_MASKS,
} Encoding;

typedef struct {
    uint32_t width;
    uint32_t height;
    bool top_down;
    unsigned bits;
    uint32_t encoding;
    uint32_t masks[CHANNELS];
    png_color palette[PNG_MAX_PALETTE_LENGTH];
    const uint8_t *rows;
    size_t stride;
    uint8_t *expanded; /* owns `rows` if they were run-length coded */
    unsigned operation;
} Picture;

/* The decoded layers of an OleBitmap, which are all of one size. */
typedef struct {
    Picture layers[OLE_MAX_LAYERS];
    size_t count;
} Stack;

static void stack_clear(Stack *stack)
{
    for (size_t i = 0; i < OLE_MAX_LAYERS; i++)
        g_free(stack->layers[i].expanded);
}

G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(Stack, stack_clear)

bool ole_bitmap_in_bmp(GBytes *file, OleBitmap *bitmap)
{
    Cursor cursor = cursor_over(file);

    if (!cursor_match(&cursor, "BM", 2))
        return false;
    cursor_skip(&cursor, 8);
    const uint32_t offset = cursor_u32(&cursor);

    *bitmap = ole_bitmap_of_dib(cursor);
    if (offset >= FILE_HEADER_SIZE + CORE_HEADER_SIZE && offset < cursor.size) {
        bitmap->layers[0].info = cursor_sub(&cursor, offset - FILE_HEADER_SIZE);
        bitmap->layers[0].pixels = cursor;
    }
    return !cursor.failed;
}

static void read_masks(Cursor *input, Cursor *header, Picture *picture)
{
    static const uint32_t masks_555[CHANNELS] = {0x7C00, 0x3E0, 0x1F};
    static const uint32_t masks_888[CHANNELS] = {0xFF0000, 0xFF00, 0xFF};
    const size_t header_size = header->size + sizeof(uint32_t);
    Cursor *source = header_size == INFO_HEADER_SIZE ? input : header;
    const bool alpha =
        picture->encoding == ENCODING_ALPHA_MASKS || header_size >= ALPHA_HEADER_SIZE;

    memcpy(picture->masks, picture->bits == 16 ? masks_555 : masks_888, sizeof picture->masks);
    if (picture->encoding != ENCODING_MASKS && picture->encoding != ENCODING_ALPHA_MASKS)
        return;
    for (int i = 0; i < ALPHA + alpha; i++)
        picture->masks[i] = cursor_u32(source);
    /* In an OS/2 header these encoding numbers mean Huffman coding, which is not supported. */
    if (header_size == OS2_HEADER_SIZE)
        input->failed = true;
}

/* Leaves `input` after the palette. */
static bool read_header(Cursor *input, Picture *picture)
{
    const uint32_t size = cursor_u32(input);

    if (size < CORE_HEADER_SIZE || size > MAX_HEADER_SIZE)
        return false;
    const bool core = size == CORE_HEADER_SIZE;
    Cursor header = cursor_sub(input, size - sizeof size);
    const int32_t width = core ? cursor_u16(&header) : (int32_t)cursor_u32(&header);
    const int64_t height = core ? cursor_u16(&header) : (int32_t)cursor_u32(&header);
    const uint16_t planes = cursor_u16(&header);

    picture->width = (uint32_t)width;
    picture->height = (uint32_t)llabs(height);
    picture->top_down = height < 0;
    picture->bits = cursor_u16(&header);
    /* Fields that a short header lacks read as zero, which is their default. */
    picture->encoding = cursor_u32(&header);
    cursor_skip(&header, 12);
    uint32_t colours = cursor_u32(&header);

    cursor_skip(&header, 4);
    read_masks(input, &header, picture);
    if (colours == 0 && picture->bits > 0 && picture->bits <= 8)
        colours = 1U << picture->bits;
    for (uint32_t i = 0; i < colours && cursor_left(input) >= 3; i++) {
        const uint64_t entry = cursor_uint(input, core ? 3 : 4);

        if (i < PNG_MAX_PALETTE_LENGTH)
            picture->palette[i] =
                (png_color){(uint8_t)(entry >> 16), (uint8_t)(entry >> 8), (uint8_t)entry};
    }
    return !input->failed && width > 0 && height != 0 && planes == 1;
}

static uint8_t nibble(uint8_t byte, unsigned index)
{
    return index % 2 == 0 ? byte >> 4 : byte & 0xF;
}

/* One byte a pixel, or NULL if the data ends early. The caller frees the result. */
static uint8_t *expand_runs(Cursor *input, const Picture *picture)
{
    enum {
        END_OF_ROW,
        END_OF_PICTURE,
        MOVE
    };
    g_autofree uint8_t *pixels = g_malloc0((size_t)picture->width * picture->height);
    const bool halves = picture->encoding == ENCODING_RLE4;
    uint64_t x = 0;
    uint64_t y = 0;

    while (y < picture->height && !input->failed) {
        const uint8_t repeats = cursor_u8(input);
        const uint8_t code = cursor_u8(input);

        if (repeats == 0 && code == END_OF_PICTURE)
            break;
        if (repeats == 0 && code <= MOVE) {
            x = code == MOVE ? x + cursor_u8(input) : 0;
            y += code == MOVE ? cursor_u8(input) : 1;
            continue;
        }
        const unsigned count = repeats != 0 ? repeats : code;
        const unsigned size = repeats != 0 ? 0 : halves ? (count + 1) / 2 : count;
        const uint8_t *literal = cursor_take(input, size + size % 2);

        for (unsigned i = 0; literal != NULL && i < count && x < picture->width; i++, x++) {
            const uint8_t byte = repeats != 0 ? code : literal[halves ? i / 2 : i];

            pixels[y * picture->width + x] = halves ? nibble(byte, i) : byte;
        }
    }
    return input->failed ? NULL : g_steal_pointer(&pixels);
}

/* Converts pixels of 16, 24 or 32 bits to 8-bit RGB or RGBA. */
static void unpack_pixels(const Picture *picture, const uint8_t *row, uint32_t count, uint8_t *out)
{
    const unsigned size = picture->bits / 8;
    const int channels = ALPHA + (picture->masks[ALPHA] != 0);

    for (uint32_t x = 0; x < count; x++, row += size) {
        uint32_t pixel = 0;

        for (unsigned i = 0; i < size; i++)
            pixel |= (uint32_t)row[i] << 8 * i;
        for (int i = 0; i < channels; i++) {
            const uint32_t mask = picture->masks[i];
            const int shift = mask != 0 ? __builtin_ctz(mask) : 0;
            const uint64_t max = MAX(mask >> shift, 1);
            const uint64_t value = (pixel & mask) >> shift;

            *out++ = (uint8_t)(max == 0xFF ? value : (value * 0xFF + max / 2) / max);
        }
    }
}

/* Many programs declare an alpha channel and leave it zero, which would hide the picture. */
static bool uses_alpha(const Picture *picture)
{
    for (uint32_t y = 0; y < picture->height; y++) {
        Cursor row = cursor_over_memory(picture->rows + y * picture->stride, picture->stride);

        for (uint32_t x = 0; x < picture->width; x++) {
            if (cursor_uint(&row, picture->bits / 8) & picture->masks[ALPHA])
                return true;
        }
    }
    return false;
}

/* Rows are counted from the top. */
static const uint8_t *row_at(const Picture *picture, uint32_t y)
{
    return picture->rows + (picture->top_down ? y : picture->height - 1 - y) * picture->stride;
}

/* A pixel as 0xRRGGBB. */
static uint32_t colour_at(const Picture *picture, uint32_t x, uint32_t y)
{
    const size_t bit = (size_t)x * picture->bits;
    const uint8_t *pixel = row_at(picture, y) + bit / 8;
    uint8_t direct[CHANNELS];

    if (picture->bits > 8) {
        unpack_pixels(picture, pixel, 1, direct);
        return (uint32_t)direct[0] << 16 | (uint32_t)direct[1] << 8 | direct[2];
    }
    const png_color *entry =
        &picture->palette[*pixel >> (8 - picture->bits - bit % 8) & ((1U << picture->bits) - 1)];

    return (uint32_t)entry->red << 16 | (uint32_t)entry->green << 8 | entry->blue;
}

static uint32_t apply_operation(unsigned table, uint32_t source, uint32_t page)
{
    return WHITE & ((table & 8 ? source & page : 0) | (table & 4 ? source & ~page : 0) |
                    (table & 2 ? ~source & page : 0) | (table & 1 ? ~source & ~page : 0));
}

/* Writes RGBA. A pixel is transparent if it leaves both a white and a black page as they were. */
static void combine_row(const Stack *stack, uint32_t y, uint8_t *out)
{
    for (uint32_t x = 0; x < stack->layers[0].width; x++) {
        uint32_t on_white = WHITE;
        uint32_t on_black = 0;

        for (const Picture *layer = stack->layers; layer < stack->layers + stack->count; layer++) {
            const uint32_t colour = colour_at(layer, x, y);

            on_white = apply_operation(layer->operation, colour, on_white);
            on_black = apply_operation(layer->operation, colour, on_black);
        }
        for (int shift = 16; shift >= 0; shift -= 8)
            *out++ = (uint8_t)(on_white >> shift);
        *out++ = on_white == WHITE && on_black == 0 ? 0 : 0xFF;
    }
}

static bool is_masked(const Stack *stack)
{
    return stack->count > 1 || stack->layers[0].operation != OLE_SOURCE_COPY;
}

static void on_png_data(png_structp png, png_bytep data, size_t size)
{
    pack_data(png_get_io_ptr(png), data, size);
}

static void on_png_flush(png_structp png G_GNUC_UNUSED)
{
}

static void on_png_warning(png_structp png G_GNUC_UNUSED, png_const_charp text G_GNUC_UNUSED)
{
}

static void on_png_error(png_structp png, png_const_charp text G_GNUC_UNUSED)
{
    png_longjmp(png, 1);
}

static void write_rows(png_structp png, png_infop info, const Stack *stack, uint8_t *scratch)
{
    const Picture *picture = &stack->layers[0];
    const bool masked = is_masked(stack);
    const bool indexed = !masked && picture->bits <= 8;
    const int direct =
        masked || picture->masks[ALPHA] != 0 ? PNG_COLOR_TYPE_RGBA : PNG_COLOR_TYPE_RGB;

    png_set_compression_level(png, DEFLATE_LEVEL);
    png_set_filter(png, PNG_FILTER_TYPE_BASE, indexed ? PNG_FILTER_NONE : PNG_FILTER_SUB);
    png_set_IHDR(png, info, picture->width, picture->height, indexed ? (int)picture->bits : 8,
                 indexed ? PNG_COLOR_TYPE_PALETTE : direct, PNG_INTERLACE_NONE,
                 PNG_COMPRESSION_TYPE_BASE, PNG_FILTER_TYPE_BASE);
    if (indexed)
        png_set_PLTE(png, info, picture->palette, 1 << picture->bits);
    png_write_info(png, info);
    for (uint32_t y = 0; y < picture->height; y++) {
        if (masked)
            combine_row(stack, y, scratch);
        else if (!indexed)
            unpack_pixels(picture, row_at(picture, y), picture->width, scratch);
        png_write_row(png, indexed ? row_at(picture, y) : scratch);
    }
    png_write_end(png, info);
}

/* A separate function, so that libpng's longjmp skips no automatic clean-up. */
static bool try_write(png_structp png, png_infop info, const Stack *stack, uint8_t *scratch)
{
    if (setjmp(png_jmpbuf(png)) != 0)
        return false;
    write_rows(png, info, stack, scratch);
    return true;
}

static GBytes *encode_png(const Stack *stack)
{
    const Picture *picture = &stack->layers[0];
    const bool unpacked = is_masked(stack) || picture->bits > 8;
    g_autoptr(GByteArray) out = g_byte_array_new();
    g_autofree uint8_t *scratch = g_malloc_n(unpacked ? picture->width : 1, CHANNELS);
    png_structp png =
        png_create_write_struct(PNG_LIBPNG_VER_STRING, NULL, on_png_error, on_png_warning);
    png_infop info = png_create_info_struct(png);

    png_set_write_fn(png, out, on_png_data, on_png_flush);
    const bool written = info != NULL && try_write(png, info, stack, scratch);

    png_destroy_write_struct(&png, &info);
    return written ? g_byte_array_free_to_bytes(g_steal_pointer(&out)) : NULL;
}

static bool read_runs(Cursor *pixels, Picture *picture)
{
    const uint64_t count = (uint64_t)picture->width * picture->height;

    if (picture->bits != (picture->encoding == ENCODING_RLE4 ? 4 : 8))
        return false;
    /* A few bytes of runs must not expand to a huge picture. */
    if (picture->height > SMALL_PICTURE_SIDE + cursor_left(pixels) ||
        count > SMALL_PICTURE_SIDE * SMALL_PICTURE_SIDE +
                    (uint64_t)cursor_left(pixels) * MAX_PIXELS_PER_BYTE)
        return false;
    picture->expanded = expand_runs(pixels, picture);
    picture->rows = picture->expanded;
    picture->bits = 8;
    picture->stride = picture->width;
    return picture->rows != NULL;
}

static bool read_rows(Cursor *pixels, Picture *picture)
{
    const unsigned bits = picture->bits;
    const size_t row_bits = (size_t)picture->width * bits;

    if (picture->encoding == ENCODING_RLE8 || picture->encoding == ENCODING_RLE4)
        return read_runs(pixels, picture);
    if (picture->encoding != ENCODING_PLAIN && picture->encoding != ENCODING_MASKS &&
        picture->encoding != ENCODING_ALPHA_MASKS)
        return false;
    if (bits != 1 && bits != 2 && bits != 4 && (bits == 0 || bits % 8 != 0 || bits > 32))
        return false;
    picture->stride = (row_bits + 31) / 32 * 4;
    /* Some writers leave out the padding of the last row. */
    picture->rows =
        cursor_take(pixels, picture->stride * (picture->height - 1) + (row_bits + 7) / 8);
    if (picture->rows == NULL)
        return false;
    if (bits > 8 && picture->masks[ALPHA] != 0 && !uses_alpha(picture))
        picture->masks[ALPHA] = 0;
    return true;
}

GBytes *ole_bitmap_convert(const OleBitmap *bitmap, GError **error)
{
    g_auto(Stack) stack = {.count = bitmap->count};

    for (size_t i = 0; i < bitmap->count; i++) {
        const OleLayer *layer = &bitmap->layers[i];
        Picture *picture = &stack.layers[i];
        Cursor info = layer->info;

        picture->operation = layer->operation;
        if (!read_header(&info, picture) ||
            !limit_check(LIMIT_PICTURE_PIXELS, (uint64_t)picture->width * picture->height, error))
            return NULL;
        Cursor pixels = layer->pixels.data != NULL ? layer->pixels : info;

        if (!is_masked(&stack) &&
            (picture->encoding == ENCODING_JPEG || picture->encoding == ENCODING_PNG))
            return cursor_bytes(&pixels, cursor_left(&pixels));
        if (picture->width != stack.layers[0].width || picture->height != stack.layers[0].height ||
            !read_rows(&pixels, picture))
            return NULL;
    }
    return encode_png(&stack);
}
