/* TNEF streams (MS-OXTNEF) to and from the model. */
#ifndef TNEF_TNEF_H
#define TNEF_TNEF_H

#include "base/rope.h"
#include "mapi/message.h"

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

/* The caller owns the result. */
Rope *tnef_write(const MapiMessage *message, GError **error);

#endif
