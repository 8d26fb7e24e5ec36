/* Seeded random messages, for tests that a format loses nothing and for fuzz seeds. */
#ifndef SUPPORT_RANDOM_MESSAGE_H
#define SUPPORT_RANDOM_MESSAGE_H

#include "mapi/message.h"

typedef enum {
    RANDOM_PLAIN = 0,             /* only what every format and reader holds */
    RANDOM_EMPTY_VALUES = 1 << 0, /* empty strings and binaries, and lists without values */
    RANDOM_OBJECTS = 1 << 1,      /* OLE attachments whose bytes are no real compound file */
    RANDOM_ODD_TYPES = 1 << 2,    /* error codes, and lists of booleans */
    RANDOM_EVERYTHING = RANDOM_EMPTY_VALUES | RANDOM_OBJECTS | RANDOM_ODD_TYPES,
    RANDOM_FOR_YTNEF = 1 << 3, /* no currency and no application time, which it cannot read */
} RandomFeatures;

/*
 * A note with properties of every type (tagged, numbered and named; single and multi-valued), text
 * in many scripts, recipients, files, and messages embedded up to three deep. The same arguments
 * give the same message. The caller owns the result.
 */
MapiMessage *random_message(uint32_t seed, RandomFeatures features);

#endif
