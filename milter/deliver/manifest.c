/* See manifest.h. */
#include "deliver/manifest.h"

#include "transport/transfer.h"
#include "transport/transport.h"

enum {
    STAMP_TIMEOUT_SECONDS = 15,
    /* A stamp with its certificates takes about 6 KB. */
    MAX_STAMP_SIZE = 256 * 1024
};

/* A refused manifest is tried again too, since the chain would have a gap without it. */
static bool send_manifest(const SealedMail *mail, const int *abandon, GString *detail)
{
    const char *sender = mail->destination->envelope_sender;
    const Outgoing outgoing = {.destination = mail->destination,
                               .sender = sender != NULL ? sender : "",
                               .address = mail->destination->address,
                               .hostname = mail->hostname,
                               .helo_name = mail->helo_name,
                               .id = mail->id,
                               .time = mail->time,
                               .is_manifest = true,
                               .content = mail->content};

    return transport_send_once(&outgoing, abandon, detail) == SEND_DELIVERED;
}

static size_t keep_reply(char *data, size_t size, size_t count, void *context)
{
    GByteArray *reply = context;

    if (reply->len + size * count > MAX_STAMP_SIZE)
        return 0;
    g_byte_array_append(reply, (const guint8 *)data, (guint)(size * count));
    return size * count;
}

static bool post(Transfer *transfer, const char *url, GBytes *query,
                 const struct curl_slist *headers, GByteArray *reply)
{
    const ConfigDestination authority = {.timeout = STAMP_TIMEOUT_SECONDS};

    if (!transfer_prepare(transfer, &authority, url) ||
        !TRANSFER_SET(transfer, CURLOPT_TIMEOUT, (long)STAMP_TIMEOUT_SECONDS) ||
        !TRANSFER_SET(transfer, CURLOPT_FAILONERROR, 1L) ||
        !TRANSFER_SET(transfer, CURLOPT_HTTPHEADER, headers) ||
        !TRANSFER_SET(transfer, CURLOPT_POSTFIELDSIZE, (long)g_bytes_get_size(query)) ||
        !TRANSFER_SET(transfer, CURLOPT_POSTFIELDS, g_bytes_get_data(query, NULL)) ||
        !TRANSFER_SET(transfer, CURLOPT_WRITEFUNCTION, keep_reply) ||
        !TRANSFER_SET(transfer, CURLOPT_WRITEDATA, reply)) {
        transfer->result = CURLE_FAILED_INIT;
        return false;
    }
    transfer_start(transfer);
    return transfer_finish(transfer);
}

static GBytes *ask_for_stamp(const char *url, GBytes *query, const int *abandon, GString *detail)
{
    Transfer *transfer = transfer_new(abandon);
    struct curl_slist *headers =
        curl_slist_append(NULL, "Content-Type: application/timestamp-query");
    g_autoptr(GByteArray) reply = g_byte_array_new();
    bool answered = post(transfer, url, query, headers, reply);

    for (unsigned tries = 1; !answered && transfer_await_retry(transfer, tries); tries++) {
        g_byte_array_set_size(reply, 0);
        answered = post(transfer, url, query, headers, reply);
    }
    g_string_assign(detail, transfer_error(transfer, transfer->result));
    transfer_free(transfer);
    curl_slist_free_all(headers);
    return answered ? g_byte_array_free_to_bytes(g_steal_pointer(&reply)) : NULL;
}

const SealTransport manifest_transport = {send_manifest, ask_for_stamp};
