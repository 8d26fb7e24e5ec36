/* See s3-request.h. */
#include "transport/s3-request.h"

#include <string.h>

#include "transport/s3-sign.h"
#include "transport/s3-xml.h"
#include "util/text.h"
#include "util/utc.h"

/* An upload is covered by its signed Content-MD5, so neither side needs a second digest. */
#define PAYLOAD_HASH "UNSIGNED-PAYLOAD"

enum {
    /* A page of a listing has 1,000 keys of up to 1 KB, which escaping can triple. */
    MAX_BODY_SIZE = 8 << 20,
    HTTP_TIMEOUT = 408,
    HTTP_CONFLICT = 409,
    HTTP_TOO_LARGE = 413,
    HTTP_TOO_MANY_REQUESTS = 429,
    HTTP_SERVER_ERROR = 500,
    HTTP_NOT_IMPLEMENTED = 501
};

typedef struct {
    const S3Request *request;
    Transfer *transfer;
    S3Response *response;
    const uint8_t *chunk; /* what libcurl has still to take of the upload's present chunk */
    size_t chunk_size;
    bool paused;
    bool body_too_large;
} Exchange;

void s3_disconnect(S3Client *client)
{
    g_clear_pointer(&client->transfer, transfer_free);
    g_clear_pointer(&client->locking_bucket, g_free);
}

void s3_response_free(S3Response *response)
{
    if (response == NULL)
        return;
    g_string_free(response->body, TRUE);
    g_free(response->reason);
    g_free(response);
}

static unsigned status_of(const Transfer *transfer)
{
    long status = HTTP_NO_RESPONSE;

    curl_easy_getinfo(transfer->curl, CURLINFO_RESPONSE_CODE, &status);
    return (unsigned)status;
}

static size_t on_header(char *data, size_t size, size_t count, void *context)
{
    const Exchange *exchange = context;
    g_autofree char *line = g_strndup(data, size * count);

    exchange->response->has_etag |= text_has_prefix(line, "etag:");
    return size * count;
}

static size_t on_body(char *data, size_t size, size_t count, void *context)
{
    Exchange *exchange = context;
    const S3Request *request = exchange->request;
    GString *body = exchange->response->body;
    const size_t total = size * count;

    if (request->download != NULL && status_of(exchange->transfer) == HTTP_OK)
        return request->download((const uint8_t *)data, total, request->context) ? total : 0;
    g_string_append_len(body, data, (gssize)total);
    exchange->body_too_large = body->len > MAX_BODY_SIZE;
    return exchange->body_too_large ? 0 : total;
}

static size_t on_upload_wanted(char *buffer, size_t size, size_t count, void *context)
{
    Exchange *exchange = context;
    const size_t taken = MIN(size * count, exchange->chunk_size);

    exchange->paused = taken == 0;
    if (exchange->paused)
        return CURL_READFUNC_PAUSE;
    memcpy(buffer, exchange->chunk, taken);
    exchange->chunk += taken;
    exchange->chunk_size -= taken;
    return taken;
}

/* A rope pushes its bytes and libcurl pulls them, so the transfer runs until it has each chunk. */
static bool upload_chunk(const uint8_t *data, size_t size, void *context)
{
    Exchange *exchange = context;

    exchange->chunk = data;
    exchange->chunk_size = size;
    if (exchange->paused) {
        exchange->paused = false;
        curl_easy_pause(exchange->transfer->curl, CURLPAUSE_CONT);
    }
    while (transfer_advance(exchange->transfer) && exchange->chunk_size > 0)
        transfer_wait(exchange->transfer);
    return exchange->transfer->running;
}

static int by_name(const void *a, const void *b)
{
    return strcmp(*(const char *const *)a, *(const char *const *)b);
}

/* The caller frees the result with curl_slist_free_all. */
static struct curl_slist *signed_headers(const S3Request *request, const char *path,
                                         const char *query)
{
    const char *host = strstr(request->destination->endpoint, "//") + strlen("//");
    g_autofree char *time = utc_format(utc_now(), S3_TIME_FORMAT);
    g_autoptr(GPtrArray) headers = g_ptr_array_new_with_free_func(g_free);
    const CanonicalRequest canonical = {
        request->upload != NULL ? "PUT" : "GET", path, query, headers, PAYLOAD_HASH, time};

    g_ptr_array_add(headers, g_strconcat("host:", host, NULL));
    g_ptr_array_add(headers, g_strdup("x-amz-content-sha256:" PAYLOAD_HASH));
    g_ptr_array_add(headers, g_strconcat("x-amz-date:", time, NULL));
    for (size_t i = 0; request->headers != NULL && request->headers[i] != NULL; i++)
        g_ptr_array_add(headers, g_strdup(request->headers[i]));
    g_ptr_array_sort(headers, by_name);
    g_autofree char *authorization = s3_authorization(request->destination, &canonical);
    struct curl_slist *list = curl_slist_append(NULL, authorization);

    for (guint i = 0; list != NULL && i < headers->len; i++)
        curl_slist_append(list, headers->pdata[i]);
    return list;
}

