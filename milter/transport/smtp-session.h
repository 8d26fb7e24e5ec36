/*
 * Opens a session with one SMTP or LMTP server: the greeting, TLS and the login. libcurl gives the
 * connection and its TLS. Its own SMTP is not used, because that has no LMTP, can neither declare
 * an 8-bit body nor pipeline, does not dot-stuff after a bare LF, and blocks for the last reply.
 */
#ifndef TRANSPORT_SMTP_SESSION_H
#define TRANSPORT_SMTP_SESSION_H

#include "config/destination-url.h"
#include "transport/smtp-stream.h"
#include "transport/transport.h"

typedef enum {
    EXTENSION_PIPELINING = 1 << 0,
    EXTENSION_8BITMIME = 1 << 1,
    EXTENSION_SIZE = 1 << 2,
    EXTENSION_SMTPUTF8 = 1 << 3,
    EXTENSION_STARTTLS = 1 << 4,
    EXTENSION_AUTH = 1 << 5,
} Extension;

typedef struct {
    SmtpStream stream;
    unsigned extensions; /* Extension flags that the server offers */
    uint64_t max_size;   /* its SIZE, or 0 for no limit */
} SmtpSession;

/* All borrowed. */
typedef struct {
    const ConfigDestination *destination;
    const Location *server;
    const char *helo_name;
    const int *abandon;
} SessionRequest;

/*
 * A session that has all the TLS and login that the destination asks for, which the caller owns.
 * Otherwise NULL, with SEND_UNREACHABLE or SEND_MISCONFIGURED in `failure` and the cause in
 * `detail`.
 */
SmtpSession *smtp_session_open(const SessionRequest *request, SendResult *failure, GString *detail);
/* QUIT is sent only if that needs no waiting, and its reply is not read. */
void smtp_session_close(SmtpSession *session, bool send_quit);

#endif
