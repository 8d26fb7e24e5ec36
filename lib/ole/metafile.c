/*
 * Finds the bitmap in a metafile (MS-WMF, MS-EMF) that does nothing but copy one to the page, which
 * is how Windows stores most pasted pictures. A transparent one is drawn as a mask and then the
 * bitmap. Any other record that might draw rules the metafile out.
 */
#include "ole/private.h"

#include <string.h>

enum {
    WMF_PLACEABLE_SIZE = 22,
    WMF_HEADER_SIZE = 18,
    WMF_RECORD_HEADER_SIZE = 6,
    WMF_END = 0x0000,
    WMF_DIB_BIT_BLT = 0x0940,
    WMF_DIB_STRETCH_BLT = 0x0B41,
    WMF_SET_DIB_TO_DEVICE = 0x0D33,
    WMF_STRETCH_DIB = 0x0F43,
    EMF_END = 14,
    EMF_BIT_BLT = 76,
    EMF_STRETCH_BLT = 77,
    EMF_SET_DIB_TO_DEVICE = 80,
    EMF_STRETCH_DIB = 81,
    PLACE_SIZE = 8
};

/* Where a record that copies a bitmap has its fields, counted from its start. */
typedef struct {
    uint32_t type;
    size_t operation; /* 0 if it always copies */
    size_t place;     /* PLACE_SIZE bytes of coordinates on the page */
    size_t bitmap;
} BlitLayout;

typedef struct {
    uint32_t first;
    uint32_t last;
} Range;

typedef struct {
    BlitLayout blits[4];
    const Range *state_records; /* records that draw nothing, up to a range that ends at 0 */
    uint32_t end;
    /* Takes the next record, and gives its type. */
    Cursor (*next)(Cursor *file, uint32_t *type);
    OleLayer (*locate)(Cursor record);
} Format;

static bool is_state_record(const Format *format, uint32_t type)
{
    for (const Range *range = format->state_records; range->last != 0; range++) {
        if (type >= range->first && type <= range->last)
            return true;
    }
    return false;
}

/* The truth table of a raster operation, or 0 if it uses the brush or ignores the bitmap. */
static unsigned truth_table(uint32_t operation)
{
    const unsigned table = operation >> 16 & 0xF;

    return (operation >> 20 & 0xF) == table && table >> 2 != (table & 3) ? table : 0;
}

/* Returns where the record draws the layer, borrowed, or NULL if it draws something else. */
static const uint8_t *read_blit(const Format *format, uint32_t type, Cursor record, OleLayer *layer)
{
    for (size_t i = 0; i < G_N_ELEMENTS(format->blits); i++) {
        const BlitLayout *blit = &format->blits[i];

        if (blit->type != type)
            continue;
        cursor_seek(&record, blit->bitmap);
        *layer = format->locate(record);
        cursor_seek(&record, blit->operation);
        layer->operation =
            blit->operation != 0 ? truth_table(cursor_u32(&record)) : OLE_SOURCE_COPY;
        if (layer->operation == 0 || layer->info.failed || layer->pixels.failed)
            return NULL;
        cursor_seek(&record, blit->place);
        return cursor_take(&record, PLACE_SIZE);
    }
    return NULL;
}

static bool find_only_bitmap(const Format *format, Cursor *file, OleBitmap *bitmap)
{
    const uint8_t *first_place = NULL;

    bitmap->count = 0;
    while (cursor_left(file) > 0) {
        uint32_t type;
        const Cursor record = format->next(file, &type);

        if (type == format->end)
            break;
        if (record.size < WMF_RECORD_HEADER_SIZE)
            return false;
        if (is_state_record(format, type))
            continue;
        if (bitmap->count == OLE_MAX_LAYERS)
            return false;
        OleLayer *layer = &bitmap->layers[bitmap->count++];
        const uint8_t *place = read_blit(format, type, record, layer);

        if (place == NULL)
            return false;
        /* A second plain copy is another picture, which a change of origin may have moved. */
        if (first_place != NULL &&
            (layer->operation == OLE_SOURCE_COPY || memcmp(place, first_place, PLACE_SIZE) != 0))
            return false;
        first_place = place;
    }
    return bitmap->count > 0;
}

