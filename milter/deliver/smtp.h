/* Delivery by SMTP. */
#ifndef DELIVER_SMTP_H
#define DELIVER_SMTP_H

#include "deliver/smtp-session.h"
#include "deliver/transport.h"

typedef struct {
    const int *abandon;
    SmtpSession *session; /* between transactions, or NULL */
} SmtpClient;

SendResult smtp_send(SmtpClient *client, const Outgoing *outgoing, GString *detail);

#endif
