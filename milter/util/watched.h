/*
 * A text file that is parsed into a table, and parsed again when it has changed. While the file
 * cannot be read, the last table stays in use. Safe from any thread.
 */
#ifndef UTIL_WATCHED_H
#define UTIL_WATCHED_H

#include <glib.h>
#include <stdbool.h>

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
