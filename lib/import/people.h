/* What a delivery adds to the people of a message. draft.h has those of the headers. */
#ifndef IMPORT_PEOPLE_H
#define IMPORT_PEOPLE_H

#include "mapi/message.h"

/* Appends a row and returns it, borrowed. Either `name` or `address` may be NULL. */
MapiProps *import_add_recipient(MapiMessage *message, MapiRecipientType type, const char *name,
                                const char *address);

/* Adds a Bcc row for each of the `addresses` that no row has yet. */
void import_add_bcc(MapiMessage *message, const GPtrArray *addresses);

/* Names the mailbox that received the message. Does nothing unless `address` is a mailbox. */
void import_received_by(MapiMessage *message, const char *address);

#endif
