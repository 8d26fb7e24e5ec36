/* See watched.h. */
#include "util/watched.h"

#include <sys/stat.h>

#include "util/log.h"
#include "util/textfile.h"

/* Tells whether a file has changed since it was read, without reading it again. */

/* Two writes within one tick of the file system's clock can leave the same time stamp. */
enum {
    FINE_TICK_MICROSECONDS = 20000,
    COARSE_TICK_MICROSECONDS = 2000000,
};

typedef struct {
    char *path;
    FileStamp stamp;
    bool settled;
} StampedFile;

FileStamp file_stamp_of(const char *path)
{
    struct stat status;

    if (stat(path, &status) != 0)
        return (FileStamp){0};
    return (FileStamp){status.st_ino, status.st_size,
                       status.st_ctim.tv_sec * G_USEC_PER_SEC + status.st_ctim.tv_nsec / 1000};
}

bool file_stamp_equal(const FileStamp *a, const FileStamp *b)
{
    return a->inode == b->inode && a->size == b->size && a->changed == b->changed;
}

bool file_stamp_is_younger(const FileStamp *stamp, int64_t microseconds)
{
    return ABS(g_get_real_time() - stamp->changed) < microseconds;
}

bool file_stamp_is_settled(const FileStamp *stamp)
{
    bool coarse = stamp->changed % G_USEC_PER_SEC == 0;

    return !file_stamp_is_younger(stamp,
                                  coarse ? COARSE_TICK_MICROSECONDS : FINE_TICK_MICROSECONDS);
}

static void stamped_file_clear(gpointer data)
{
    g_free(((StampedFile *)data)->path);
}

FileStamps *file_stamps_new(void)
{
    GArray *stamps = g_array_new(FALSE, FALSE, sizeof(StampedFile));

    g_array_set_clear_func(stamps, stamped_file_clear);
    return stamps;
}

void file_stamps_add(FileStamps *stamps, const char *path)
{
    StampedFile file = {.path = g_strdup(path), .stamp = file_stamp_of(path)};

    file.settled = file_stamp_is_settled(&file.stamp);
    g_array_append_val(stamps, file);
}

void file_stamps_extend(FileStamps *stamps, const FileStamps *more)
{
    for (guint i = 0; i < more->len; i++) {
        StampedFile file = g_array_index(more, StampedFile, i);

        file.path = g_strdup(file.path);
        g_array_append_val(stamps, file);
    }
}

/* The margin covers a coarse clock, and the time for which an emptied file keeps its last table. */
bool file_stamps_predate(const FileStamps *stamps, int64_t time)
{
    for (guint i = 0; i < stamps->len; i++) {
        if (g_array_index(stamps, StampedFile, i).stamp.changed > time - COARSE_TICK_MICROSECONDS)
            return false;
    }
    return true;
}

bool file_stamps_are_current(const FileStamps *stamps)
{
    for (guint i = 0; i < stamps->len; i++) {
        const StampedFile *file = &g_array_index(stamps, StampedFile, i);
        const FileStamp now = file_stamp_of(file->path);

        if (!file->settled || !file_stamp_equal(&now, &file->stamp))
            return false;
    }
    return true;
}

/* A text file that is parsed into a table, and parsed again when it has changed. */

enum {
    /* A file that has been empty for less than this is taken to be in the middle of a save. */
    SAVING_MICROSECONDS = 2000000
};

struct Watched {
    char *path;
    WatchedParser parse;
    GMutex lock;
    FileStamp stamp;
    bool settled; /* the table is up to date until the stamp changes */
    GHashTable *table;
    GPtrArray *problems;
    bool logged;
};

struct WatchedPool {
    WatchedParser parse;
    GMutex lock;
    GHashTable *files; /* path to Watched */
};

