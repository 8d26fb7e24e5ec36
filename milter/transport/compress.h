/* Writes a message in gzip's format, in which Dovecot can read mail. */
#ifndef TRANSPORT_COMPRESS_H
#define TRANSPORT_COMPRESS_H

#include <stdbool.h>

#include "util/rope.h"

/* Writes from the start of the file. On false, errno has the cause. */
bool compress_to_file(const Rope *message, int fd);

#endif
