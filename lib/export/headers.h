/* The headers of a mail that exists only as a MAPI message. */
#ifndef EXPORT_HEADERS_H
#define EXPORT_HEADERS_H

#include "mapi/message.h"

typedef enum {
    HEADERS_WITH_BCC,
    HEADERS_WITHOUT_BCC, /* for a message that is passed on to others */
} HeadersAudience;

/*
 * The headers with which the message once arrived, if it has them, less those that describe the
 * old body; then whatever else its properties say. The caller owns the array of MimeField.
 */
GPtrArray *headers_of_message(const MapiMessage *message, HeadersAudience audience);

#endif
