/* Address lists in headers, and the one way to compare two addresses. */
#ifndef MIME_ADDRESS_H
#define MIME_ADDRESS_H

#include "mime/header.h"

/*
 * The same text for all spellings of one mailbox: letter case, quotes and IDNA. `address` may be
 * NULL. The caller frees the result.
 */
char *mime_address_key(const char *address);
/*
 * A tree that owns its string keys; a sender could choose addresses that collide in a hash table.
 * `free_value` may be NULL. The caller owns the result.
 */
GTree *mime_address_tree_new(GDestroyNotify free_value);

#endif
