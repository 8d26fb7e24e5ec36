/*
 * What the reader and the writer both know: the attributes of MS-OXTNEF 2.2 and 2.3, the property
 * that each stands for, and the format's constants. Where real streams contradict the
 * specification, the streams win.
 */
#ifndef TNEF_PRIVATE_H
#define TNEF_PRIVATE_H

#include "mapi/message.h"
#include "tnef/tnef.h"
#include "util/cursor.h"
#include "util/limit.h"

enum {
    TNEF_SIGNATURE = 0x223E9F78,
    TNEF_VERSION = 0x00010000,
    TNEF_ATTRIBUTE_COUNT = 34,
    TNEF_ONE_OFF_SENDER = 4,
    TNEF_RENDER_FILE = 1,
    TNEF_RENDER_OLE = 2,
    TNEF_RENDER_MAC_BINARY = 1,
    TNEF_NO_POSITION = -1,
    TNEF_NAME_IS_NUMBER = 0,
    TNEF_NAME_IS_STRING = 1,
    TNEF_PRIORITY_LOW = 3 /* and 1 is high, where importance runs from 0 up to 2 */
};

typedef enum {
    TNEF_LEVEL_MESSAGE = 1,
    TNEF_LEVEL_ATTACHMENT = 2,
} TnefLevel;

/* The attributes that give a stream its structure. */
enum {
    TNEF_ATT_VERSION = 0x00089006,
    TNEF_ATT_CODEPAGE = 0x00069007,
    TNEF_ATT_MESSAGE_PROPS = 0x00069003,
    TNEF_ATT_RECIPIENTS = 0x00069004,
    TNEF_ATT_RENDERING = 0x00069002,
    TNEF_ATT_TITLE = 0x00018010,
    TNEF_ATT_DATA = 0x0006800F,
    TNEF_ATT_ATTACHMENT_PROPS = 0x00069005,
};

/* How an attribute's data is laid out. */
typedef enum {
    TNEF_FORM_STRUCTURE, /* stands for no single property */
    TNEF_FORM_STRING,
    TNEF_FORM_CLASS,
    TNEF_FORM_HEX,
    TNEF_FORM_BINARY,
    TNEF_FORM_DATE,
    TNEF_FORM_INT32,
    TNEF_FORM_BOOLEAN,
    TNEF_FORM_STATUS,
    TNEF_FORM_PRIORITY,
    TNEF_FORM_SENDER,
    TNEF_FORM_OWNER,
    TNEF_FORM_SENT_FOR,
    TNEF_FORM_RENDERING,
} TnefForm;

typedef struct {
    uint32_t id;
    const char *name;
    TnefLevel level;
    TnefForm form;
    const MapiKey *key; /* NULL where the form says which properties are meant */
} TnefAttribute;

/* In the order in which they are written. */
extern const TnefAttribute tnef_attributes[TNEF_ATTRIBUTE_COUNT];

/* The row, static, or NULL. */
const TnefAttribute *tnef_attribute_find(uint32_t id);

/* What kind of object a property holds. */
extern const MapiGuid TNEF_IID_MESSAGE, TNEF_IID_STORAGE;

/* Between a message class and its Microsoft Mail spelling. Static, or else `name` itself. */
const char *tnef_class_from_legacy(const char *name);
const char *tnef_class_to_legacy(const char *name);

/* Between attMessageStatus and PidTagMessageFlags. */
int32_t tnef_status_to_flags(uint8_t status);
uint8_t tnef_status_from_flags(int64_t flags);

/* Whom attOwner names: the organizer, who receives a response and sends everything else. */
MapiRole tnef_owner_role(const MapiMessage *message);

/* The code page of 8-bit text that the properties imply; Western if they imply none. */
uint32_t tnef_implied_codepage(const MapiProps *props);

/* The bytes that bring a value of `size` bytes to a multiple of four. */
static inline size_t tnef_padding(uint64_t size)
{
    return (size_t)(-size % 4);
}

/*
 * A stream is cut into attributes in linear time, without reading their data. After damage, cutting
 * resumes where the rest is sound again.
 */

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

#endif
