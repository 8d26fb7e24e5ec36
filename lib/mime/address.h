/* Address lists in headers, and the one way to compare two addresses. */
#ifndef MIME_ADDRESS_H
#define MIME_ADDRESS_H

#include "mime/header.h"

/*
 * The same text for all spellings of one mailbox: letter case, quotes and IDNA. `address` may be
 * NULL. The caller frees the result.
 */
char *mime_address_key(const char *address);

#endif
