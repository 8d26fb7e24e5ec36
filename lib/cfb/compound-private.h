/* The layout of a compound file, and what its reader and writer share. */
#ifndef CFB_COMPOUND_PRIVATE_H
#define CFB_COMPOUND_PRIVATE_H

#include "cfb/compound.h"

#define COMPOUND_ROOT_NAME "Root Entry"
#define COMPOUND_NO_ENTRY UINT32_C(0xFFFFFFFF)

enum {
    COMPOUND_HEADER_SIZE = 512,
    COMPOUND_DIRECTORY_START_AT = 48, /* in the header */
    COMPOUND_ENTRY_SIZE = 128,
    COMPOUND_NAME_FIELD_SIZE = 64
};

/* The format's order, for g_ptr_array_sort over CompoundNode. */
gint compound_compare(gconstpointer a, gconstpointer b);

/* Sorts nodes, and returns one whose name repeats, borrowed, or NULL. */
const CompoundNode *compound_sort(GPtrArray *nodes);

#endif
