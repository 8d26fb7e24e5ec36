/* Renders the result of from-mime/merge.h as MIME parts, in the message around the TNEF. */
#ifndef EXPORT_PLACE_H
#define EXPORT_PLACE_H

#include "export/content.h"
#include "export/existing.h"
#include "import/merge.h"
#include "mime/entity.h"

/* One message, with all its TNEF parts. Everything is borrowed. */
typedef struct {
    Merge *merge;
    Splice *splice;
    Existing *existing;
    const GPtrArray *tnef_parts; /* of MimePart */
} PlaceTarget;

/*
 * Replaces the part to which the merge has turned by what its `content` adds to the message,
 * followed by the part itself if `keep`. `content` is used up. Returns false if that would change
 * nothing.
 */
bool place_content(const PlaceTarget *target, GBytes *stream, Content *content, bool keep);

#endif
