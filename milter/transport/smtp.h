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
    bool answered;        /* a session has been opened, now or earlier */
} SmtpClient;

/* If `outgoing` has no content, only its envelope is offered. */
SendResult smtp_send(SmtpClient *client, const Outgoing *outgoing, GString *detail);
void smtp_disconnect(SmtpClient *client);

#endif
