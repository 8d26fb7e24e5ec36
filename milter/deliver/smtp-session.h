/*
 * A connection to an SMTP server. libcurl connects, greets, secures and logs in. The transaction
 * is left to the caller, because libcurl's own can neither declare an 8-bit body nor pipeline,
 * sends bare line feeds unstuffed, and blocks while it waits for the last reply.
 */
#ifndef DELIVER_SMTP_SESSION_H
#define DELIVER_SMTP_SESSION_H

#include "config/config.h"

typedef struct SmtpSession SmtpSession;

typedef enum {
    EXTENSION_PIPELINING = 1 << 0,
    EXTENSION_8BITMIME = 1 << 1,
    EXTENSION_SIZE = 1 << 2,
    EXTENSION_SMTPUTF8 = 1 << 3,
} Extension;

/*
 * A session that is as secure, and as logged in, as `destination` asks, or NULL. Every wait ends at
 * the destination's timeout, or once `*abandon` is set. Here and below, a failure is described in
 * `detail`. The caller owns the result.
 */
SmtpSession *smtp_session_open(const ConfigDestination *destination, const char *hostname,
                               const int *abandon, GString *detail);
/* Says QUIT if that needs no waiting and `send_quit` is set. */
void smtp_session_close(SmtpSession *session, bool send_quit);

/* True if smtp_session_open would make just such a session of these arguments. */
bool smtp_session_matches(const SmtpSession *session, const ConfigDestination *destination,
                          const char *hostname);
bool smtp_session_offers(const SmtpSession *session, Extension extension);

bool smtp_session_write(SmtpSession *session, const void *data, size_t size, GString *detail);
/* The code of the next reply, whose text goes into `detail`, or 0. */
unsigned smtp_session_read_reply(SmtpSession *session, GString *detail);

#endif
