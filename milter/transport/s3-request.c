/* See s3-request.h. */
#include "transport/s3-request.h"

#include <string.h>

#include "config/destination.h"
#include "util/checksum.h"
#include "util/text.h"
#include "util/utc.h"

/* One signed request to a bucket, repeated after a routine failure. */

#define ALGORITHM "AWS4-HMAC-SHA256"
#define TIME_FORMAT "%Y%m%dT%H%M%SZ"
/* An upload is covered by its signed Content-MD5, so neither side needs a second digest. */
#define PAYLOAD_HASH "UNSIGNED-PAYLOAD"

enum {
    /* A page of a listing has 1,000 keys of up to 1 KB, which escaping can triple. */
    MAX_BODY_SIZE = 8 << 20,
    MAX_CODE_LENGTH = 60,
    DATE_LENGTH = sizeof "20260331" - 1
};

/* What the request's sink has been given, over all tries. */
typedef struct {
    uint64_t size;
    char *etag;
} Downloaded;

/* One try of a request. */
typedef struct {
    const S3Request *request;
    char *path; /* escaped */
    Downloaded *downloaded;
    uint64_t received; /* bytes of the download, in this try */
    char *region;      /* where the server says that the bucket is, or NULL */
    Transfer *transfer;
    S3Response *response;
    const uint8_t *chunk; /* what libcurl has still to take of the upload's present chunk */
    size_t chunk_size;
    bool paused;
    const char *fault; /* why we broke off, or NULL */
} Exchange;

void s3_disconnect(S3Client *client)
{
    g_clear_pointer(&client->transfer, transfer_free);
    g_free(client->bucket);
    *client = (S3Client){.abandon = client->abandon};
}

void s3_response_free(S3Response *response)
{
    if (response == NULL)
        return;
    g_string_free(response->body, TRUE);
    g_free(response->etag);
    g_free(response->code);
    g_free(response->reason);
    g_free(response);
}

static unsigned status_of(const Transfer *transfer)
{
    long status = HTTP_NO_RESPONSE;

    curl_easy_getinfo(transfer->curl, CURLINFO_RESPONSE_CODE, &status);
    return (unsigned)status;
}

static void keep_header(const char *line, const char *name, char **value)
{
    if (*value == NULL && text_has_prefix(line, name))
        *value = g_strstrip(g_strdup(line + strlen(name)));
}

static size_t on_header(char *data, size_t size, size_t count, void *context)
{
    Exchange *exchange = context;
    g_autofree char *line = g_strndup(data, size * count);

    keep_header(line, "etag:", &exchange->response->etag);
    keep_header(line, "x-amz-bucket-region:", &exchange->region);
    return size * count;
}

/* A try after a broken download passes over what the sink already has. */
static bool pass_to_sink(Exchange *exchange, const uint8_t *data, size_t size)
{
    Downloaded *downloaded = exchange->downloaded;
    const size_t known = MIN(size, downloaded->size - exchange->received);

    if (downloaded->size == 0) {
        g_free(downloaded->etag);
        downloaded->etag = g_strdup(exchange->response->etag);
    } else if (g_strcmp0(downloaded->etag, exchange->response->etag) != 0) {
        exchange->fault = "the object changed while it was read";
        return false;
    }
    exchange->received += size;
    downloaded->size += size - known;
    return exchange->request->download(data + known, size - known, exchange->request->context);
}

