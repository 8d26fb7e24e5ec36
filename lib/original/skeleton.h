/*
 * The skeleton: a named property from which, together with the message's own attachments, the mail
 * can be rebuilt byte for byte. docs/original.md specifies it; stored files depend on every detail.
 */
#ifndef ORIGINAL_SKELETON_H
#define ORIGINAL_SKELETON_H

#include "base/checksum.h"
#include "mapi/message.h"

typedef enum {
    SKELETON_LINE_ENDS, /* the same bytes, perhaps with CR added before LF */
    SKELETON_BASE64,
    SKELETON_QUOTED_PRINTABLE,
    SKELETON_UUENCODE,
} SkeletonEncoding;

/*
 * What was decoded from what while a mail was read. It holds only hints: a wrong or missing one
 * costs space, never correctness.
 */
typedef struct SkeletonTrail SkeletonTrail;

/* The caller owns the result. */
SkeletonTrail *skeleton_trail_new(void);
void skeleton_trail_free(SkeletonTrail *trail);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(SkeletonTrail, skeleton_trail_free)

/*
 * `encoded` is a slice of the mail, or of something decoded earlier. Both are referenced. A NULL
 * trail notes nothing.
 */
void skeleton_trail_add(SkeletonTrail *trail, SkeletonEncoding encoding, GBytes *encoded,
                        GBytes *decoded);

/*
 * Gives the finished `message` the skeleton of `mail`. Binary values that are slices of the mail or
 * of anything on the trail are referred to, not stored again. The skeleton has been run, and seen
 * to give the mail, before this returns. `digest` is the mail's, or NULL to have it
 * computed. Fails only past a limit.
 */
bool skeleton_add(MapiMessage *message, GBytes *mail, Digest *digest, const SkeletonTrail *trail,
                  GError **error);

/*
 * The mail, verified against its digest, from a message that was read from `file_size` bytes.
 * The caller owns the result.
 */
GBytes *skeleton_rebuild(const MapiMessage *message, uint64_t file_size, GError **error);

#endif
