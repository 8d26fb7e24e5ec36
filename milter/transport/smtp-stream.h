/* Commands and replies on an open connection to an SMTP or LMTP server. */
#ifndef TRANSPORT_SMTP_STREAM_H
#define TRANSPORT_SMTP_STREAM_H

#include "transport/transfer.h"
#include "util/rope.h"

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
/* Writes a message as DATA takes it, and also fails as soon as the server speaks out of turn. */
bool smtp_stream_write_message(SmtpStream *stream, const Rope *message, GString *detail);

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

#endif