static bool prepare(Exchange *exchange, const char *url, const struct curl_slist *headers)
{
    const S3Request *request = exchange->request;
    Transfer *transfer = exchange->transfer;

    return headers != NULL && transfer_prepare(transfer, request->destination, url) &&
           TRANSFER_SET(transfer, CURLOPT_HTTPHEADER, headers) &&
           TRANSFER_SET(transfer, CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1) &&
           TRANSFER_SET(transfer, CURLOPT_PATH_AS_IS, 1L) &&
           TRANSFER_SET(transfer, CURLOPT_LOW_SPEED_LIMIT, (long)MIN_DATA_RATE) &&
           TRANSFER_SET(transfer, CURLOPT_LOW_SPEED_TIME, (long)request->destination->timeout) &&
           TRANSFER_SET(transfer, CURLOPT_HEADERFUNCTION, on_header) &&
           TRANSFER_SET(transfer, CURLOPT_HEADERDATA, exchange) &&
           TRANSFER_SET(transfer, CURLOPT_WRITEFUNCTION, on_body) &&
           TRANSFER_SET(transfer, CURLOPT_WRITEDATA, exchange) &&
           (request->upload == NULL ||
            (TRANSFER_SET(transfer, CURLOPT_UPLOAD, 1L) &&
             TRANSFER_SET(transfer, CURLOPT_INFILESIZE_LARGE,
                          (curl_off_t)rope_size(request->upload)) &&
             TRANSFER_SET(transfer, CURLOPT_READFUNCTION, on_upload_wanted) &&
             TRANSFER_SET(transfer, CURLOPT_READDATA, exchange)));
}

static void run(Exchange *exchange)
{
    const S3Request *request = exchange->request;
    const ConfigDestination *to = request->destination;
    const char *query = request->query != NULL ? request->query : "";
    g_autofree char *key =
        g_uri_escape_string(request->key != NULL ? request->key : "", "/", FALSE);
    g_autofree char *path = g_strconcat("/", to->host, request->key != NULL ? "/" : "", key, NULL);
    g_autofree char *url =
        g_strconcat(to->endpoint, path, query[0] != '\0' ? "?" : "", query, NULL);
    struct curl_slist *headers = signed_headers(request, path, query);

    exchange->transfer->result = CURLE_FAILED_INIT;
    if (prepare(exchange, url, headers)) {
        transfer_start(exchange->transfer);
        if (request->upload != NULL)
            rope_emit(request->upload, upload_chunk, exchange);
        exchange->chunk_size = 0;
        transfer_finish(exchange->transfer);
        exchange->response->status = status_of(exchange->transfer);
    }
    transfer_reset(exchange->transfer);
    curl_slist_free_all(headers);
}

/* `code` is S3's name for the error. */
static SendResult meaning_of(unsigned status, const char *code)
{
    static const char *const passing[] = {"BadDigest", "IncompleteBody", "RequestTimeout", NULL};

    if (status == HTTP_OK)
        return SEND_DELIVERED;
    if (status == HTTP_TOO_LARGE || g_str_equal(code, "EntityTooLarge"))
        return SEND_TOO_LARGE;
    if (status == HTTP_TIMEOUT || status == HTTP_CONFLICT || status == HTTP_SERVER_ERROR ||
        g_strv_contains(passing, code))
        return SEND_DEFERRED;
    if (status == HTTP_TOO_MANY_REQUESTS || status > HTTP_NOT_IMPLEMENTED)
        return SEND_UNREACHABLE;
    /* A bucket does not look into an object, so any other refusal would meet every record. */
    return SEND_MISCONFIGURED;
}

static void describe_status(S3Response *response)
{
    g_autoptr(XmlElement) error =
        response->status != HTTP_OK ? xml_parse(response->body, "Error") : NULL;
    const char *code = xml_text(error, "Code");

    response->result = meaning_of(response->status, code);
    response->reason = error != NULL ? g_strdup_printf("HTTP %u %.60s: %.300s", response->status,
                                                       code, xml_text(error, "Message"))
                                     : g_strdup_printf("HTTP %u", response->status);
}

static void describe_failure(const Exchange *exchange)
{
    const Transfer *transfer = exchange->transfer;
    S3Response *response = exchange->response;

    response->status = HTTP_NO_RESPONSE;
    response->result = transfer_is_misconfigured(transfer) ? SEND_MISCONFIGURED : SEND_UNREACHABLE;
    response->reason =
        g_strdup(exchange->body_too_large ? "the server's answer is too long"
                                          : transfer_error(transfer, transfer->result));
}

static S3Response *exchange_once(S3Client *client, const S3Request *request)
{
    S3Response *response = g_new0(S3Response, 1);

    if (client->transfer == NULL)
        client->transfer = transfer_new(client->abandon);
    Exchange exchange = {.request = request, .transfer = client->transfer, .response = response};

    response->body = g_string_new(NULL);
    run(&exchange);
    /* A server that refuses an upload early may hang up, and its status counts all the same. */
    if (client->transfer->result == CURLE_OK || response->status > HTTP_OK)
        describe_status(response);
    else
        describe_failure(&exchange);
    return response;
}

S3Response *s3_request(S3Client *client, const S3Request *request)
{
    S3Response *response = exchange_once(client, request);

    /* libcurl repeats a request when a kept connection proves dead, but cannot rewind an upload. */
    if (response->status != HTTP_NO_RESPONSE || client->transfer->result != CURLE_SEND_FAIL_REWIND)
        return response;
    s3_response_free(response);
    return exchange_once(client, request);
}
