/* Delivery to a Maildir. */
#ifndef TRANSPORT_MAILDIR_H
#define TRANSPORT_MAILDIR_H

#include "transport/transport.h"

/* Creates the Maildir, and the message's folder in it, if they are missing. */
bool maildir_prepare(const Outgoing *outgoing, Receipt *failure);
/* As transport_send_batch. It prepares the folders. A delivered message is on stable storage. */
size_t maildir_send(const Outgoing *batch, size_t count, Receipt *receipts);

/*
 * Opens each Maildir that has a `group` to it, with the records that are already there. They may be
 * millions, so this works in the background, and logs what fails.
 */
void maildir_share(Config *config);

#endif
