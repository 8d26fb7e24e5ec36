/* What the parts of the reader share. */
#ifndef TNEF_READER_H
#define TNEF_READER_H

#include "tnef/attribute.h"
#include "tnef/tnef.h"
#include "util/cursor.h"
#include "util/limit.h"

/* One for each input, embedded messages included. */
typedef struct {
    GPtrArray *warnings;
    GError *failure; /* a limit was passed; reading stops */
    bool damaged;
    uint64_t properties;
    uint64_t recipients;
    uint64_t attachments;
} TnefReader;

/* A set of properties that is being read: a message's, a recipient's or an attachment's. */
typedef struct {
    MapiProps *props;
    uint32_t codepage;
    bool holds_message; /* PID_ATTACH_DATA is the stream of an embedded message */
    bool incomplete;    /* the attachment's content is cut short */
    TnefOffset offset;  /* of the date attributes */
    int64_t local_sent; /* attDateSent, or 0 */
} TnefRow;

/* Adds to a counter of the reader; false if that or anything before it passed a limit. */
static inline bool tnef_count(TnefReader *reader, Limit limit, uint64_t *counter, uint64_t amount)
{
    *counter += amount;
    return reader->failure == NULL && limit_check(limit, *counter, &reader->failure);
}

/* Reads a property list (MS-OXTNEF 2.4). False if it breaks off; what came before is kept. */
bool tnef_read_props(TnefReader *reader, Cursor *list, TnefRow *row);

/*
 * Sets what an attribute says, unless a property says it already: attributes have 8-bit text, short
 * names and local times. `message` is the one that the row belongs to.
 */
void tnef_read_attribute(const TnefAttribute *attribute, Cursor data, const MapiMessage *message,
                         TnefRow *row);

/* The writer's offset, from a date that a message has both as an attribute and as a property. */
TnefOffset tnef_find_offset(const Cursor attributes[TNEF_ATTRIBUTE_COUNT], const MapiProps *props);
/* Without an offset, a meeting's times go to PID_LOCAL_START and PID_LOCAL_END instead of `key`. */
void tnef_read_date(const MapiKey *key, Cursor data, TnefRow *row);

/* All of `data` as the text of the property `key`, which may be NULL. The caller frees it. */
char *tnef_read_text(Cursor data, uint32_t codepage, const MapiKey *key);

#endif
