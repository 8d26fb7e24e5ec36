/*
 * AWS Signature Version 4. libcurl has a signer, but that of 7.88 gets wrong the queries that a
 * listing of versions needs.
 */
#ifndef TRANSPORT_S3_SIGN_H
#define TRANSPORT_S3_SIGN_H

#include "config/config.h"

#define S3_TIME_FORMAT "%Y%m%dT%H%M%SZ"

/* A request in the canonical form in which it is also sent. All members are borrowed. */
typedef struct {
    const char *method;
    const char *path;         /* escaped */
    const char *query;        /* escaped, sorted by name, each with its "="; may be empty */
    const GPtrArray *headers; /* each "name:value", with names in lower case and sorted */
    const char *payload_hash; /* the value of x-amz-content-sha256 */
    const char *time;         /* the value of x-amz-date, in S3_TIME_FORMAT */
} CanonicalRequest;

/* The whole Authorization header, from the destination's region and keys. The caller frees it. */
char *s3_authorization(const ConfigDestination *destination, const CanonicalRequest *request);

#endif
