/* See transport.h. */
#include "deliver/transport.h"

#include "deliver/maildir.h"
#include "deliver/smtp.h"

struct TransportClient {
    SmtpClient smtp;
};

TransportClient *transport_client_new(const int *abandon)
{
    TransportClient *client = g_new0(TransportClient, 1);

    client->smtp.abandon = abandon;
    return client;
}

void transport_client_free(TransportClient *client)
{
    if (client != NULL)
        smtp_session_close(client->smtp.session, true);
    g_free(client);
}

SendResult transport_send(TransportClient *client, const Outgoing *outgoing, GString *detail)
{
    if (outgoing->destination->transport == TRANSPORT_MAILDIR)
        return maildir_send(outgoing, detail);
    return smtp_send(&client->smtp, outgoing, detail);
}

SendResult transport_send_once(const Outgoing *outgoing, const int *abandon, GString *detail)
{
    g_autoptr(TransportClient) client = transport_client_new(abandon);

    return transport_send(client, outgoing, detail);
}
