/* Replaces parts of one message and leaves every other byte of it as it is. */
#ifndef MIME_SPLICE_H
#define MIME_SPLICE_H

#include "mime/entity.h"

/* What happens to one part or message. */
typedef struct {
    GPtrArray *edits; /* of MimeField: each replaces, or without a value removes, its namesakes */
    Rope *body;
} Change;

/* Takes over `body`. The caller owns the result. */
Change *change_new(Rope *body);
void change_free(Change *change);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Change, change_free)

/* Sets an edit, in place of any earlier one of that name. `value` may be NULL. */
void change_set_header(Change *change, const char *name, const char *value);
/* All that precedes the new body of a message. The caller owns the result. */
Rope *change_write_head(const Change *change, const MimePart *mail);
/* The whole changed message. Takes over `change`. The caller owns the result. */
Rope *change_apply(Change *change, const MimePart *mail);

typedef struct Splice Splice;

/* `mail` must outlive the splice. The caller owns the result. */
Splice *splice_new(const MimePart *mail);
void splice_free(Splice *splice);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Splice, splice_free)

/*
 * Puts `entities`, which it takes over, in the place of `part`. They become siblings where that
 * keeps their meaning, else one multipart/mixed. With none, the part goes. The top of the message
 * needs at least one, and takes no copied part by itself.
 */
void splice_replace(Splice *splice, const MimePart *part, GPtrArray *entities);
/* Takes over `change`. */
void splice_change(Splice *splice, const MimePart *part, Change *change);
/* Whether `part`, or anything in it, has been replaced or changed. */
bool splice_touches(const Splice *splice, const MimePart *part);

/* The change to the message, or NULL for none. Call it once. The caller owns the result. */
Change *splice_finish(Splice *splice);

#endif
