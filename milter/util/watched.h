/* Files that are read again when they change. */
#ifndef UTIL_WATCHED_H
#define UTIL_WATCHED_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

/* Tells whether a file has changed since it was read, without reading it again. */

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
/* Copies those of `more`. */
void file_stamps_extend(FileStamps *stamps, const FileStamps *more);
/* For stamps that were added after the reading: whether no file has changed since the real `time`.
 */
bool file_stamps_predate(const FileStamps *stamps, int64_t time);
/* Whether each file is certain to be as it was when it was added. */
bool file_stamps_are_current(const FileStamps *stamps);

/*
 * A text file that is parsed into a table, and parsed again when it has changed. While the file
 * cannot be read, the last table stays in use. Safe from any thread.
 */

/* Returns a new table of the sound lines, and reports each other line in `problems`. */
typedef GHashTable *(*WatchedParser)(const char *path, GStrv lines, GPtrArray *problems);

typedef struct Watched Watched;

/* Fails if the file cannot be read now. The caller owns the result. */
Watched *watched_new(const char *path, WatchedParser parse, GError **error);
void watched_free(Watched *watched);

/* Borrowed. */
const char *watched_path(const Watched *watched);
/* What was wrong at the last reading, which is then not logged. The caller owns the strings. */
GPtrArray *watched_take_problems(Watched *watched);

/*
 * The present table of each Watched in `files`, which may be NULL. Logs new problems, once. The
 * caller owns the result and must not change the tables.
 */
GPtrArray *watched_tables(const GPtrArray *files);

/* Watched files that are opened on demand, as :include: files are. */
typedef struct WatchedPool WatchedPool;

/* The caller owns the result. */
WatchedPool *watched_pool_new(WatchedParser parse);
void watched_pool_free(WatchedPool *pool);
/* The present table of `path`, or NULL if it could never be read. The caller owns a reference. */
GHashTable *watched_pool_table(WatchedPool *pool, const char *path);

#endif
