/* Delivery to a Maildir. */
#ifndef TRANSPORT_MAILDIR_H
#define TRANSPORT_MAILDIR_H

#include "transport/transport.h"

/* Creates the Maildir if it is missing. A delivered message is on stable storage. */
SendResult maildir_send(const Outgoing *outgoing, GString *detail);

#endif
