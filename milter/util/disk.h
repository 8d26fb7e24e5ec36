/* File operations that finish or fail with errno set, and the spool's errors. */
#ifndef UTIL_DISK_H
#define UTIL_DISK_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

#define SPOOL_ERROR (spool_error_quark())
GQuark spool_error_quark(void);

typedef enum {
    SPOOL_ERROR_IO,
    SPOOL_ERROR_FULL,    /* the spool is at max_size, or its disk at min_free */
    SPOOL_ERROR_LOCKED,  /* another daemon has the spool */
    SPOOL_ERROR_MISSING, /* there is no such file */
    SPOOL_ERROR_DENIED,
    SPOOL_ERROR_DAMAGED,
    SPOOL_ERROR_NEWER, /* the entry is in a later version of the format */
} SpoolError;

enum {
    DISK_FILE_MODE = 0600,
    DISK_FOLDER_MODE = 0700
};

/* A descriptor that is closed at the end of its scope, unless it is negative. */
typedef int DiskFd;
/* Leaves errno as it was. */
void disk_close(int fd);
G_DEFINE_AUTO_CLEANUP_FREE_FUNC(DiskFd, disk_close, -1)

/* Sets `error` to the text followed by errno's, and returns false. */
bool disk_fail(GError **error, const char *format, ...) G_GNUC_PRINTF(2, 3);

bool disk_read(int fd, void *data, size_t size, uint64_t offset);
bool disk_write(int fd, const void *data, size_t size, uint64_t offset);
/* The first `size` bytes of a file. The caller owns the result. */
GBytes *disk_load(int fd, uint64_t size, GError **error);
/* Creates what is missing of `path`, and has it on stable storage. */
bool disk_make_folder(const char *path, GError **error);

#endif
