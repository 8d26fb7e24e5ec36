/* TNEF streams (MS-OXTNEF) to and from the model. */
#ifndef TNEF_TNEF_H
#define TNEF_TNEF_H

#include "mapi/message.h"
#include "util/rope.h"

/* How far a writer's clock is ahead of UTC. */
typedef struct {
    bool known;
    int32_t seconds;
} TnefOffset;

bool tnef_has_signature(GBytes *data);

/*
 * Reads all that the stream says; what outer headers override is the caller's business. Binary
 * values are slices of `stream`. `mime_codepage` is that of the enclosing mail, or
 * CODEPAGE_UNKNOWN. If part of the stream is lost, it returns the rest, warns and sets `damaged`;
 * bad checksums and trailing bytes only warn. Fails past a limit, and if nothing can be read.
 * The caller owns the result.
 */
MapiMessage *tnef_read(GBytes *stream, uint32_t mime_codepage, bool *damaged, GPtrArray *warnings,
                       GError **error);

/*
 * Turns a meeting's local times, whose offset the stream did not tell, into UTC if the Date header
 * of the enclosing mail tells it. That header has the instant `sent` and the zone `stated`.
 */
void tnef_place_meeting(MapiProps *props, int64_t sent, TnefOffset stated);

/* The caller owns the result. */
Rope *tnef_write(const MapiMessage *message, GError **error);

#endif
