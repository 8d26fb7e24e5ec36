/*
 * A layout turns a coder's unbroken text into the text that stood in the mail: it puts in the line
 * ends, and mends whatever else the sender's encoder did in its own way.
 */
#ifndef ORIGINAL_LAYOUT_H
#define ORIGINAL_LAYOUT_H

#include "base/cursor.h"
#include "original/coder.h"
#include "original/original.h"

/*
 * Chooses `coding`, and compares its text for `decoded` with `encoded`. NULL if they are too unlike
 * for the layout to save space. The caller owns the result.
 */
GByteArray *layout_find(DecodingKind encoding, GBytes *encoded, GBytes *decoded, Coding *coding);

typedef struct LayoutFilter LayoutFilter;

/* Applies the steps under `layout` to all that is written. The caller frees it with g_free. */
LayoutFilter *layout_filter_new(Cursor layout, RopeSink sink, void *context);
/* A RopeSink whose context is a LayoutFilter. False if the text is longer than the layout. */
bool layout_filter_write(const uint8_t *data, size_t size, void *context);
/* False if the text was shorter than the layout. */
bool layout_filter_finish(LayoutFilter *filter);

#endif
