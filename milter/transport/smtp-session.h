/* A connection to one SMTP or LMTP server: commands and replies, and the opening of a session. */
#ifndef TRANSPORT_SMTP_SESSION_H
#define TRANSPORT_SMTP_SESSION_H

#include "config/destination.h"
#include "transport/transfer.h"
#include "transport/transport.h"
#include "util/rope.h"

/* Commands and replies on an open connection to an SMTP or LMTP server. */

enum {
    SMTP_NO_REPLY = 0,
    SMTP_CODE_LENGTH = 3
};

typedef struct {
    Transfer *transfer; /* has connected with CURLOPT_CONNECT_ONLY */
    curl_socket_t socket;
    uint32_t timeout; /* seconds */
    GString *input;   /* read but not yet taken */
    /* If set, gets each line of a reply, without its line end. */
    void (*on_line)(const char *line, void *context);
    void *context;
} SmtpStream;

/* Each function describes a failure in `detail`. */

/* True if the server has sent something that was not read yet, or has closed the connection. */
bool smtp_stream_has_input(SmtpStream *stream);

bool smtp_stream_write(SmtpStream *stream, const char *commands, size_t size, GString *detail);
/*
 * Writes a message as DATA takes it, with the commands of `sequel` behind it. It also fails as soon
 * as the server speaks out of turn.
 */
bool smtp_stream_write_message(SmtpStream *stream, const Rope *message, const char *sequel,
                               GString *detail);

/* The code of the next reply, whose text goes into `detail`, or SMTP_NO_REPLY. */
unsigned smtp_stream_read_reply(SmtpStream *stream, uint32_t timeout, GString *detail);
/* Writes one command, given without its line end, and reads the reply. */
unsigned smtp_stream_command(SmtpStream *stream, const char *command, GString *detail);

/*
 * Gives `sink` the message with CRLF for every CR, LF and CRLF, with leading dots doubled, and
 * with the closing dot (RFC 5321 4.5.2). So no content can end the message early, however lax the
 * server is about line ends. False if the sink stopped it.
 */
bool smtp_dot_stuff(const Rope *message, RopeSink sink, void *context);

/*
 * Opens a session with one SMTP or LMTP server: the greeting, TLS and the login. libcurl gives the
 * connection and its TLS. Its own SMTP is not used, because that has no LMTP, can neither declare
 * an 8-bit body nor pipeline, does not dot-stuff after a bare LF, and blocks for the last reply.
 */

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
