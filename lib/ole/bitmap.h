/* Windows bitmaps of every depth and compression, and the metafiles that only wrap one. */
#ifndef OLE_BITMAP_H
#define OLE_BITMAP_H

#include "base/cursor.h"

/* A device-independent bitmap (DIB), borrowed from the file that holds it. */
typedef struct {
    Cursor info;   /* from the header on */
    Cursor pixels; /* without data if the pixels follow the palette in `info` */
} OleBitmap;

/* Each returns false if `file` is not of that kind, or draws anything but one bitmap. */
bool ole_bitmap_in_bmp(GBytes *file, OleBitmap *bitmap);
bool ole_bitmap_in_wmf(GBytes *file, OleBitmap *bitmap);
bool ole_bitmap_in_emf(GBytes *file, OleBitmap *bitmap);

/*
 * A PNG file, or the JPEG file that the bitmap wraps. NULL for a damaged bitmap, and past the limit
 * on pixels, which alone sets `error`. The caller owns the result.
 */
GBytes *ole_bitmap_convert(const OleBitmap *bitmap, GError **error);

#endif
