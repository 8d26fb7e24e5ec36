/* Tells whether a file has changed since it was read, without reading it again. */
#ifndef UTIL_FILE_STAMP_H
#define UTIL_FILE_STAMP_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

/* All zero for a missing file. */
typedef struct {
    uint64_t inode;
    int64_t size;
    int64_t changed; /* Unix time in microseconds */
} FileStamp;

FileStamp file_stamp_of(const char *path);
bool file_stamp_equal(const FileStamp *a, const FileStamp *b);
bool file_stamp_is_younger(const FileStamp *stamp, int64_t microseconds);
/* False while a further write could still leave the same stamp. Ask before reading the file. */
bool file_stamp_is_settled(const FileStamp *stamp);

/* The stamps of several files. */
typedef GArray FileStamps;

/* The caller owns the result. */
FileStamps *file_stamps_new(void);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(FileStamps, g_array_unref)
/* Call before reading the file. */
void file_stamps_add(FileStamps *stamps, const char *path);
/* Whether each file is certain to be as it was when it was added. */
bool file_stamps_are_current(const FileStamps *stamps);

#endif
