/* Where, in memory, the bytes lie that a stored original can refer to. */
#ifndef ORIGINAL_SOURCE_H
#define ORIGINAL_SOURCE_H

#include "mapi/message.h"

typedef struct {
    const uint8_t *data;
    size_t size;
    GBytes *address; /* of the value, as a COPY instruction spells it; owned */
    size_t offset;   /* of `data` within that value */
} Source;

/* An array of Source, in the message's order, valid while the message is. The caller owns it. */
GArray *sources_find(const MapiMessage *message);

#endif
