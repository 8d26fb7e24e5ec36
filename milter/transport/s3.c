/* See s3.h. */
#include "transport/s3.h"

#include <string.h>

#include "util/checksum.h"
#include "util/utc.h"

/* Delivery to an S3 bucket. */

#define CANNOT_LOCK "the bucket cannot lock objects, which retain needs: it must have Object Lock"

enum {
    /* Servers refuse a lock that ends in the past, by a clock that may be ahead of ours. */
    MIN_LOCK_SECONDS = 24 * 3600,
    /* Bytes of the SHA-256 that set a second object's name apart from the first's. */
    NAME_DIGEST_SIZE = 8
};

char *s3_key(const ConfigDestination *destination, const char *name)
{
    return destination->path != NULL ? g_strconcat(destination->path, "/", name, NULL)
                                     : g_strdup(name);
}

static bool is_not_implemented(const S3Response *response)
{
    return response->status == HTTP_NOT_IMPLEMENTED ||
           g_str_equal(response->code, "NotImplemented");
}

static bool is_about_object_lock(const S3Response *response)
{
    return response->result == SEND_MISCONFIGURED && response->status != HTTP_FORBIDDEN &&
           (strcasestr(response->reason, "ObjectLockConfiguration") != NULL ||
            strcasestr(response->reason, "Object Lock Configuration") != NULL ||
            is_not_implemented(response));
}

BucketLock s3_ask_lock(S3Client *client, const ConfigDestination *destination, SendResult *failure,
                       GString *detail)
{
    const S3Request request = {.destination = destination, .query = "object-lock="};
    g_autoptr(S3Response) response = s3_request(client, &request);
    g_autoptr(S3Xml) lock = s3_xml_parse(response->body, "ObjectLockConfiguration");

    *failure = response->result == SEND_MISCONFIGURED ? SEND_MISCONFIGURED : SEND_UNREACHABLE;
    g_string_assign(detail, response->reason);
    if (response->status == HTTP_OK &&
        g_str_equal(s3_xml_text(lock, "ObjectLockEnabled"), "Enabled"))
        return BUCKET_LOCKS;
    if (response->status == HTTP_OK || is_about_object_lock(response)) {
        g_string_assign(detail, CANNOT_LOCK);
        *failure = SEND_MISCONFIGURED;
        return BUCKET_CANNOT_LOCK;
    }
    return response->status == HTTP_FORBIDDEN ? BUCKET_LOCK_HIDDEN : BUCKET_UNAVAILABLE;
}

/* A server without Object Lock may ignore the headers that ask for it, so it is asked first. */
static bool check_lock(S3Client *client, const ConfigDestination *destination, SendResult *failure,
                       GString *detail)
{
    if (client->lock_checked || !retention_is_set(&destination->retention))
        return true;
    const BucketLock lock = s3_ask_lock(client, destination, failure, detail);

    client->lock_checked = lock == BUCKET_LOCKS || lock == BUCKET_LOCK_HIDDEN;
    return client->lock_checked;
}

/* `suffix` goes before the extension. */
static char *key_for(const Outgoing *outgoing, const char *suffix)
{
    g_autofree char *day = utc_format(outgoing->time, S3_DAY_FORMAT);
    g_autofree char *node =
        g_ascii_strdown(outgoing->node != NULL ? outgoing->node : outgoing->hostname, -1);
    g_autofree char *name = g_strconcat(outgoing->is_manifest ? S3_MANIFESTS : "", day,
                                        g_strcanon(node, G_CSET_a_2_z G_CSET_DIGITS ".-", '_'), "/",
                                        outgoing->id, suffix, ".eml", NULL);

    return s3_key(outgoing->destination, name);
}

char *s3_md5_header(const Rope *content)
{
    uint8_t digest[MD5_SIZE];

    checksum_md5_rope(content, digest);
    g_autofree char *base64 = g_base64_encode(digest, sizeof digest);

    return g_strconcat("content-md5:", base64, NULL);
}

