/* Outlook .msg files (MS-OXMSG) to and from the model. */
#ifndef MSG_MSG_H
#define MSG_MSG_H

#include "mapi/message.h"
#include "util/rope.h"

/* Whether `data` starts as a compound file does. */
bool msg_has_signature(GBytes *data);

/*
 * Reads ANSI and Unicode files. Rows that msg_write had to leave out of the tables are back in
 * their places. The caller owns the result.
 */
MapiMessage *msg_read(GBytes *file, GPtrArray *warnings, GError **error);

/*
 * Writes a Unicode file; the same message gives the same bytes. Empty strings are left out, as the
 * format demands. The caller owns the result.
 */
Rope *msg_write(const MapiMessage *message, GPtrArray *warnings, GError **error);

#endif