static bool load(Watched *watched, const FileStamp *stamp, GError **error)
{
    bool settled = file_stamp_is_settled(stamp);
    g_autoptr(GBytes) content = textfile_read(watched->path, error);
    g_auto(GStrv) lines = content != NULL ? textfile_lines(watched->path, content, error) : NULL;

    watched->stamp = *stamp;
    /* A failed read is tried again, since its cause (no descriptors, say) may be temporary. */
    watched->settled = content != NULL && settled;
    g_ptr_array_set_size(watched->problems, 0);
    if (lines == NULL)
        return false;
    g_clear_pointer(&watched->table, g_hash_table_unref);
    watched->table = watched->parse(watched->path, lines, watched->problems);
    return true;
}

static void refresh(Watched *watched)
{
    FileStamp stamp = file_stamp_of(watched->path);
    bool changed = !file_stamp_equal(&stamp, &watched->stamp);
    g_autoptr(GError) error = NULL;

    if (!changed && watched->settled)
        return;
    if (stamp.size == 0 && watched->table != NULL &&
        file_stamp_is_younger(&stamp, SAVING_MICROSECONDS))
        return;
    if (changed)
        watched->logged = false;
    if (!load(watched, &stamp, &error))
        g_ptr_array_add(watched->problems,
                        g_strconcat(error->message,
                                    watched->table != NULL ? "; using it as it last was" : "",
                                    NULL));
}

static GHashTable *present_table(Watched *watched)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&watched->lock);

    refresh(watched);
    for (guint i = 0; !watched->logged && i < watched->problems->len; i++)
        log_warning("%s", (const char *)watched->problems->pdata[i]);
    watched->logged = true;
    return watched->table != NULL ? g_hash_table_ref(watched->table) : NULL;
}

static Watched *unread_file(const char *path, WatchedParser parse)
{
    Watched *watched = g_new0(Watched, 1);

    watched->path = g_strdup(path);
    watched->parse = parse;
    watched->problems = g_ptr_array_new_with_free_func(g_free);
    g_mutex_init(&watched->lock);
    return watched;
}

Watched *watched_new(const char *path, WatchedParser parse, GError **error)
{
    Watched *watched = unread_file(path, parse);
    FileStamp stamp = file_stamp_of(path);

    if (!load(watched, &stamp, error))
        g_clear_pointer(&watched, watched_free);
    return watched;
}

void watched_free(Watched *watched)
{
    g_free(watched->path);
    g_mutex_clear(&watched->lock);
    g_clear_pointer(&watched->table, g_hash_table_unref);
    g_ptr_array_unref(watched->problems);
    g_free(watched);
}

const char *watched_path(const Watched *watched)
{
    return watched->path;
}

GPtrArray *watched_take_problems(Watched *watched)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&watched->lock);
    GPtrArray *problems = g_ptr_array_new_with_free_func(g_free);

    for (guint i = 0; i < watched->problems->len; i++)
        g_ptr_array_add(problems, g_strdup(watched->problems->pdata[i]));
    watched->logged = true;
    return problems;
}

GPtrArray *watched_tables(const GPtrArray *files)
{
    GPtrArray *tables = g_ptr_array_new_with_free_func((GDestroyNotify)g_hash_table_unref);

    for (guint i = 0; files != NULL && i < files->len; i++)
        g_ptr_array_add(tables, present_table(files->pdata[i]));
    return tables;
}

WatchedPool *watched_pool_new(WatchedParser parse)
{
    WatchedPool *pool = g_new0(WatchedPool, 1);

    pool->parse = parse;
    pool->files =
        g_hash_table_new_full(g_str_hash, g_str_equal, NULL, (GDestroyNotify)watched_free);
    g_mutex_init(&pool->lock);
    return pool;
}

void watched_pool_free(WatchedPool *pool)
{
    g_hash_table_unref(pool->files);
    g_mutex_clear(&pool->lock);
    g_free(pool);
}

GHashTable *watched_pool_table(WatchedPool *pool, const char *path)
{
    g_mutex_lock(&pool->lock);
    Watched *watched = g_hash_table_lookup(pool->files, path);

    if (watched == NULL) {
        watched = unread_file(path, pool->parse);
        g_hash_table_insert(pool->files, watched->path, watched);
    }
    g_mutex_unlock(&pool->lock);
    return present_table(watched);
}
