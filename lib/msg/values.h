/* The property stream of one storage, and the streams that hold its values (MS-OXMSG 2.1, 2.4). */
#ifndef MSG_VALUES_H
#define MSG_VALUES_H

#include "charset/charset.h"
#include "msg/format.h"
#include "msg/names.h"

/* A storage that is being written. */
typedef struct {
    MsgJob *job;
    MsgNames *names;
    CompoundNode *storage;
    GByteArray *entries; /* its property stream */
} MsgTarget;

/* Leaves out an empty string, and with a warning what the format cannot name. */
bool msg_write_property(const MsgTarget *target, const MapiProp *prop);
bool msg_write_int(const MsgTarget *target, const MapiKey *key, uint32_t value);
/* The entry for an embedded message's storage, which the caller adds. */
void msg_write_embedded_entry(const MsgTarget *target);

/* A storage that is being read. */
typedef struct {
    MsgJob *job;
    const MsgNames *names;
    const CompoundNode *storage;
    size_t header_size;
    CharsetGuess charset; /* of 8-bit strings, which the format does not record */
} MsgSource;

/* A tagged 32-bit integer, ahead of the other properties; 0 if there is none. */
uint32_t msg_peek_int(const MsgSource *source, const MapiKey *key);
/* Whether the storage is an attachment that holds a message, which is the caller's to read. */
bool msg_holds_message(const MsgSource *source);
/* Skips, with a warning, what it cannot make sense of. Fails only past a limit. */
bool msg_read_properties(const MsgSource *source, MapiProps *props);

#endif
