/*
 * A layout turns a coder's unbroken text into the text that stood in the mail: it puts in the line
 * ends, and mends whatever else the sender's encoder did in its own way.
 */
#ifndef ORIGINAL_LAYOUT_H
#define ORIGINAL_LAYOUT_H

#include "original/coder.h"
#include "original/log.h"
#include "util/cursor.h"

typedef struct {
    Coding coding;
    GByteArray *steps; /* owned */
    bool drops;        /* some of the coder's text does not reach the mail */
} Layout;

void layout_clear(Layout *layout);
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(Layout, layout_clear)

/*
 * Chooses the coding, and compares its text with the mail's. False if they are too unlike for the
 * layout to save space. `layout` starts as zeros, and the caller clears it in either case.
 */
bool layout_find(Layout *layout, const Decoding *decoding);
/*
 * Takes base64 to be like its first line throughout, if its size fits that. The result is unproven.
 * On false, `layout` is untouched.
 */
bool layout_guess(Layout *layout, const Decoding *decoding);

typedef struct LayoutFilter LayoutFilter;

/* Applies the steps under `layout` to all that is written. The caller frees it with g_free. */
LayoutFilter *layout_filter_new(Cursor layout, RopeSink sink, void *context);
/* A RopeSink whose context is a LayoutFilter. False if the text is longer than the layout. */
bool layout_filter_write(const uint8_t *data, size_t size, void *context);
/* False if the text was shorter than the layout. */
bool layout_filter_finish(LayoutFilter *filter);

#endif
