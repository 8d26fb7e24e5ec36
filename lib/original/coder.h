/* The transfer encodings of a stored original, each as one text without line ends. */
#ifndef ORIGINAL_CODER_H
#define ORIGINAL_CODER_H

#include "util/rope.h"

/* These numbers are stored. */
typedef enum {
    CODING_NONE = 0,
    CODING_BASE64 = 1,
    CODING_UU_GRAVE = 2, /* uuencode with ` for zero */
    CODING_UU_SPACE = 3, /* uuencode with a space for zero */
    CODING_ESCAPES = 4,  /* quoted-printable */
} CodingKind;

enum {
    CODING_SET_SIZE = 32,
    CODING_ESCAPE_SIZE = 3
};

typedef struct {
    CodingKind kind;
    uint8_t escaped[CODING_SET_SIZE]; /* a bit for each byte that CODING_ESCAPES writes as =XX */
} Coding;

static inline bool coding_escapes(const Coding *coding, uint8_t byte)
{
    return (coding->escaped[byte / 8] >> byte % 8 & 1) != 0;
}

/* Zero all but the first three fields. */
typedef struct {
    const Coding *coding;
    RopeSink sink;
    void *context;
    uint8_t carry[3]; /* a group that straddles two chunks */
    size_t carried;
} Coder;

/* A RopeSink whose context is a Coder. Both return false if the coder's sink did. */
bool coder_write(const uint8_t *data, size_t size, void *context);
bool coder_finish(Coder *coder);

#endif