/* One PUT. A server that refuses If-None-Match has stored nothing, and is asked again without. */
static S3Response *put_object(S3Client *client, const Outgoing *outgoing, const char *key,
                              const char *md5_header)
{
    const ConfigDestination *to = outgoing->destination;
    const int64_t until =
        MAX(retention_end(&to->retention, outgoing->time), utc_now() + MIN_LOCK_SECONDS);
    g_autofree char *until_header =
        retention_is_set(&to->retention)
            ? utc_format(until, "x-amz-object-lock-retain-until-date:" UTC_ISO_8601)
            : NULL;
    const char *mode = to->lock == LOCK_GOVERNANCE ? "x-amz-object-lock-mode:GOVERNANCE"
                                                   : "x-amz-object-lock-mode:COMPLIANCE";
    /* Without a date, the list ends before the mode. */
    const char *const headers[] = {"if-none-match:*", md5_header, "content-type:message/rfc822",
                                   until_header,      mode,       NULL};
    S3Request request = {.destination = to,
                         .key = key,
                         .headers = headers,
                         .upload = outgoing->content,
                         .no_retry = true};

    if (!client->unconditional) {
        g_autoptr(S3Response) response = s3_request(client, &request);

        if (!is_not_implemented(response))
            return g_steal_pointer(&response);
        client->unconditional = true;
    }
    request.headers = headers + 1;
    return s3_request(client, &request);
}

static SendResult describe_put(const Outgoing *outgoing, const char *key,
                               const S3Response *response, GString *detail)
{
    /* A web server or a proxy at the endpoint can say 200 and store nothing. */
    if (response->status == HTTP_OK && response->etag == NULL) {
        g_string_assign(detail, "the server's answer has no ETag: the endpoint is not S3");
        return SEND_MISCONFIGURED;
    }
    if (retention_is_set(&outgoing->destination->retention) && is_about_object_lock(response))
        g_string_printf(detail, CANNOT_LOCK " (%s)", response->reason);
    else
        g_string_assign(detail, response->status == HTTP_OK ? key : response->reason);
    return response->result;
}

SendResult s3_probe_put(S3Client *client, const Outgoing *outgoing, GString *detail)
{
    g_autofree char *key = key_for(outgoing, "");
    g_autoptr(S3Response) response = NULL;
    unsigned tries = 0;

    do {
        s3_response_free(response);
        response = put_object(client, outgoing, key, "content-md5:AAAAAAAAAAAAAAAAAAAAAA==");
    } while (transfer_await_retry(client->transfer, ++tries));
    if (g_str_has_suffix(response->code, "Digest") ||
        response->status == HTTP_PRECONDITION_FAILED) {
        g_string_truncate(detail, 0);
        return SEND_DELIVERED;
    }
    return describe_put(outgoing, key, response, detail);
}

typedef struct {
    Sha256 state;
    uint64_t allowed; /* bytes, past which the object cannot be ours */
    bool too_long;
} Comparison;

static bool add_to_comparison(const uint8_t *data, size_t size, void *context)
{
    Comparison *comparison = context;

    comparison->too_long = size > comparison->allowed;
    comparison->allowed -= MIN(size, comparison->allowed);
    checksum_add(&comparison->state, data, size);
    return !comparison->too_long;
}

/*
 * True if an object has the name: then `result` says whether its bytes are ours. It is read back,
 * since its ETag is no digest in a bucket that encrypts. Otherwise `result` is that of the GET.
 */
static bool find_stored(S3Client *client, const Outgoing *outgoing, const char *key,
                        SendResult *result, GString *detail)
{
    Comparison comparison = {.allowed = rope_size(outgoing->content)};
    const S3Request request = {.destination = outgoing->destination,
                               .key = key,
                               .download = add_to_comparison,
                               .context = &comparison};
    uint8_t stored[SHA256_SIZE];
    uint8_t ours[SHA256_SIZE];

    checksum_begin(&comparison.state);
    g_autoptr(S3Response) response = s3_request(client, &request);

    if (response->status != HTTP_OK && !comparison.too_long) {
        g_string_assign(detail, response->reason);
        *result = g_str_equal(response->code, S3_ARCHIVED) ? SEND_DEFERRED : response->result;
        return false;
    }
    checksum_end(&comparison.state, stored);
    checksum_sha256_rope(outgoing->content, ours);
    const bool same = !comparison.too_long && memcmp(stored, ours, sizeof ours) == 0;

    g_string_printf(detail, "%s %s", key, same ? "was already stored" : "holds other bytes");
    *result = same ? SEND_DELIVERED : SEND_REFUSED;
    return true;
}

