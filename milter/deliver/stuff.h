/* A message as it goes after SMTP's DATA command. */
#ifndef DELIVER_STUFF_H
#define DELIVER_STUFF_H

#include "base/rope.h"

/*
 * Gives `sink` the message with CRLF for every CR, LF and CRLF, with leading dots doubled, and
 * with the closing dot. So no content can end the message early, however lax the server is about
 * line ends. False if the sink stopped it.
 */
bool stuff_message(const Rope *message, RopeSink sink, void *context);

#endif