static size_t on_body(char *data, size_t size, size_t count, void *context)
{
    Exchange *exchange = context;
    GString *body = exchange->response->body;
    const size_t total = size * count;

    if (exchange->request->download != NULL && status_of(exchange->transfer) == HTTP_OK)
        return pass_to_sink(exchange, (const uint8_t *)data, total) ? total : 0;
    g_string_append_len(body, data, (gssize)total);
    if (body->len <= MAX_BODY_SIZE)
        return total;
    exchange->fault = "the server's answer is too long";
    return 0;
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

/* `key` and `digest` may be the same. */
static void hmac(const void *key, size_t key_size, const char *text, uint8_t digest[SHA256_SIZE])
{
    checksum_hmac_sha256(key, key_size, text, strlen(text), digest);
}

/* The signing key is the secret, taken through each part of the scope in turn. */
static char *sign(const char *secret, const char *scope, const char *text)
{
    g_autofree char *first_key = g_strconcat("AWS4", secret, NULL);
    g_auto(GStrv) parts = g_strsplit(scope, "/", -1);
    uint8_t key[SHA256_SIZE];

    hmac(first_key, strlen(first_key), parts[0], key);
    for (char **part = parts + 1; *part != NULL; part++)
        hmac(key, sizeof key, *part, key);
    hmac(key, sizeof key, text, key);
    return checksum_hex(key, sizeof key);
}

/* `headers` are sorted. Their names go into `names`. */
static char *hash_canonical_request(const Exchange *exchange, const GPtrArray *headers,
                                    GString *names)
{
    const S3Request *request = exchange->request;
    g_autoptr(GString) text = g_string_new(NULL);
    uint8_t digest[SHA256_SIZE];

    g_string_printf(text, "%s\n%s\n%s\n", request->upload != NULL ? "PUT" : "GET", exchange->path,
                    request->query != NULL ? request->query : "");
    for (guint i = 0; i < headers->len; i++) {
        const char *header = headers->pdata[i];

        g_string_append_printf(text, "%s\n", header);
        g_string_append(names, i > 0 ? ";" : "");
        g_string_append_len(names, header, (gssize)strcspn(header, ":"));
    }
    g_string_append_printf(text, "\n%s\n" PAYLOAD_HASH, names->str);
    checksum_sha256(text->str, text->len, digest);
    return checksum_hex(digest, sizeof digest);
}

/* Signature Version 4. libcurl's signer, in 7.88, gets wrong the query of a listing of versions. */
static char *authorization_header(const Exchange *exchange, const GPtrArray *headers,
                                  const char *time)
{
    const ConfigDestination *to = exchange->request->destination;
    g_autoptr(GString) names = g_string_new(NULL);
    g_autofree char *hash = hash_canonical_request(exchange, headers, names);
    g_autofree char *scope =
        g_strdup_printf("%.*s/%s/s3/aws4_request", DATE_LENGTH, time, to->region);
    g_autofree char *text = g_strjoin("\n", ALGORITHM, time, scope, hash, NULL);
    g_autofree char *signature = sign(to->password, scope, text);

    return g_strdup_printf("Authorization: " ALGORITHM
                           " Credential=%s/%s, SignedHeaders=%s, Signature=%s",
                           to->username, scope, names->str, signature);
}

static int by_name(const void *a, const void *b)
{
    return strcmp(*(const char *const *)a, *(const char *const *)b);
}

static const char *endpoint_host(const ConfigDestination *destination)
{
    return strstr(destination->endpoint, "//") + strlen("//");
}

/* The caller frees the result with curl_slist_free_all. */
static struct curl_slist *signed_headers(const Exchange *exchange)
{
    const S3Request *request = exchange->request;
    g_autofree char *time = utc_format(utc_now(), TIME_FORMAT);
    g_autoptr(GPtrArray) headers = g_ptr_array_new_with_free_func(g_free);

    g_ptr_array_add(headers, g_strconcat("host:", endpoint_host(request->destination), NULL));
    g_ptr_array_add(headers, g_strdup("x-amz-content-sha256:" PAYLOAD_HASH));
    g_ptr_array_add(headers, g_strconcat("x-amz-date:", time, NULL));
    for (size_t i = 0; request->headers != NULL && request->headers[i] != NULL; i++)
        g_ptr_array_add(headers, g_strdup(request->headers[i]));
    g_ptr_array_sort(headers, by_name);
    g_autofree char *authorization = authorization_header(exchange, headers, time);
    struct curl_slist *list = curl_slist_append(NULL, authorization);

    for (guint i = 0; list != NULL && i < headers->len; i++)
        curl_slist_append(list, headers->pdata[i]);
    return list;
}

static bool prepare(Exchange *exchange, const char *url, const struct curl_slist *headers)
{
    const S3Request *request = exchange->request;
    Transfer *transfer = exchange->transfer;
    const bool prepared =
        transfer_prepare(transfer, request->destination, url) && headers != NULL &&
        TRANSFER_SET(transfer, CURLOPT_HTTPHEADER, headers) &&
        TRANSFER_SET(transfer, CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1) &&
        TRANSFER_SET(transfer, CURLOPT_PATH_AS_IS, 1L) &&
        TRANSFER_SET(transfer, CURLOPT_LOW_SPEED_LIMIT, (long)MIN_DATA_RATE) &&
        TRANSFER_SET(transfer, CURLOPT_LOW_SPEED_TIME, (long)request->destination->timeout) &&
        TRANSFER_SET(transfer, CURLOPT_HEADERFUNCTION, on_header) &&
        TRANSFER_SET(transfer, CURLOPT_HEADERDATA, exchange) &&
        TRANSFER_SET(transfer, CURLOPT_WRITEFUNCTION, on_body) &&
        TRANSFER_SET(transfer, CURLOPT_WRITEDATA, exchange);

    if (!prepared || request->upload == NULL)
        return prepared;
    return TRANSFER_SET(transfer, CURLOPT_UPLOAD, 1L) &&
           TRANSFER_SET(transfer, CURLOPT_INFILESIZE_LARGE,
                        (curl_off_t)rope_size(request->upload)) &&
           TRANSFER_SET(transfer, CURLOPT_READFUNCTION, on_upload_wanted) &&
           TRANSFER_SET(transfer, CURLOPT_READDATA, exchange);
}

static void run(Exchange *exchange)
{
    const S3Request *request = exchange->request;
    const char *query = request->query != NULL ? request->query : "";
    g_autofree char *url = g_strconcat(request->destination->endpoint, exchange->path,
                                       query[0] != '\0' ? "?" : "", query, NULL);
    struct curl_slist *headers = signed_headers(exchange);

    if (prepare(exchange, url, headers)) {
        transfer_start(exchange->transfer);
        if (request->upload != NULL)
            rope_emit(request->upload, upload_chunk, exchange);
        exchange->chunk_size = 0;
        transfer_finish(exchange->transfer);
        exchange->response->status = (unsigned)exchange->transfer->status;
    }
    transfer_reset(exchange->transfer);
    curl_slist_free_all(headers);
}

/* `code` is S3's name for the error. */
static SendResult classify_status(unsigned status, const char *code)
{
    static const char *const transient[] = {"BadDigest", "IncompleteBody", "RequestTimeout", NULL};

    if (status == HTTP_OK)
        return SEND_DELIVERED;
    if (status == HTTP_TOO_LARGE || g_str_equal(code, "EntityTooLarge"))
        return SEND_TOO_LARGE;
    if (status == HTTP_TIMEOUT || status == HTTP_CONFLICT || status == HTTP_SERVER_ERROR ||
        g_strv_contains(transient, code))
        return SEND_DEFERRED;
    if (status == HTTP_TOO_MANY_REQUESTS || status > HTTP_NOT_IMPLEMENTED)
        return SEND_UNREACHABLE;
    /* A bucket does not look into an object, so any other refusal would meet every record. */
    return SEND_MISCONFIGURED;
}

/* A bucket in another region is told by a 301 or a 400, in a header or in the error's text. */
static void append_region(GString *reason, const Exchange *exchange, const S3Xml *error)
{
    const char *region = exchange->region != NULL ? exchange->region : s3_xml_text(error, "Region");
    const char *endpoint = s3_xml_text(error, "Endpoint");

    if (region[0] != '\0' && !g_str_equal(region, exchange->request->destination->region))
        g_string_append_printf(reason, " (the bucket needs region = %.40s, and its endpoint)",
                               region);
    if (endpoint[0] != '\0')
        g_string_append_printf(reason, " (the bucket is at endpoint = https://%.120s)", endpoint);
}

static void describe_status(const Exchange *exchange)
{
    S3Response *response = exchange->response;
    g_autoptr(S3Xml) error =
        response->status != HTTP_OK ? s3_xml_parse(response->body, "Error") : NULL;
    GString *reason = g_string_new(NULL);

    response->code = g_strndup(s3_xml_text(error, "Code"), MAX_CODE_LENGTH);
    response->result = classify_status(response->status, response->code);
    g_string_printf(reason, "HTTP %u%s%s", response->status, error != NULL ? " " : "",
                    response->code);
    if (response->result == SEND_MISCONFIGURED)
        append_region(reason, exchange, error);
    if (error != NULL)
        g_string_append_printf(reason, ": %.300s", s3_xml_text(error, "Message"));
    response->reason = g_string_free(reason, FALSE);
}

static void describe_failure(const Exchange *exchange)
{
    const Transfer *transfer = exchange->transfer;
    S3Response *response = exchange->response;

    response->status = HTTP_NO_RESPONSE;
    response->result = transfer_is_misconfigured(transfer) ? SEND_MISCONFIGURED : SEND_UNREACHABLE;
    response->code = g_strdup("");
    response->reason = g_strdup(
        exchange->fault != NULL ? exchange->fault : transfer_error(transfer, transfer->result));
}

static char *path_of(const S3Request *request, bool virtual_hosted)
{
    g_autofree char *key =
        g_uri_escape_string(request->key != NULL ? request->key : "", "/", FALSE);

    if (virtual_hosted)
        return g_strconcat("/", key, NULL);
    return g_strconcat("/", request->destination->host, request->key != NULL ? "/" : "", key, NULL);
}

static S3Response *try_once(Transfer *transfer, const S3Request *request, bool virtual_hosted,
                            Downloaded *downloaded)
{
    S3Response *response = g_new0(S3Response, 1);
    Exchange exchange = {.request = request,
                         .path = path_of(request, virtual_hosted),
                         .downloaded = downloaded,
                         .transfer = transfer,
                         .response = response};

    response->body = g_string_new(NULL);
    run(&exchange);
    /* A server that refuses an upload early may hang up, and its status counts all the same. */
    if (transfer->result == CURLE_OK || response->status > HTTP_OK)
        describe_status(&exchange);
    else
        describe_failure(&exchange);
    g_free(exchange.path);
    g_free(exchange.region);
    return response;
}

static S3Response *try_until_final(Transfer *transfer, const S3Request *request,
                                   bool virtual_hosted)
{
    Downloaded downloaded = {0};
    S3Response *response = NULL;
    unsigned tries = 0;

    do {
        s3_response_free(response);
        response = try_once(transfer, request, virtual_hosted, &downloaded);
    } while (!request->no_retry && transfer_await_retry(transfer, ++tries));
    g_free(downloaded.etag);
    return response;
}

/*
 * The name alone does not tell: the server at archive.example.com may well hold a bucket "archive".
 * But only a bucket's own host answers at its root with a listing of objects.
 */
static S3Response *ask_addressing(S3Client *client, const ConfigDestination *destination)
{
    g_autofree char *prefix =
        g_uri_escape_string(destination->path != NULL ? destination->path : "", NULL, FALSE);
    g_autofree char *query =
        g_strconcat("list-type=2&max-keys=1&prefix=", prefix, prefix[0] != '\0' ? "%2F" : "", NULL);
    const S3Request request = {.destination = destination, .query = query};
    g_autoptr(S3Response) response = try_until_final(client->transfer, &request, true);
    g_autoptr(S3Xml) listing = s3_xml_parse(response->body, "ListBucketResult");

    if (response->status == HTTP_NO_RESPONSE || response->result == SEND_DEFERRED ||
        response->result == SEND_UNREACHABLE)
        return g_steal_pointer(&response);
    client->virtual_hosted = listing != NULL;
    return NULL;
}

/* NULL on success; otherwise the failed response, which the caller owns. */
static S3Response *select_bucket(S3Client *client, const ConfigDestination *destination)
{
    g_autofree char *identity = destination_identity(destination);
    g_autofree char *own_host = g_strconcat(destination->host, ".", NULL);
    S3Response *failure = NULL;

    if (g_strcmp0(identity, client->bucket) == 0)
        return NULL;
    s3_disconnect(client);
    client->transfer = transfer_new(client->abandon);
    if (text_has_prefix(endpoint_host(destination), own_host))
        failure = ask_addressing(client, destination);
    if (failure == NULL)
        client->bucket = g_steal_pointer(&identity);
    return failure;
}

bool s3_select_bucket(S3Client *client, const ConfigDestination *destination, SendResult *failure,
                      GString *detail)
{
    g_autoptr(S3Response) response = select_bucket(client, destination);

    if (response == NULL)
        return true;
    *failure = response->result;
    g_string_assign(detail, response->reason);
    return false;
}

S3Response *s3_request(S3Client *client, const S3Request *request)
{
    S3Response *failure = select_bucket(client, request->destination);

    return failure != NULL ? failure
                           : try_until_final(client->transfer, request, client->virtual_hosted);
}

/* Reads the XML of S3's answers into a tree. */

enum {
    MAX_DEPTH = 8,
    /* A page of a listing has 1,000 versions of about ten elements each. */
    MAX_ELEMENTS = 100000
};

typedef struct {
    S3Xml *open[MAX_DEPTH + 1]; /* the first stands for the document */
    size_t depth;
    size_t count;
} Parser;

static S3Xml *element_new(const char *name)
{
    const S3Xml element = {g_strdup(name), g_string_new(NULL),
                           g_ptr_array_new_with_free_func((GDestroyNotify)s3_xml_free)};

    return g_memdup2(&element, sizeof element);
}

void s3_xml_free(S3Xml *element)
{
    if (element == NULL)
        return;
    g_free(element->name);
    g_string_free(element->text, TRUE);
    g_ptr_array_unref(element->children);
    g_free(element);
}

static void on_start(G_GNUC_UNUSED GMarkupParseContext *markup, const char *name,
                     G_GNUC_UNUSED const char **attributes, G_GNUC_UNUSED const char **values,
                     void *context, GError **error)
{
    Parser *parser = context;

    if (parser->depth == MAX_DEPTH || ++parser->count > MAX_ELEMENTS) {
        g_set_error_literal(error, G_MARKUP_ERROR, G_MARKUP_ERROR_PARSE, "past a limit");
        return;
    }
    S3Xml *element = element_new(name);

    g_ptr_array_add(parser->open[parser->depth]->children, element);
    parser->open[++parser->depth] = element;
}

static void on_end(G_GNUC_UNUSED GMarkupParseContext *markup, G_GNUC_UNUSED const char *name,
                   void *context, G_GNUC_UNUSED GError **error)
{
    Parser *parser = context;

    parser->depth--;
}

static void on_text(G_GNUC_UNUSED GMarkupParseContext *markup, const char *text, gsize size,
                    void *context, G_GNUC_UNUSED GError **error)
{
    const Parser *parser = context;

    g_string_append_len(parser->open[parser->depth]->text, text, (gssize)size);
}

S3Xml *s3_xml_parse(const GString *text, const char *root_name)
{
    static const GMarkupParser callbacks = {
        .start_element = on_start, .end_element = on_end, .text = on_text};
    g_autoptr(S3Xml) document = element_new("");
    Parser parser = {.open = {document}};
    g_autoptr(GMarkupParseContext) markup =
        g_markup_parse_context_new(&callbacks, G_MARKUP_TREAT_CDATA_AS_TEXT, &parser, NULL);

    if (!g_markup_parse_context_parse(markup, text->str, (gssize)text->len, NULL) ||
        !g_markup_parse_context_end_parse(markup, NULL) || document->children->len != 1)
        return NULL;
    const S3Xml *root = document->children->pdata[0];

    return strcmp(root->name, root_name) == 0 ? g_ptr_array_steal_index(document->children, 0)
                                              : NULL;
}

const char *s3_xml_text(const S3Xml *parent, const char *name)
{
    for (guint i = 0; parent != NULL && i < parent->children->len; i++) {
        const S3Xml *child = parent->children->pdata[i];

        if (strcmp(child->name, name) == 0)
            return child->text->str;
    }
    return "";
}
