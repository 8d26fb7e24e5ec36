/* See transport.h. */
#include "transport/transport.h"

#include "transport/maildir.h"
#include "transport/s3.h"
#include "transport/smtp.h"

enum {
    /* This many doublings take any retry_min to any retry_max. */
    MAX_DOUBLINGS = 31
};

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

int64_t backoff_delay(const Config *config, uint32_t earlier_failures)
{
    const uint64_t seconds = (uint64_t)config->retry_min << MIN(earlier_failures, MAX_DOUBLINGS);

    return (int64_t)MIN(seconds, config->retry_max) * G_USEC_PER_SEC;
}

void backoff_fail(Backoff *backoff, const Config *config, int64_t now)
{
    if (now < backoff->until)
        return;
    backoff->until = now + backoff_delay(config, backoff->failures);
    backoff->failures++;
}
