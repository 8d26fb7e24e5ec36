/*
 * Compound files (MS-CFB) as a tree of storages and streams in memory. Streams are referenced, not
 * copied, wherever the file allows it.
 */
#ifndef CFB_CFB_H
#define CFB_CFB_H

#include "util/rope.h"

enum {
    CFB_CLSID_SIZE = 16,
    CFB_MAX_NAME = 31 /* in UTF-16 units */
};

/* What the format sorts siblings by. */
typedef struct {
    size_t length;
    uint16_t upper[CFB_MAX_NAME + 1]; /* big-endian, for memcmp; zeros after the name */
} CfbKey;

/* A storage or a stream. Callers may set `clsid`, and only read the rest. */
typedef struct {
    char *name;                    /* UTF-8, perhaps with control characters */
    uint8_t clsid[CFB_CLSID_SIZE]; /* of a storage */
    GBytes *data;                  /* NULL for a storage */
    GPtrArray *children;           /* of CfbNode; NULL for a stream */
    CfbKey key;
    bool sorted;
} CfbNode;

/* An empty root storage. The caller owns the result. */
CfbNode *cfb_new(void);
void cfb_free(CfbNode *root);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(CfbNode, cfb_free)

/* Names are valid UTF-8. The new storage belongs to `storage`. */
CfbNode *cfb_add_storage(CfbNode *storage, const char *name);
void cfb_add_stream(CfbNode *storage, const char *name, GBytes *data);
/* As cfb_add_stream, but takes over `data`. */
void cfb_take_stream(CfbNode *storage, const char *name, GByteArray *data);
/* Makes the root of another tree a child of `storage`, which takes it over. */
void cfb_graft(CfbNode *storage, const char *name, CfbNode *root);

/* These ignore case, as the format does, and return a borrowed child or NULL. */
const CfbNode *cfb_storage(const CfbNode *storage, const char *name);
GBytes *cfb_stream(const CfbNode *storage, const char *name);

bool cfb_has_signature(GBytes *data);

/*
 * Takes any bytes. The streams together are never larger than the file. The caller owns the result.
 */
CfbNode *cfb_read(GBytes *file, GError **error);

/*
 * Any storage as a file of its own; the same tree gives the same bytes. Fails for names that repeat
 * or are too long, and past a limit. The caller owns the result.
 */
Rope *cfb_write(const CfbNode *storage, GError **error);

#endif