/* After a 412, which says that the name is taken. */
static SendResult compare_with_stored(S3Client *client, const Outgoing *outgoing, const char *key,
                                      GString *detail)
{
    g_autoptr(GString) found = g_string_new(NULL);
    SendResult result;

    if (find_stored(client, outgoing, key, &result, found)) {
        g_string_assign(detail, found->str);
        return result;
    }
    g_string_printf(detail, "%s exists, and cannot be read back: %s", key, found->str);
    return SEND_DEFERRED;
}

/*
 * Some servers refuse If-None-Match, and others ignore it without a sign. So whenever an earlier
 * try may have stored the object, we look before we put. SEND_REFUSED means that other bytes have
 * the name.
 */
static SendResult store_as(S3Client *client, const Outgoing *outgoing, const char *suffix,
                           GString *detail)
{
    g_autofree char *key = key_for(outgoing, suffix);
    g_autofree char *md5_header = s3_md5_header(outgoing->content);

    for (unsigned tries = 1;; tries++) {
        SendResult result;

        if (!outgoing->is_new || tries > 1) {
            if (find_stored(client, outgoing, key, &result, detail))
                return result;
            /* A 404 frees the way. So does a 403, since keys that can only write must deliver. */
            if (result != SEND_MISCONFIGURED)
                return result;
        }
        g_autoptr(S3Response) response = put_object(client, outgoing, key, md5_header);

        if (response->status == HTTP_PRECONDITION_FAILED)
            return compare_with_stored(client, outgoing, key, detail);
        if (!transfer_await_retry(client->transfer, tries))
            return describe_put(outgoing, key, response, detail);
    }
}

/* A new key or release changes the bytes between two tries, and a manifest lists the later ones. */
static SendResult store_under_free_name(S3Client *client, const Outgoing *outgoing, GString *detail)
{
    const SendResult result = store_as(client, outgoing, "", detail);
    uint8_t digest[SHA256_SIZE];

    if (result != SEND_REFUSED)
        return result;
    checksum_sha256_rope(outgoing->content, digest);
    g_autofree char *digits = checksum_hex(digest, NAME_DIGEST_SIZE);
    g_autofree char *suffix = g_strconcat(".", digits, NULL);

    return store_as(client, outgoing, suffix, detail);
}

bool s3_connect(S3Client *client, const ConfigDestination *destination, Receipt *failure)
{
    const S3Request probe = {.destination = destination, .query = "object-lock="};
    g_autoptr(S3Response) response = client->was_down ? s3_request(client, &probe) : NULL;

    /* Any answer will do, since the keys may have no right to ask. */
    if (response != NULL && response->status == HTTP_NO_RESPONSE) {
        failure->result = response->result;
        g_string_assign(failure->detail, response->reason);
        s3_disconnect(client);
        return false;
    }
    SendResult result;

    if (s3_select_bucket(client, destination, &result, failure->detail) &&
        check_lock(client, destination, &result, failure->detail))
        return true;
    failure->result = result;
    return false;
}

SendResult s3_send(S3Client *client, const Outgoing *outgoing, GString *detail)
{
    SendResult result;

    if (!s3_select_bucket(client, outgoing->destination, &result, detail) ||
        !check_lock(client, outgoing->destination, &result, detail))
        return result;
    result = store_under_free_name(client, outgoing, detail);
    /* The next try may have other keys, or meet another server. */
    if (send_result_pauses(result))
        s3_disconnect(client);
    client->was_down = result == SEND_UNREACHABLE;
    return result;
}

/* Lists every version of a bucket's objects, a page at a time, and reads them. */

