/* Encodes a message for SMTP's DATA command (RFC 5321 4.5.2). */
#ifndef TRANSPORT_DOT_STUFFING_H
#define TRANSPORT_DOT_STUFFING_H

#include "util/rope.h"

/*
 * Gives `sink` the message with CRLF for every CR, LF and CRLF, with leading dots doubled, and
 * with the closing dot. So no content can end the message early, however lax the server is about
 * line ends. False if the sink stopped it.
 */
bool dot_stuff_message(const Rope *message, RopeSink sink, void *context);

#endif
