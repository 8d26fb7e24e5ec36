/* Delivery to a list of SMTP and LMTP servers, which are tried in order. */
#ifndef TRANSPORT_SMTP_H
#define TRANSPORT_SMTP_H

#include "transport/smtp-session.h"

/* Starts zeroed, but for `abandon`. */
typedef struct {
    const int *abandon;

    SmtpSession *session; /* between transactions, or NULL, like the next two */
    char *server;         /* the name of its server */
    char *settings;       /* what it was opened with */
    int64_t expires;      /* monotonic; a backup server is left then, to try the first again */
    bool unused;          /* the session has had no transaction */
    bool announced;       /* it has been sent the commands for the next message */
    bool answered;        /* a session has been opened, now or earlier */
} SmtpClient;

/* Opens a session with the first server that answers, unless one is open. */
bool smtp_connect(SmtpClient *client, const Outgoing *outgoing, Receipt *failure);
/* If `outgoing` has no content, only its envelope is offered. */
SendResult smtp_send(SmtpClient *client, const Outgoing *outgoing, GString *detail);
/*
 * The same, with the commands for `next`, unless that is NULL, pipelined behind the content (RFC
 * 2920 3.1). After SEND_DELIVERED the caller must send `next`, which has the same destination.
 */
SendResult smtp_send_before(SmtpClient *client, const Outgoing *outgoing, const Outgoing *next,
                            GString *detail);
void smtp_disconnect(SmtpClient *client);

#endif
