/* See frame.h. */
#include "tnef/frame.h"

enum {
    HEADER_SIZE = 9,
    FIRST_UNIQUE_ID = 0x8000
};

static bool is_level(uint8_t byte)
{
    return byte == TNEF_LEVEL_MESSAGE || byte == TNEF_LEVEL_ATTACHMENT;
}

/* The high half of an id gives a type, which some writers get wrong. Most ids do not need it. */
static const TnefAttribute *find_mistyped(uint32_t id)
{
    for (size_t i = 0; (uint16_t)id >= FIRST_UNIQUE_ID && i < TNEF_ATTRIBUTE_COUNT; i++) {
        if ((uint16_t)tnef_attributes[i].id == (uint16_t)id)
            return &tnef_attributes[i];
    }
    return NULL;
}

/* Advances only if a whole attribute follows. A known id excuses a wrong level. */
static bool take_whole(Cursor *stream, TnefFrame *frame)
{
    Cursor ahead = *stream;
    const uint8_t level = cursor_u8(&ahead);

    frame->state = TNEF_FRAME_WHOLE;
    frame->id = cursor_u32(&ahead);
    frame->attribute = tnef_attribute_find(frame->id);
    if (frame->attribute == NULL && is_level(level))
        frame->attribute = find_mistyped(frame->id);
    if (frame->attribute != NULL)
        frame->id = frame->attribute->id;
    frame->data = cursor_sub(&ahead, cursor_u32(&ahead));
    frame->checksum = cursor_u16(&ahead);
    if (ahead.failed || (frame->attribute == NULL && !is_level(level)))
        return false;
    *stream = ahead;
    return true;
}

/* The attribute whose level and id come next, or NULL. */
static const TnefAttribute *peek_attribute(Cursor stream)
{
    const uint8_t level = cursor_u8(&stream);
    const TnefAttribute *attribute =
        is_level(level) ? tnef_attribute_find(cursor_u32(&stream)) : NULL;

    return attribute != NULL && attribute->level == level ? attribute : NULL;
}

/*
 * Moves to the first run of known attributes that reaches the end of the stream, and returns
 * whether there is one. Other runs belong to streams nested in the damaged attribute. `seen` is set
 * if anything looked like an attribute.
 */
static bool find_sound_rest(Cursor *stream, bool *seen)
{
    Cursor scan = *stream;

    while (cursor_left(&scan) > 0) {
        const TnefAttribute *first = peek_attribute(scan);
        const Cursor start = scan;
        TnefFrame frame;

        *seen = *seen || first != NULL;
        while (peek_attribute(scan) != NULL && take_whole(&scan, &frame))
            continue;
        if (scan.offset == start.offset) {
            cursor_skip(&scan, 1);
        } else if (cursor_left(&scan) < HEADER_SIZE && first != NULL &&
                   first->id != TNEF_ATT_VERSION) {
            *stream = start;
            return true;
        }
    }
    return false;
}

/* Whether the stream ends within what began as a header. */
static bool is_cut_header(Cursor stream)
{
    return cursor_left(&stream) < HEADER_SIZE && is_level(cursor_u8(&stream));
}

static void take_damaged(Cursor *stream, TnefFrame *frame)
{
    Cursor rest = *stream;
    bool lost = is_cut_header(*stream);

    *frame = (TnefFrame){.state = TNEF_FRAME_LOST, .attribute = peek_attribute(*stream)};
    if (find_sound_rest(&rest, &lost)) {
        frame->data = cursor_sub(stream, rest.offset - stream->offset);
    } else if (frame->attribute != NULL && cursor_left(stream) >= HEADER_SIZE) {
        cursor_skip(stream, sizeof(uint8_t));
        frame->state = TNEF_FRAME_CUT;
        frame->id = cursor_u32(stream);
        const size_t declared = cursor_u32(stream);

        frame->data = cursor_sub(stream, MIN(declared, cursor_left(stream)));
        frame->data_complete = frame->data.size == declared;
        cursor_skip(stream, cursor_left(stream));
    } else {
        frame->state = lost ? TNEF_FRAME_LOST : TNEF_FRAME_TRAILING;
        frame->data = cursor_sub(stream, cursor_left(stream));
    }
}

bool tnef_frame_next(Cursor *stream, TnefFrame *frame)
{
    if (cursor_left(stream) == 0)
        return false;
    frame->data_complete = true;
    if (!take_whole(stream, frame))
        take_damaged(stream, frame);
    return true;
}
