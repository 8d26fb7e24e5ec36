/* The inside of a DecodingLog, for the writer of the stored original. See original.h. */
#ifndef ORIGINAL_LOG_H
#define ORIGINAL_LOG_H

#include "original/original.h"

typedef struct {
    DecodingKind kind;
    GBytes *encoded;
    GBytes *decoded;
} Decoding;

struct DecodingLog {
    GArray *decodings;
    GPtrArray *texts; /* of GBytes */
};

#endif
