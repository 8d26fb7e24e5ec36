/* What we do with an S3 bucket: store records, list them and read them back. */
#ifndef TRANSPORT_S3_H
#define TRANSPORT_S3_H

#include "transport/s3-request.h"

/* Delivery to an S3 bucket. docs/journaling.md gives the names of the objects. */

/* Below the destination's prefix, an object's name starts with its day, or with this and its day.
 */
#define S3_MANIFESTS "manifests/"
#define S3_DAY_FORMAT "%Y/%m/%d/"

/* The destination's prefix followed by `name`. The caller frees the result. */
char *s3_key(const ConfigDestination *destination, const char *name);

/* The Content-MD5 header of an upload, for S3Request.headers. The caller frees the result. */
char *s3_md5_header(const Rope *content);

/* Makes a request only to learn about the bucket, or if it was down when last tried. */
bool s3_connect(S3Client *client, const ConfigDestination *destination, Receipt *failure);

/* Never replaces an object, and stores no second one for the same bytes. */
SendResult s3_send(S3Client *client, const Outgoing *outgoing, GString *detail);

/*
 * Offers `outgoing` as s3_send would, but with a digest that does not match, so that the server
 * checks our rights and stores nothing. SEND_DELIVERED if it had no other objection; then
 * `detail` is empty, or has the key if the server ignored the digest and stored the object.
 */
SendResult s3_probe_put(S3Client *client, const Outgoing *outgoing, GString *detail);

typedef enum {
    BUCKET_LOCKS,
    BUCKET_CANNOT_LOCK,
    BUCKET_LOCK_HIDDEN, /* the keys may not ask, or are wrong */
    BUCKET_UNAVAILABLE,
} BucketLock;

/* Asks whether the bucket has Object Lock. For BUCKET_UNAVAILABLE, `failure` says what that means.
 */
BucketLock s3_ask_lock(S3Client *client, const ConfigDestination *destination, SendResult *failure,
                       GString *detail);

/*
 * Lists every version of a bucket's objects, a page at a time, and reads them. A server that has no
 * listing of versions is asked for its objects.
 */

/* A version of an object, or a delete marker. It owns its strings. */
typedef struct {
    char *key;
    char *id;       /* "null" in a bucket without versions; empty on a server without them */
    char *modified; /* as the server writes it */
    char *etag;
    uint64_t size;
    bool is_latest;
    bool is_delete_marker;
} S3Version;

/* Where a listing stands. It owns its strings; only `prefix` must be set at the start. */
typedef struct {
    char *prefix;
    char *key_marker;      /* the listing goes on after this key, or this version of it */
    char *version_marker;  /* in a listing of objects, the continuation token */
    bool without_versions; /* the server has proved to list only objects */
    bool ended;
} S3Listing;

void s3_listing_clear(S3Listing *listing);
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(S3Listing, s3_listing_clear)

/*
 * The next page, an array of S3Version that the caller owns. Otherwise NULL, with what the failure
 * means in `failure` and its cause in `detail`.
 */
GPtrArray *s3_list_page(S3Client *client, const ConfigDestination *destination, S3Listing *listing,
                        SendResult *failure, GString *detail);

/* The part of s3_list_page that reads the answer, and moves the listing on. NULL if it is bad. */
GPtrArray *s3_read_page(const GString *xml, S3Listing *listing);

typedef enum {
    DOWNLOAD_WHOLE,
    DOWNLOAD_ARCHIVED, /* see S3_ARCHIVED */
    DOWNLOAD_FAILED,
    DOWNLOAD_UNREACHABLE, /* no other object could be had either */
} S3Download;

/* Gives `sink` the version's bytes, and no more than were listed. */
S3Download s3_get_version(S3Client *client, const ConfigDestination *destination,
                          const S3Version *version, RopeSink sink, void *context, GString *detail);

#endif
