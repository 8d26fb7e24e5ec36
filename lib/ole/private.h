/*
 * What the files of this folder share: Windows bitmaps of every depth and compression, the
 * metafiles that only wrap one, and what a file is by its content.
 */
#ifndef OLE_PRIVATE_H
#define OLE_PRIVATE_H

#include "ole/ole.h"
#include "util/cursor.h"

enum {
    OLE_MAX_LAYERS = 3,
    OLE_SOURCE_COPY = 0xC /* the raster operation that ignores what is underneath */
};

/* A device-independent bitmap (DIB), borrowed from the file that holds it. */
typedef struct {
    Cursor info;   /* from the header on */
    Cursor pixels; /* without data if the pixels follow the palette in `info` */
    /* A truth table: bit 2S + D is the result of source bit S over destination bit D. */
    unsigned operation;
} OleLayer;

/* One bitmap, or a bitmap and the masks that are drawn in the same place to make it transparent. */
typedef struct {
    OleLayer layers[OLE_MAX_LAYERS];
    size_t count;
} OleBitmap;

/* Each returns false if `file` is not of that kind, or draws anything but one such bitmap. */
bool ole_bitmap_in_bmp(GBytes *file, OleBitmap *bitmap);
bool ole_bitmap_in_wmf(GBytes *file, OleBitmap *bitmap);
bool ole_bitmap_in_emf(GBytes *file, OleBitmap *bitmap);

static inline OleBitmap ole_bitmap_of_dib(Cursor dib)
{
    return (OleBitmap){{{.info = dib, .operation = OLE_SOURCE_COPY}}, 1};
}

/*
 * A PNG file, or the JPEG file that the bitmap wraps. NULL for a damaged bitmap, and past the limit
 * on pixels, which alone sets `error`. The caller owns the result.
 */
GBytes *ole_bitmap_convert(const OleBitmap *bitmap, GError **error);

/* A static extension such as "pdf", or NULL. A bitmap without its file header is "dib". */
const char *ole_extension(GBytes *data);
/* Whether that extension, which may be NULL, is a picture's. */
bool ole_is_picture_extension(const char *extension);
/* Takes a reference to `data`. The caller owns the result. */
OleFile *ole_file_new(GBytes *data, const char *extension);

#endif