void s3_listing_clear(S3Listing *listing)
{
    g_free(listing->prefix);
    g_free(listing->key_marker);
    g_free(listing->version_marker);
}

static void version_free(void *item)
{
    S3Version *version = item;

    g_free(version->key);
    g_free(version->id);
    g_free(version->modified);
    g_free(version->etag);
    g_free(version);
}

/* NULL for a malformed key. Keys are asked for escaped, since XML cannot hold all characters. */
static char *read_key(const S3Xml *page, const char *text)
{
    g_autofree char *key = g_strdup(text);

    if (!g_str_equal(s3_xml_text(page, "EncodingType"), "url"))
        return g_steal_pointer(&key);
    return g_uri_unescape_string(g_strdelimit(key, "+", ' '), NULL);
}

static bool add_version(GPtrArray *versions, const S3Xml *page, const S3Xml *element)
{
    S3Version *version = g_new0(S3Version, 1);

    g_ptr_array_add(versions, version);
    version->key = read_key(page, s3_xml_text(element, "Key"));
    version->id = g_strdup(s3_xml_text(element, "VersionId"));
    version->modified = g_strdup(s3_xml_text(element, "LastModified"));
    version->etag = g_strdup(s3_xml_text(element, "ETag"));
    version->is_latest = g_str_equal(element->name, "Contents") ||
                         g_str_equal(s3_xml_text(element, "IsLatest"), "true");
    version->is_delete_marker = g_str_equal(element->name, "DeleteMarker");
    return version->key != NULL && version->key[0] != '\0' &&
           (version->is_delete_marker ||
            g_ascii_string_to_unsigned(s3_xml_text(element, "Size"), 10, 0, G_MAXINT64,
                                       &version->size, NULL));
}

/* AWS escapes the marker as it does the keys, and Ceph does not. The page's last key tells which.
 */
static char *read_key_marker(const S3Xml *page, const GPtrArray *versions)
{
    const char *text = s3_xml_text(page, "NextKeyMarker");
    const char *last = "";

    for (guint i = 0; i < versions->len; i++) {
        const S3Version *version = versions->pdata[i];

        if (strcmp(version->key, last) > 0)
            last = version->key;
    }
    return g_str_equal(text, last) ? g_strdup(text) : read_key(page, text);
}

/* False if the next page would be this one again, or if it is not said whether one follows. */
static bool advance(S3Listing *listing, const S3Xml *page, const GPtrArray *versions)
{
    const char *truncated = s3_xml_text(page, "IsTruncated");

    listing->ended = g_str_equal(truncated, "false");
    if (!g_str_equal(truncated, "true"))
        return listing->ended;
    const char *version = s3_xml_text(page, listing->without_versions ? "NextContinuationToken"
                                                                      : "NextVersionIdMarker");
    g_autofree char *key =
        listing->without_versions ? g_strdup("") : read_key_marker(page, versions);
    const char *position = listing->without_versions ? version : key;

    if (position == NULL || position[0] == '\0')
        return false;
    if (g_strcmp0(key, listing->key_marker) == 0 &&
        g_strcmp0(version, listing->version_marker) == 0)
        return false;
    g_free(listing->key_marker);
    g_free(listing->version_marker);
    listing->key_marker = g_steal_pointer(&key);
    listing->version_marker = g_strdup(version);
    return true;
}

GPtrArray *s3_read_page(const GString *xml, S3Listing *listing)
{
    static const char *const items[] = {"Version", "DeleteMarker", "Contents", NULL};
    g_autoptr(S3Xml) page =
        s3_xml_parse(xml, listing->without_versions ? "ListBucketResult" : "ListVersionsResult");
    g_autoptr(GPtrArray) versions = g_ptr_array_new_with_free_func(version_free);

    if (page == NULL)
        return NULL;
    for (guint i = 0; i < page->children->len; i++) {
        const S3Xml *element = page->children->pdata[i];

        if (g_strv_contains(items, element->name) && !add_version(versions, page, element))
            return NULL;
    }
    return advance(listing, page, versions) ? g_steal_pointer(&versions) : NULL;
}

