/*
 * Compound files (MS-CFB) as a tree of storages and streams in memory. Streams are referenced, not
 * copied, wherever the file allows it.
 */
#ifndef CFB_COMPOUND_H
#define CFB_COMPOUND_H

#include "util/rope.h"

enum {
    COMPOUND_CLSID_SIZE = 16,
    COMPOUND_MAX_NAME = 31 /* in UTF-16 units */
};

/* What the format sorts siblings by. */
typedef struct {
    size_t length;
    uint16_t upper[COMPOUND_MAX_NAME];
} CompoundKey;

/* A storage or a stream. Callers may set `clsid`, and only read the rest. */
typedef struct {
    char *name;                         /* UTF-8, perhaps with control characters */
    uint8_t clsid[COMPOUND_CLSID_SIZE]; /* of a storage */
    GBytes *data;                       /* NULL for a storage */
    GPtrArray *children;                /* of CompoundNode; NULL for a stream */
    CompoundKey key;
    bool sorted;
} CompoundNode;

/* An empty root storage. The caller owns the result. */
CompoundNode *compound_new(void);
void compound_free(CompoundNode *root);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(CompoundNode, compound_free)

/* Names are valid UTF-8. The new storage belongs to `storage`. */
CompoundNode *compound_add_storage(CompoundNode *storage, const char *name);
void compound_add_stream(CompoundNode *storage, const char *name, GBytes *data);
/* As compound_add_stream, but takes over `data`. */
void compound_take_stream(CompoundNode *storage, const char *name, GByteArray *data);
/* Makes the root of another tree a child of `storage`, which takes it over. */
void compound_graft(CompoundNode *storage, const char *name, CompoundNode *root);

/* These ignore case, as the format does, and return a borrowed child or NULL. */
const CompoundNode *compound_storage(const CompoundNode *storage, const char *name);
GBytes *compound_stream(const CompoundNode *storage, const char *name);

bool compound_has_signature(GBytes *data);

/*
 * Takes any bytes. The streams together are never larger than the file. The caller owns the result.
 */
CompoundNode *compound_read(GBytes *file, GError **error);

/*
 * Any storage as a file of its own; the same tree gives the same bytes. Fails for names that repeat
 * or are too long, and past a limit. The caller owns the result.
 */
Rope *compound_write(const CompoundNode *storage, GError **error);

#endif
