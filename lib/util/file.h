/*
 * Whole reads and writes, and files that appear whole or not at all. A function without a GError
 * fails with errno set. Interrupted calls are resumed.
 */
#ifndef UTIL_FILE_H
#define UTIL_FILE_H

#include <sys/types.h>

#include "util/report.h"
#include "util/rope.h"

enum {
    PRIVATE_FILE_MODE = 0600,
    PRIVATE_DIR_MODE = 0700
};

/* A descriptor that is closed at the end of its scope, unless it is negative. */
typedef int AutoFd;
/* Leaves errno as it was. */
void file_close(int fd);
G_DEFINE_AUTO_CLEANUP_FREE_FUNC(AutoFd, file_close, -1)

/* Exactly `size` bytes. A file that ends before them is EIO. */
bool file_read_at(int fd, void *data, size_t size, uint64_t offset);
bool file_write_at(int fd, const void *data, size_t size, uint64_t offset);
bool file_write(int fd, const void *data, size_t size);

/* The caller owns the result of these four. */

/* All that is left of a file, pipe or socket, never mapped. More than `max_size` is EFBIG. */
GBytes *file_read_to_end(int fd, size_t max_size);
/* As file_read_at. */
GBytes *file_read_span(int fd, size_t size, uint64_t offset);
/*
 * The first `size` bytes of a file that does not shrink. Up to `max_copied` they are read; more are
 * mapped, which is slower but takes no heap.
 */
GBytes *file_load(int fd, uint64_t size, uint64_t max_copied);
/* All of a pipe or file that holds a message; a very large file is mapped. MAILSCRIBE_ERROR. */
GBytes *file_read_message(int fd, GError **error);

/* Fails with MAILSCRIBE_ERROR_IO. */
bool file_write_rope(int fd, const Rope *rope, GError **error);

/* Puts the directory's names on stable storage. */
bool file_sync_dir(const char *path);
/* Creates what is missing of `path`, for its owner alone, and puts it on stable storage. */
bool file_make_dirs(const char *path, GError **error);

/* A new file under a temporary name, which is removed at the end of its scope unless committed. */
typedef struct {
    char *path;
    char *temporary; /* NULL unless that file exists */
    int fd;
} FileDraft;

typedef enum {
    FILE_DURABLE = 1 << 0,  /* the content and the name are on stable storage afterwards */
    FILE_KEEP_OLD = 1 << 1, /* a file that is at the path stays, and that is no failure */
} FileCommitFlags;

/* In the directory of `path`. The umask applies to `mode`. `draft` starts as {0}. */
bool file_draft_open(FileDraft *draft, const char *path, mode_t mode);
/* Closes the draft and gives it its name. */
bool file_draft_commit(FileDraft *draft, FileCommitFlags flags);
/* Leaves errno as it was. */
void file_draft_clear(FileDraft *draft);
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(FileDraft, file_draft_clear)

/*
 * All three steps, for a file with exactly that mode. GLib's own call skips the sync on Btrfs,
 * ignores a failure to sync the directory, and follows the umask.
 */
bool file_save(const char *path, const void *data, size_t size, mode_t mode, FileCommitFlags flags);

#endif
