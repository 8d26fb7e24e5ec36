/* Puts the content of a TNEF part into the message around it. */
#ifndef REWRITE_MERGE_H
#define REWRITE_MERGE_H

#include "mime/splice.h"
#include "rewrite/shown.h"
#include "to-mime/content.h"

/* One message, with all its TNEF parts. Everything is borrowed. */
typedef struct {
    const MimePart *mail;
    Splice *splice;
    Shown *shown;
    const GPtrArray *tnef_parts; /* of MimePart */
} MergeTarget;

/*
 * Replaces `part` by what its `content` adds to the message, followed by the part itself if `keep`.
 * `content` is used up. Returns false if that would change nothing.
 */
bool merge_tnef(const MergeTarget *target, const MimePart *part, GBytes *stream, Content *content,
                bool keep);

#endif
