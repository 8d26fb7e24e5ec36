/*
 * One file of an index: an SQLite database with an FTS5 table, made in memory and never changed.
 * SQLite does not notice all damage, so each page ends in a checksum of its content, its place and
 * the file's name. Whatever is read from a segment is therefore as it was written, or the call
 * fails.
 */
#ifndef INDEX_SEGMENT_H
#define INDEX_SEGMENT_H

#include "index/tokens.h"

typedef struct Segment Segment;

/* An empty one in memory, or NULL if SQLite lacks FTS5. The caller owns the result. */
Segment *segment_new(GError **error);
/* The file `name` in the open `folder`, or NULL if it is no segment. The caller owns the result. */
Segment *segment_open(int folder, const char *name);
void segment_free(Segment *segment);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Segment, segment_free)

/* These two are for a new segment. segment_finish reports a failure of segment_add. */
void segment_add(Segment *segment, const IndexEntry *entry, const char *tokens);
/* The content for a file of that `name`. The caller owns the result. */
GBytes *segment_finish(Segment *segment, const char *name, const char *maker, GError **error);

/* Of IndexEntry, borrowed. */
const GArray *segment_entries(const Segment *segment);
bool segment_is_made_by(const Segment *segment, const char *maker);
/* Sets `passes[i]` for each entry that meets the `expression` of FTS5, or for all if that is NULL.
 */
bool segment_select(Segment *segment, const char *expression, bool *passes);
/* Reads every page. */
bool segment_is_sound(Segment *segment);

#endif
