/* Delivery to a Maildir. */
#ifndef DELIVER_MAILDIR_H
#define DELIVER_MAILDIR_H

#include "deliver/transport.h"

/* Creates the Maildir if it is missing. A delivered message is on stable storage. */
SendResult maildir_send(const Outgoing *outgoing, GString *detail);

#endif
