/* Where, in memory, the bytes lie that a stored original can refer to. */
#ifndef ORIGINAL_SOURCE_H
#define ORIGINAL_SOURCE_H

#include "mapi/message.h"
#include "util/cursor.h"

typedef enum {
    SOURCE_BINARY,
    SOURCE_TEXT,   /* the transport headers, or the plain or HTML body */
    SOURCE_STREAM, /* within an OLE object */
} SourceKind;

typedef struct {
    SourceKind kind;
    const uint8_t *data;
    size_t size;
    GBytes *address; /* of the value, as a COPY instruction spells it; owned */
    size_t offset;   /* of `data` within that value */
} Source;

/* An array of Source, in the message's order, valid while the message is. The caller owns it. */
GArray *sources_find(const MapiMessage *message);

/* The bytes of a binary property, or of a string in UTF-8. A failed cursor for any other, or NULL.
 */
Cursor source_value(const MapiProp *prop);

#endif