static void add_parameter(GString *query, const char *name, const char *value)
{
    if (value == NULL || value[0] == '\0')
        return;
    g_string_append_printf(query, "%s%s=", query->len > 0 ? "&" : "", name);
    g_string_append_uri_escaped(query, value, NULL, FALSE);
}

static S3Response *ask_for_page(S3Client *client, const ConfigDestination *destination,
                                const S3Listing *listing)
{
    g_autoptr(GString) query = g_string_new(NULL);

    if (listing->without_versions) {
        add_parameter(query, "continuation-token", listing->version_marker);
        add_parameter(query, "encoding-type", "url");
        add_parameter(query, "list-type", "2");
        add_parameter(query, "prefix", listing->prefix);
        add_parameter(query, "start-after", listing->key_marker);
    } else {
        add_parameter(query, "encoding-type", "url");
        add_parameter(query, "key-marker", listing->key_marker);
        add_parameter(query, "prefix", listing->prefix);
        add_parameter(query, "version-id-marker", listing->version_marker);
        g_string_append(query, "&versions=");
    }
    return s3_request(client, &(S3Request){.destination = destination, .query = query->str});
}

/* A 403 does not count: there the versions exist, and hidden ones would be missed in silence. */
static bool lacks_versions(const S3Response *response)
{
    g_autoptr(S3Xml) objects = NULL;

    if (response->status == HTTP_NOT_IMPLEMENTED || response->status == HTTP_METHOD_NOT_ALLOWED)
        return true;
    if (response->status == HTTP_BAD_REQUEST)
        return response->result == SEND_MISCONFIGURED;
    /* A server that ignores the parameter lists its objects. */
    objects = s3_xml_parse(response->body, "ListBucketResult");
    return objects != NULL;
}

GPtrArray *s3_list_page(S3Client *client, const ConfigDestination *destination, S3Listing *listing,
                        SendResult *failure, GString *detail)
{
    g_autoptr(S3Response) response = ask_for_page(client, destination, listing);
    const bool on_first_page = listing->version_marker == NULL;

    if (on_first_page && !listing->without_versions && lacks_versions(response)) {
        listing->without_versions = true;
        s3_response_free(response);
        response = ask_for_page(client, destination, listing);
    }
    const bool answered = response->status == HTTP_OK;

    *failure = answered ? SEND_MISCONFIGURED : response->result;
    g_string_assign(detail, answered ? "the server's answer is not a listing" : response->reason);
    return answered ? s3_read_page(response->body, listing) : NULL;
}

typedef struct {
    RopeSink sink;
    void *context;
    uint64_t missing; /* bytes */
    bool too_long;
} Download;

static bool take_chunk(const uint8_t *data, size_t size, void *context)
{
    Download *download = context;

    download->too_long = size > download->missing;
    download->missing -= MIN(size, download->missing);
    return !download->too_long && download->sink(data, size, download->context);
}

S3Download s3_get_version(S3Client *client, const ConfigDestination *destination,
                          const S3Version *version, RopeSink sink, void *context, GString *detail)
{
    g_autoptr(GString) query = g_string_new(NULL);
    Download download = {.sink = sink, .context = context, .missing = version->size};

    add_parameter(query, "versionId", version->id);
    const S3Request request = {.destination = destination,
                               .key = version->key,
                               .query = query->str,
                               .download = take_chunk,
                               .context = &download};
    g_autoptr(S3Response) response = s3_request(client, &request);

    if (download.too_long || (response->status == HTTP_OK && download.missing > 0)) {
        g_string_assign(detail, "its size is not the one in the listing");
        return DOWNLOAD_FAILED;
    }
    g_string_assign(detail, response->reason);
    if (response->status == HTTP_OK)
        return DOWNLOAD_WHOLE;
    if (g_str_equal(response->code, S3_ARCHIVED))
        return DOWNLOAD_ARCHIVED;
    return response->result == SEND_UNREACHABLE ? DOWNLOAD_UNREACHABLE : DOWNLOAD_FAILED;
}
