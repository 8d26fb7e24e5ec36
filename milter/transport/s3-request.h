/*
 * One signed request to a bucket, repeated after a routine failure. Redirects are not followed, and
 * the keys are those of the configuration: nothing is taken from the environment or from a metadata
 * service.
 */
#ifndef TRANSPORT_S3_REQUEST_H
#define TRANSPORT_S3_REQUEST_H

#include <glib.h>
#include <stdbool.h>

#include "transport/transfer.h"
#include "transport/transport.h"

/* The error for an object in an archival storage class, which must be restored to be read. */
#define S3_ARCHIVED "InvalidObjectState"

/* Keeps a connection open between requests. Starts zeroed, but for `abandon`. */
typedef struct {
    const int *abandon;
    Transfer *transfer;
    bool was_down; /* at the last s3_send */

    char *bucket;        /* the identity of the destination that the rest was learnt of, or NULL */
    bool virtual_hosted; /* the endpoint is the bucket's own host, so that no path names it */
    bool lock_checked;
    bool unconditional; /* the server refuses If-None-Match */
} S3Client;

void s3_disconnect(S3Client *client);
/*
 * Learns how the destination's bucket is addressed, unless the client knows; s3_request does this
 * itself. Otherwise false, with what the failure means in `failure` and its cause in `detail`.
 */
bool s3_select_bucket(S3Client *client, const ConfigDestination *destination, SendResult *failure,
                      GString *detail);

/* All members are borrowed, and all but the first may be NULL. */
typedef struct {
    const ConfigDestination *destination;
    const char *key;            /* of the object; NULL for the bucket */
    const char *query;          /* escaped, sorted by name, each with its "=" */
    const char *const *headers; /* each "name:value" with the name in lower case, then NULL */
    const Rope *upload;         /* makes it a PUT, and is streamed; otherwise it is a GET */
    RopeSink download;          /* gets the body of a 200, in place of S3Response.body */
    void *context;
    bool no_retry; /* a blind repeat could do harm, so the caller makes its own */
} S3Request;

typedef struct {
    unsigned status;
    char *etag; /* or NULL */
    char *code; /* S3's name for the error, such as AccessDenied; empty if there is none */
    GString *body;
    SendResult result; /* SEND_DELIVERED for a 200; otherwise what the failure means */
    char *reason;      /* for people; may hold any text from the server */
} S3Response;

/* The caller owns the result, which is never NULL. */
S3Response *s3_request(S3Client *client, const S3Request *request);
void s3_response_free(S3Response *response);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(S3Response, s3_response_free)

/* Reads the XML of S3's answers into a tree. */

typedef struct {
    char *name;
    GString *text;
    GPtrArray *children; /* of S3Xml */
} S3Xml;

/* The root, or NULL if `text` is malformed or its root has another name. The caller owns it. */
S3Xml *s3_xml_parse(const GString *text, const char *root_name);
void s3_xml_free(S3Xml *element);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(S3Xml, s3_xml_free)

/* The text of the first child of that name, borrowed; empty if it or `parent` is missing. */
const char *s3_xml_text(const S3Xml *parent, const char *name);

#endif
