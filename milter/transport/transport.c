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

static bool has_password(const ConfigDestination *destination, Receipt *failure)
{
    if (destination->username == NULL || destination->password != NULL)
        return true;
    failure->result = SEND_MISCONFIGURED;
    g_string_assign(failure->detail, "the rule is gone, and its password with it");
    return false;
}

bool transport_connect(TransportClient *client, const Outgoing *outgoing, Receipt *failure)
{
    const ConfigDestination *destination = outgoing->destination;

    if (destination->transport == TRANSPORT_MAILDIR)
        return maildir_prepare(outgoing, failure);
    if (!has_password(destination, failure))
        return false;
    if (destination->transport == TRANSPORT_S3)
        return s3_connect(&client->s3, destination, failure);
    return smtp_connect(&client->smtp, outgoing, failure);
}

size_t transport_send_batch(TransportClient *client, const Outgoing *batch, size_t count,
                            Receipt *receipts)
{
    if (count > 0 && batch->destination->transport == TRANSPORT_MAILDIR)
        return maildir_send(batch, count, receipts);
    for (size_t i = 0; i < count; i++) {
        const ConfigDestination *destination = batch[i].destination;
        const bool more = i + 1 < count && batch[i + 1].destination == destination;
        Receipt *receipt = &receipts[i];

        if (!has_password(destination, receipt))
            return i + 1;
        if (destination->transport == TRANSPORT_S3)
            receipt->result = s3_send(&client->s3, &batch[i], receipt->detail);
        else
            receipt->result = smtp_send_before(&client->smtp, &batch[i],
                                               more ? &batch[i + 1] : NULL, receipt->detail);
        if (receipt->result != SEND_DELIVERED)
            return i + 1;
    }
    return count;
}

SendResult transport_send(TransportClient *client, const Outgoing *outgoing, GString *detail)
{
    Receipt receipt = {.detail = detail};

    transport_send_batch(client, outgoing, 1, &receipt);
    return receipt.result;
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
