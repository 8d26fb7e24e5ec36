/* Builds TNEF by hand, without the writer, so that tests pin the bytes of the specification. */
#ifndef TNEF_STREAM_H
#define TNEF_STREAM_H

#include <mailscribe.h>

#include "tnef/tnef.h"
#include "util/cursor.h"

/* A string literal as data and size, without the NUL that the compiler adds. */
#define RAW(literal) (literal), sizeof(literal) - 1

#define ATT_VERSION 1, 0x00089006
#define ATT_CODEPAGE 1, 0x00069007
#define ATT_CLASS 1, 0x00078008
#define ATT_SUBJECT 1, 0x00018004
#define ATT_MESSAGE_PROPS 1, 0x00069003
#define ATT_RECIPIENTS 1, 0x00069004
#define ATT_RENDERING 2, 0x00069002
#define ATT_TITLE 2, 0x00018010
#define ATT_DATA 2, 0x0006800F
#define ATT_ATTACHMENT_PROPS 2, 0x00069005

/* The signature, key and version. The caller owns the result. */
GByteArray *stream_new(void);
void stream_add(GByteArray *stream, uint8_t level, uint32_t id, const void *data, size_t size);
void stream_add_file(GByteArray *stream, const char *title, const char *content);
/* An attachment whose content is an object of the interface whose id starts with `interface`. */
void stream_add_object(GByteArray *stream, uint32_t interface, const void *data, size_t size);

typedef struct {
    MapiMessage *message;
    bool damaged;
    GPtrArray *warnings;
    GError *error;
} Reading;

Reading stream_read(const GByteArray *stream, uint32_t mime_codepage);
void reading_clear(Reading *reading);
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(Reading, reading_clear)

/* These assert that all goes well, without a warning. The caller owns each result. */
MapiMessage *stream_read_cleanly(const GByteArray *stream);
GByteArray *stream_of_message(const MapiMessage *message);

/* Borrowed. Asserts that there is such an attachment. */
MapiAttachment *attachment_at(const MapiMessage *message, guint index);
void assert_binary(const MapiProps *props, const MapiKey *key, const void *data, size_t size);
void assert_file(const MapiMessage *message, guint index, const char *name, const char *content);

#endif