static Cursor next_wmf_record(Cursor *file, uint32_t *type)
{
    Cursor header = *file;
    const uint32_t words = cursor_u32(&header);

    *type = cursor_u16(&header);
    return cursor_sub(file, (size_t)MIN(words, G_MAXINT32) * 2);
}

static OleLayer locate_in_wmf(Cursor record)
{
    return (OleLayer){.info = record};
}

bool ole_bitmap_in_wmf(GBytes *file, OleBitmap *bitmap)
{
    /* The device context, modes, colours, coordinates, clipping, objects and comments. */
    static const Range state_records[] = {{0x001E, 0x001E},
                                          {0x0035, 0x0035},
                                          {0x00F7, 0x00F7},
                                          {0x0102, 0x0108},
                                          {0x0127, 0x0127},
                                          {0x012C, 0x012E},
                                          {0x0149, 0x0149},
                                          {0x01F0, 0x01F0},
                                          {0x0201, 0x0201},
                                          {0x0209, 0x020F},
                                          {0x0214, 0x0214},
                                          {0x0234, 0x0234},
                                          {0x02FA, 0x02FC},
                                          {0x0416, 0x0416},
                                          {0x0626, 0x0626},
                                          {0x06FF, 0x06FF},
                                          {0, 0}};
    static const Format wmf = {{{WMF_DIB_BIT_BLT, 6, 14, 22},
                                {WMF_DIB_STRETCH_BLT, 6, 18, 26},
                                {WMF_SET_DIB_TO_DEVICE, 0, 16, 24},
                                {WMF_STRETCH_DIB, 6, 20, 28}},
                               state_records,
                               WMF_END,
                               next_wmf_record,
                               locate_in_wmf};
    Cursor cursor = cursor_over(file);
    const bool placeable = cursor_match(&cursor, "\xD7\xCD\xC6\x9A", 4);

    cursor_seek(&cursor, WMF_HEADER_SIZE + (placeable ? WMF_PLACEABLE_SIZE : 0));
    return find_only_bitmap(&wmf, &cursor, bitmap);
}

static Cursor next_emf_record(Cursor *file, uint32_t *type)
{
    Cursor header = *file;

    *type = cursor_u32(&header);
    return cursor_sub(file, cursor_u32(&header));
}

/* The part of the record that its next two fields, an offset and a size, point to. */
static Cursor read_offset_and_size(Cursor *record)
{
    Cursor target = *record;

    cursor_seek(&target, cursor_u32(record));
    return cursor_sub(&target, cursor_u32(record));
}

static OleLayer locate_in_emf(Cursor record)
{
    const Cursor info = read_offset_and_size(&record);

    return (OleLayer){.info = info, .pixels = read_offset_and_size(&record)};
}

bool ole_bitmap_in_emf(GBytes *file, OleBitmap *bitmap)
{
    /* The header, and the same kinds as in a WMF. */
    static const Range state_records[] = {{1, 1},     {9, 13},  {16, 40}, {48, 52},
                                          {57, 58},   {70, 70}, {75, 75}, {82, 82},
                                          {115, 115}, {95, 95}, {98, 98}, {0, 0}};
    static const Format emf = {{{EMF_BIT_BLT, 40, 24, 84},
                                {EMF_STRETCH_BLT, 40, 24, 84},
                                {EMF_SET_DIB_TO_DEVICE, 0, 24, 48},
                                {EMF_STRETCH_DIB, 68, 24, 48}},
                               state_records,
                               EMF_END,
                               next_emf_record,
                               locate_in_emf};
    Cursor cursor = cursor_over(file);

    return find_only_bitmap(&emf, &cursor, bitmap);
}
