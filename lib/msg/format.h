/* The names and sizes of MS-OXMSG, and the limits that reader and writer must agree on. */
#ifndef MSG_FORMAT_H
#define MSG_FORMAT_H

#include "cfb/cfb.h"
#include "mapi/message.h"

#define MSG_PROPERTY_STREAM "__properties_version1.0"
#define MSG_NAME_STORAGE "__nameid_version1.0"
#define MSG_VALUE_PREFIX "__substg1.0_"
#define MSG_RECIPIENT_PREFIX "__recip_version1.0_#"
#define MSG_ATTACHMENT_PREFIX "__attach_version1.0_#"
#define MSG_OBJECT_STORAGE MSG_VALUE_PREFIX "3701000D"

enum {
    MSG_MAX_ROWS = 2048, /* of either table */
    MSG_TOP_HEADER_SIZE = 32,
    MSG_EMBEDDED_HEADER_SIZE = 24,
    MSG_ROW_HEADER_SIZE = 8,
    MSG_ENTRY_SIZE = 16,
    MSG_HEX_DIGITS = 8
};

typedef struct {
    char text[CFB_MAX_NAME + 1];
} MsgName;

/* `prefix` and eight hexadecimal digits. */
MsgName msg_name(const char *prefix, uint32_t number);
/* The stream of one value of a multiple string or binary. */
MsgName msg_element_name(uint32_t tag, uint32_t index);

static inline uint32_t msg_tag(uint32_t id, uint32_t type)
{
    return id << 16 | type;
}

/* The size of one entry in the stream of lengths. */
static inline size_t msg_length_entry_size(MapiType type)
{
    return type == MAPI_BINARY ? 2 * sizeof(uint32_t) : sizeof(uint32_t);
}

/* Reader and writer count in the same way, so that every file that we write can be read. */
typedef struct {
    uint64_t recipients;
    uint64_t attachments;
    uint64_t properties; /* each value of a multiple counts too */
    GPtrArray *warnings;
    GError **error;
} MsgJob;

bool msg_count_rows(MsgJob *job, size_t recipients, size_t attachments);
bool msg_count_properties(MsgJob *job, size_t count);

/* The map between named properties and their ids (MS-OXMSG 2.2.3). A file has one. */
typedef struct MsgNames MsgNames;

/* The caller owns the result of both. What cannot be read of a map is left out of it. */
MsgNames *msg_names_new(void);
MsgNames *msg_names_read(const CfbNode *root);
void msg_names_free(MsgNames *names);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(MsgNames, msg_names_free)

/* The key of an id from 0x8000 on, borrowed, or NULL. */
const MapiKey *msg_names_key(const MsgNames *names, uint16_t id);

/* Whether a file can hold the key: not with an overlong name, or a named id without a name. */
bool msg_names_can_hold(const MapiKey *key);
/* The id of such a key, assigned if need be. False if the ids are used up. */
bool msg_names_assign(MsgNames *names, const MapiKey *key, uint16_t *id);
void msg_names_write(const MsgNames *names, CfbNode *root);

#endif
