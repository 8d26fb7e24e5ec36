/*
 * A table holds 2,048 rows. The others go, in order, into continuations: whole .msg files that are
 * the message's last attachments, and that Outlook shows and opens like any other.
 * PID_CONTINUATIONS on the message counts them. Only the writer sets it and the reader removes it,
 * so an attachment from a sender can never pass for one. docs/msg.md describes the format.
 */
#ifndef MSG_CONTINUATION_H
#define MSG_CONTINUATION_H

#include "mapi/message.h"

/* How many rows stay in the tables, and how many continuations take the rest of each kind. */
typedef struct {
    guint recipients;
    guint attachments;
    guint recipient_files;
    guint attachment_files;
} MsgSplit;

/* The message must be within the limits on recipients and attachments. */
MsgSplit msg_split(const MapiMessage *message);

/* Continuation number `index`. The caller owns the result, which borrows the rows of `message`. */
MapiMessage *msg_continuation_new(const MapiMessage *message, const MsgSplit *split, guint index);
/* The properties of the attachment that holds it as `file`. The caller owns the result. */
MapiProps *msg_continuation_row(const MapiMessage *continuation, GBytes *file);

#endif
