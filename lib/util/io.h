/* Reads from and writes to descriptors that the caller has opened. */
#ifndef UTIL_IO_H
#define UTIL_IO_H

#include "util/rope.h"

/* All of a pipe or file; a very large file is mapped. The caller owns the result. */
GBytes *io_read_all(int fd, GError **error);

bool io_write_rope(const Rope *rope, int fd, GError **error);

#endif
