/*
 * A connection to an SMTP server. libcurl connects, greets, secures and logs in. The transaction
 * is left to the caller, because libcurl's own can neither declare an 8-bit body nor pipeline,
 * sends bare line feeds unstuffed, and blocks while it waits for the last reply.
 */
#ifndef DELIVER_LINK_H
#define DELIVER_LINK_H

#include "config/config.h"

typedef struct Link Link;

typedef enum {
    EXTENSION_PIPELINING = 1 << 0,
    EXTENSION_8BITMIME = 1 << 1,
    EXTENSION_SIZE = 1 << 2,
    EXTENSION_SMTPUTF8 = 1 << 3,
} Extension;

/*
 * A link that is as secure, and as logged in, as `destination` asks, or NULL. Every wait ends at
 * the destination's timeout, or once `*abandon` is set. Here and below, a failure is described in
 * `detail`. The caller owns the result.
 */
Link *link_open(const ConfigDestination *destination, const char *hostname, const int *abandon,
                GString *detail);
/* Says QUIT if that needs no waiting and `politely` is set. */
void link_close(Link *link, bool politely);

/* True if link_open would make just such a link of these arguments. */
bool link_suits(const Link *link, const ConfigDestination *destination, const char *hostname);
bool link_offers(const Link *link, Extension extension);

bool link_write(Link *link, const void *data, size_t size, GString *detail);
/* The code of the next reply, whose text goes into `detail`, or 0. */
unsigned link_read_reply(Link *link, GString *detail);

#endif
