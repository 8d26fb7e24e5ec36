/* Delivery to an S3 bucket. docs/storage.md gives the names of the objects. */
#ifndef TRANSPORT_S3_H
#define TRANSPORT_S3_H

#include "transport/s3-request.h"

/* Below the destination's prefix, an object's name starts with its day, or with this and its day.
 */
#define S3_MANIFESTS "manifests/"
#define S3_DAY_FORMAT "%Y/%m/%d/"

/* The destination's prefix followed by `name`. The caller frees the result. */
char *s3_key(const ConfigDestination *destination, const char *name);

/* The Content-MD5 header of an upload, for S3Request.headers. The caller frees the result. */
char *s3_md5_header(const Rope *content);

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

#endif
