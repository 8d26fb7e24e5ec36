/* A libcurl handle with a destination's TLS settings, whose waits a stop can interrupt. */
#ifndef TRANSPORT_TRANSFER_H
#define TRANSPORT_TRANSFER_H

#include <curl/curl.h>

#include "config/config.h"

enum {
    /* How soon a wait notices that it has been abandoned. */
    ABANDON_POLL_MILLISECONDS = 50,
    /* In bytes a second. A server that is slower than this for a whole timeout has stalled. */
    MIN_DATA_RATE = 500
};

typedef enum {
    HTTP_NO_RESPONSE = 0,
    HTTP_OK = 200,
    HTTP_BAD_REQUEST = 400,
    HTTP_FORBIDDEN = 403,
    HTTP_NOT_FOUND = 404,
    HTTP_METHOD_NOT_ALLOWED = 405,
    HTTP_TIMEOUT = 408,
    HTTP_CONFLICT = 409,
    HTTP_PRECONDITION_FAILED = 412,
    HTTP_TOO_LARGE = 413,
    HTTP_TOO_MANY_REQUESTS = 429,
    HTTP_SERVER_ERROR = 500,
    HTTP_NOT_IMPLEMENTED = 501,
    HTTP_BAD_GATEWAY = 502,
    HTTP_UNAVAILABLE = 503,
    HTTP_GATEWAY_TIMEOUT = 504
} HttpStatus;

#define INTERRUPTED_TEXT "interrupted by a stop"

typedef struct {
    CURL *curl;
    CURLM *multi; /* holds the open connection */
    const int *abandon;
    bool running;
    CURLcode result;        /* once it has stopped running, like the next two */
    long status;            /* of the last response */
    curl_off_t retry_after; /* in seconds, or 0 */
    char error[CURL_ERROR_SIZE];
} Transfer;

/* True if libcurl takes the option. Callers fail otherwise, so none is silently less safe. */
#define TRANSFER_SET(transfer, option, value)                                                      \
    (curl_easy_setopt((transfer)->curl, option, value) == CURLE_OK)

/* The caller owns the result. */
Transfer *transfer_new(const int *abandon);
void transfer_free(Transfer *transfer);

/* Forgets all options, and what they point to. A connection that is idle stays open. */
void transfer_reset(Transfer *transfer);
/* Resets it, and sets the options that every transfer has. */
bool transfer_prepare(Transfer *transfer, const ConfigDestination *destination, const char *url);

void transfer_start(Transfer *transfer);
/* Does what can be done without waiting. False once the transfer has ended. */
bool transfer_advance(Transfer *transfer);
/* Waits until transfer_advance may have something to do. */
void transfer_wait(Transfer *transfer);
/* Runs a started transfer to its end. True if it succeeded. */
bool transfer_finish(Transfer *transfer);

/*
 * After `tries` tries of an HTTP request. If the last met a failure that busy servers give as a
 * matter of routine, and another try is allowed, waits until that is due and returns true.
 */
bool transfer_await_retry(const Transfer *transfer, unsigned tries);

/* Why `code` came about. The result is borrowed. */
const char *transfer_error(const Transfer *transfer, CURLcode code);
/* True if it failed over TLS or a login, which trying again will not mend. */
bool transfer_is_misconfigured(const Transfer *transfer);

#endif
