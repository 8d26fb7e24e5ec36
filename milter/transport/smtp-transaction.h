/* One mail transaction in an open SMTP or LMTP session, and what its replies mean. */
#ifndef TRANSPORT_SMTP_TRANSACTION_H
#define TRANSPORT_SMTP_TRANSACTION_H

#include "transport/smtp-session.h"

typedef struct {
    SendResult result;
    bool sent_data; /* some or all of the message was sent */
    bool in_step;   /* the server waits for a command, so that QUIT can be sent */
} SmtpOutcome;

/* If `outgoing` has no content, it ends after RCPT TO, and success is SEND_DELIVERED. */
SmtpOutcome smtp_transaction_run(SmtpSession *session, const Outgoing *outgoing, GString *detail);

#endif
