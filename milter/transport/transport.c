/* See transport.h. */
#include "transport/transport.h"

#include "transport/maildir.h"
#include "transport/s3.h"
#include "transport/smtp.h"

struct TransportClient {
    SmtpClient smtp;
    S3Client s3;
};

TransportClient *transport_client_new(const int *abandon)
{
    TransportClient *client = g_new0(TransportClient, 1);

    client->smtp.abandon = abandon;
    client->s3.abandon = abandon;
    return client;
}

void transport_client_free(TransportClient *client)
{
    if (client == NULL)
        return;
    smtp_disconnect(&client->smtp);
    s3_disconnect(&client->s3);
    g_free(client);
}

SendResult transport_send(TransportClient *client, const Outgoing *outgoing, GString *detail)
{
    const ConfigDestination *destination = outgoing->destination;

    if (destination->transport == TRANSPORT_MAILDIR)
        return maildir_send(outgoing, detail);
    if (destination->username != NULL && destination->password == NULL) {
        g_string_assign(detail, "the rule is gone, and its password with it");
        return SEND_MISCONFIGURED;
    }
    if (destination->transport == TRANSPORT_S3)
        return s3_send(&client->s3, outgoing, detail);
    return smtp_send(&client->smtp, outgoing, detail);
}

SendResult transport_send_once(const Outgoing *outgoing, const int *abandon, GString *detail)
{
    g_autoptr(TransportClient) client = transport_client_new(abandon);

    return transport_send(client, outgoing, detail);
}
