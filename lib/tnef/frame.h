/*
 * Cuts a stream into attributes. After damage it finds the place from which the rest is sound
 * again. Cutting a whole stream takes linear time, and reads no attribute's data.
 */
#ifndef TNEF_FRAME_H
#define TNEF_FRAME_H

#include "tnef/attribute.h"
#include "util/cursor.h"

typedef enum {
    TNEF_FRAME_WHOLE,
    TNEF_FRAME_CUT,      /* the stream ends inside it; `data` is what there is */
    TNEF_FRAME_LOST,     /* `data` is a stretch that held attributes, but cannot be read */
    TNEF_FRAME_TRAILING, /* `data` is the rest of the stream, and is nothing like an attribute */
} TnefFrameState;

typedef struct {
    TnefFrameState state;
    uint32_t id;
    const TnefAttribute *attribute; /* NULL for an unknown id */
    Cursor data;
    bool data_complete; /* true even of a cut attribute that lacks only its checksum */
    uint16_t checksum;
} TnefFrame;

/* Takes the next frame from `stream`; false at the end. */
bool tnef_frame_next(Cursor *stream, TnefFrame *frame);

#endif
