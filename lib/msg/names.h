/* The map between named properties and their ids (MS-OXMSG 2.2.3). A file has one. */
#ifndef MSG_NAMES_H
#define MSG_NAMES_H

#include "cfb/compound.h"
#include "mapi/key.h"

typedef struct MsgNames MsgNames;

/* The caller owns the result of both. What cannot be read of a map is left out of it. */
MsgNames *msg_names_new(void);
MsgNames *msg_names_read(const CompoundNode *root);
void msg_names_free(MsgNames *names);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(MsgNames, msg_names_free)

/* The key of an id from 0x8000 on, borrowed, or NULL. */
const MapiKey *msg_names_key(const MsgNames *names, uint16_t id);

/* Whether a file can hold the key: not with an overlong name, or a named id without a name. */
bool msg_names_can_hold(const MapiKey *key);
/* The id of such a key, assigned if need be. False if the ids are used up. */
bool msg_names_assign(MsgNames *names, const MapiKey *key, uint16_t *id);
void msg_names_write(const MsgNames *names, CompoundNode *root);

#endif
