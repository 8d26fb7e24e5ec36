/* What the parts of the writer share. */
#ifndef TNEF_WRITER_H
#define TNEF_WRITER_H

#include "tnef/attribute.h"
#include "util/rope.h"

/* Appends the low `size` bytes of `value`, little-endian. */
static inline void tnef_put(Rope *out, uint64_t value, size_t size)
{
    const uint64_t little = GUINT64_TO_LE(value);

    rope_append(out, &little, size);
}

/* The ids that a stream gives to its named properties. The caller owns the result. */
GHashTable *tnef_names_new(void);

/*
 * Appends a property list (MS-OXTNEF 2.4). `names` borrows the keys of `props`.
 */
void tnef_write_props(Rope *out, const MapiProps *props, GHashTable *names);
/*
 * As tnef_write_props, for an attachment. A file's content is left to attAttachData. Takes over
 * `embedded`, the stream of the embedded message, unless that is NULL.
 */
void tnef_write_attachment_props(Rope *out, const MapiProps *props, Rope *embedded,
                                 GHashTable *names);

/* A set of properties that is being written, and where it belongs. */
typedef struct {
    const MapiMessage *message;
    const MapiAttachment *attachment; /* NULL for the message's own properties */
    const MapiProps *props;
    uint32_t codepage;
} TnefSource;

/*
 * The data of an attribute that stands for properties, or NULL if they are absent or the attribute
 * cannot hold them. The caller owns the result.
 */
Rope *tnef_write_attribute(const TnefAttribute *attribute, const TnefSource *source);

#endif
