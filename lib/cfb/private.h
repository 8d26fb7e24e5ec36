/* The layout of a compound file, and what its reader and writer share. */
#ifndef CFB_PRIVATE_H
#define CFB_PRIVATE_H

#include "cfb/cfb.h"

#define CFB_ROOT_NAME "Root Entry"
#define CFB_NO_ENTRY UINT32_C(0xFFFFFFFF)

/* The types of a directory entry. */
enum {
    CFB_TYPE_STORAGE = 1,
    CFB_TYPE_STREAM = 2,
    CFB_TYPE_ROOT = 5
};

enum {
    CFB_HEADER_SIZE = 512,
    CFB_DIRECTORY_START_AT = 48, /* in the header */
    CFB_ENTRY_SIZE = 128,
    CFB_NAME_FIELD_SIZE = 64
};

/* The format's order, for g_ptr_array_sort over CfbNode. */
gint cfb_compare(gconstpointer a, gconstpointer b);

/* Sorts nodes, and returns one whose name repeats, borrowed, or NULL. */
const CfbNode *cfb_sort(GPtrArray *nodes);

#endif
