/* The former names of what file.h has. */
#ifndef UTIL_DISK_H
#define UTIL_DISK_H

#include <errno.h>

#include "util/file.h"

typedef int DiskFd;
G_DEFINE_AUTO_CLEANUP_FREE_FUNC(DiskFd, file_close, -1)
#define disk_close file_close
#define disk_write file_write_at
#define disk_read file_read_at
#define disk_fail(error, ...) report_errno(error, errno, __VA_ARGS__)

#endif
