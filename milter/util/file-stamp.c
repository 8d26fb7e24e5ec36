/* See file-stamp.h. */
#include "util/file-stamp.h"

#include <sys/stat.h>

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
