/* Delivery to a Maildir. */
#ifndef TRANSPORT_MAILDIR_H
#define TRANSPORT_MAILDIR_H

#include "transport/transport.h"

/* Creates the Maildir if it is missing. A delivered message is on stable storage. */
SendResult maildir_send(const Outgoing *outgoing, GString *detail);

/*
 * Opens each Maildir that has a `group` to it, with the records that are already there. They may be
 * millions, so this works in the background, and logs what fails.
 */
void maildir_share(Config *config);

#endif
