/*
 * One signed request to a bucket, addressed by path. Redirects are not followed, and the keys are
 * those of the configuration: nothing is taken from the environment or from a metadata service.
 */
#ifndef TRANSPORT_S3_REQUEST_H
#define TRANSPORT_S3_REQUEST_H

#include "transport/transfer.h"
#include "transport/transport.h"

enum {
    HTTP_NO_RESPONSE = 0,
    HTTP_OK = 200,
    HTTP_FORBIDDEN = 403,
    HTTP_PRECONDITION_FAILED = 412
};

/* Keeps a connection open between requests. Starts zeroed, but for `abandon`. */
typedef struct {
    const int *abandon;
    Transfer *transfer;
    char *locking_bucket; /* the last destination whose bucket was found to lock, or NULL */
} S3Client;

void s3_disconnect(S3Client *client);

/* All members are borrowed, and all but the first may be NULL. */
typedef struct {
    const ConfigDestination *destination;
    const char *key;            /* of the object; NULL for the bucket */
    const char *query;          /* escaped, sorted by name, each with its "=" */
    const char *const *headers; /* each "name:value" with the name in lower case, then NULL */
    const Rope *upload;         /* makes it a PUT, and is streamed; otherwise it is a GET */
    RopeSink download;          /* gets the body of a 200, in place of S3Response.body */
    void *context;
} S3Request;

typedef struct {
    unsigned status;
    bool has_etag;
    GString *body;
    SendResult result; /* SEND_DELIVERED for a 200; otherwise what the failure means */
    char *reason;      /* for people; may hold any text from the server */
} S3Response;

/* The caller owns the result, which is never NULL. */
S3Response *s3_request(S3Client *client, const S3Request *request);
void s3_response_free(S3Response *response);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(S3Response, s3_response_free)

#endif
