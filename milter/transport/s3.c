/* See s3.h. */
#include "transport/s3.h"

#include <nettle/md5.h>
#include <nettle/sha2.h>
#include <string.h>

#include "config/destination.h"
#include "transport/s3-xml.h"
#include "util/checksum.h"
#include "util/utc.h"

#define CANNOT_LOCK "the bucket cannot lock objects, which retain needs: it must have Object Lock"

enum {
    DAY = 24 * 3600,
    YEAR = 365 * DAY,
    /* Bytes of the SHA-256 that set a second object's name apart from the first's. */
    NAME_DIGEST_SIZE = 8
};

char *s3_key(const ConfigDestination *destination, const char *name)
{
    return destination->path != NULL ? g_strconcat(destination->path, "/", name, NULL)
                                     : g_strdup(name);
}

static bool is_about_object_lock(const S3Response *response)
{
    return response->result == SEND_MISCONFIGURED && response->status != HTTP_FORBIDDEN &&
           (strcasestr(response->reason, "ObjectLockConfiguration") != NULL ||
            strcasestr(response->reason, "Object Lock Configuration") != NULL ||
            strstr(response->reason, "NotImplemented") != NULL);
}

BucketLock s3_ask_lock(S3Client *client, const ConfigDestination *destination, SendResult *failure,
                       GString *detail)
{
    const S3Request request = {.destination = destination, .query = "object-lock="};
    g_autoptr(S3Response) response = s3_request(client, &request);
    g_autoptr(XmlElement) lock = xml_parse(response->body, "ObjectLockConfiguration");

    *failure = response->result == SEND_MISCONFIGURED ? SEND_MISCONFIGURED : SEND_UNREACHABLE;
    g_string_assign(detail, response->reason);
    if (response->status == HTTP_OK && g_str_equal(xml_text(lock, "ObjectLockEnabled"), "Enabled"))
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
    g_autofree char *identity = destination_identity(destination);

    if (g_strcmp0(identity, client->locking_bucket) == 0)
        return true;
    const BucketLock lock = s3_ask_lock(client, destination, failure, detail);

    if (lock == BUCKET_CANNOT_LOCK || lock == BUCKET_UNAVAILABLE)
        return false;
    g_free(client->locking_bucket);
    client->locking_bucket = g_steal_pointer(&identity);
    return true;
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

static bool add_to_md5(const uint8_t *data, size_t size, void *context)
{
    md5_update(context, size, data);
    return true;
}

static char *md5_header(const Rope *content)
{
    struct md5_ctx state;
    uint8_t digest[MD5_DIGEST_SIZE];

    md5_init(&state);
    rope_emit(content, add_to_md5, &state);
    md5_digest(&state, sizeof digest, digest);
    g_autofree char *base64 = g_base64_encode(digest, sizeof digest);

    return g_strconcat("content-md5:", base64, NULL);
}

/* Years of 365.25 days can end up to 18 hours before calendar years do, hence the extra day. */
static char *retain_until_header(uint32_t retain)
{
    const int64_t until = utc_now() + retain + (retain >= YEAR ? DAY : 1);

    return utc_format(until, "x-amz-object-lock-retain-until-date:" UTC_ISO_8601);
}

static S3Response *put_object(S3Client *client, const Outgoing *outgoing, const char *key)
{
    const ConfigDestination *to = outgoing->destination;
    g_autofree char *md5 = md5_header(outgoing->content);
    g_autofree char *until = to->retain > 0 ? retain_until_header(to->retain) : NULL;
    const char *mode = to->lock == LOCK_GOVERNANCE ? "x-amz-object-lock-mode:GOVERNANCE"
                                                   : "x-amz-object-lock-mode:COMPLIANCE";
    /* Without a date, the list ends before the mode. */
    const char *const headers[] = {
        md5, "content-type:message/rfc822", "if-none-match:*", until, mode, NULL};
    const S3Request request = {
        .destination = to, .key = key, .headers = headers, .upload = outgoing->content};

    return s3_request(client, &request);
}

typedef struct {
    struct sha256_ctx state;
    uint64_t allowed; /* bytes, past which the object cannot be ours */
    bool too_long;
} Comparison;

static bool add_to_comparison(const uint8_t *data, size_t size, void *context)
{
    Comparison *comparison = context;

    comparison->too_long = size > comparison->allowed;
    comparison->allowed -= MIN(size, comparison->allowed);
    sha256_update(&comparison->state, size, data);
    return !comparison->too_long;
}

/* The object is read back, since its ETag is no digest in a bucket that encrypts. */
static SendResult compare_stored(S3Client *client, const Outgoing *outgoing, const char *key,
                                 GString *detail)
{
    Comparison comparison = {.allowed = rope_size(outgoing->content)};
    const S3Request request = {.destination = outgoing->destination,
                               .key = key,
                               .download = add_to_comparison,
                               .context = &comparison};
    uint8_t stored[SHA256_SIZE];
    uint8_t ours[SHA256_SIZE];

    sha256_init(&comparison.state);
    g_autoptr(S3Response) response = s3_request(client, &request);

    if (response->status != HTTP_OK && !comparison.too_long) {
        g_string_printf(detail, "%s exists, and cannot be read back: %s", key, response->reason);
        return SEND_DEFERRED;
    }
    sha256_digest(&comparison.state, sizeof stored, stored);
    checksum_sha256_rope(outgoing->content, ours);
    const bool same = memcmp(stored, ours, sizeof ours) == 0;

    g_string_printf(detail, "%s %s", key, same ? "was already stored" : "holds other bytes");
    return same ? SEND_DELIVERED : SEND_REFUSED;
}

/* SEND_REFUSED means that other bytes have the name. */
static SendResult store_as(S3Client *client, const Outgoing *outgoing, const char *suffix,
                           GString *detail)
{
    g_autofree char *key = key_for(outgoing, suffix);
    g_autoptr(S3Response) response = put_object(client, outgoing, key);

    if (response->status == HTTP_PRECONDITION_FAILED)
        return compare_stored(client, outgoing, key, detail);
    /* A web server or a proxy at the endpoint can say 200 and store nothing. */
    if (response->status == HTTP_OK && !response->has_etag) {
        g_string_assign(detail, "the server's answer has no ETag: the endpoint is not S3");
        return SEND_MISCONFIGURED;
    }
    if (outgoing->destination->retain > 0 && is_about_object_lock(response))
        g_string_printf(detail, CANNOT_LOCK " (%s)", response->reason);
    else
        g_string_assign(detail, response->status == HTTP_OK ? key : response->reason);
    return response->result;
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

SendResult s3_send(S3Client *client, const Outgoing *outgoing, GString *detail)
{
    SendResult result;

    if (outgoing->destination->retain > 0 &&
        !check_lock(client, outgoing->destination, &result, detail))
        return result;
    result = store_under_free_name(client, outgoing, detail);
    /* The next try may have other keys, or meet another server. */
    if (send_result_pauses(result))
        s3_disconnect(client);
    return result;
}
