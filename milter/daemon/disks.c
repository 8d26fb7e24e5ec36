/* See disks.h. */
#include "daemon/disks.h"

#include <errno.h>
#include <sys/statvfs.h>
#include <unistd.h>

/* Room is low under a tenth of the disk. On a large disk that would be months ahead. */
#define LOW_SHARE 10
#define AMPLE_BYTES (UINT64_C(10) << 30)
#define AMPLE_FILES UINT64_C(500000)
#define PATIENCE G_TIME_SPAN_SECOND

static struct {
    GMutex lock;
    GCond measured;
    bool measuring;
    GArray *latest;
} disks;

static void room_clear(void *room)
{
    g_free(((DiskRoom *)room)->path);
}

/* A Maildir that is not made yet will be on the disk of its parent. The caller frees the result. */
static char *nearest_existing(const char *path)
{
    if (access(path, F_OK) == 0 || errno != ENOENT)
        return g_strdup(path);
    g_autofree char *parent = g_path_get_dirname(path);

    return nearest_existing(parent);
}

static void add_room(GArray *rooms, const char *path, bool is_spool, uint64_t reserve)
{
    for (guint i = 0; i < rooms->len; i++) {
        if (g_str_equal(g_array_index(rooms, DiskRoom, i).path, path))
            return;
    }
    g_autofree char *existing = nearest_existing(path);
    DiskRoom room = {.path = g_strdup(path),
                     .is_spool = is_spool,
                     .free_bytes = DISK_UNLIMITED,
                     .free_files = DISK_UNLIMITED,
                     .write_errno = access(existing, W_OK) == 0 ? 0 : errno};
    struct statvfs disk = {0};

    /* Some file systems, such as a tmpfs without a limit, give no size at all. */
    if (statvfs(existing, &disk) == 0 && disk.f_blocks > 0) {
        const uint64_t available = (uint64_t)disk.f_bavail * disk.f_frsize;

        room.free_bytes = available - MIN(reserve, available);
    }
    if (disk.f_files > 0)
        room.free_files = disk.f_favail;
    room.low = room.free_bytes < MIN(disk.f_blocks * disk.f_frsize / LOW_SHARE, AMPLE_BYTES) ||
               room.free_files < MIN(disk.f_files / LOW_SHARE, AMPLE_FILES);
    g_array_append_val(rooms, room);
}

static void *measure(void *data)
{
    g_autoptr(Config) config = data;
    g_autofree char *spool = g_build_filename(config->state_dir, "spool", NULL);
    GArray *rooms = g_array_new(FALSE, FALSE, sizeof(DiskRoom));

    g_array_set_clear_func(rooms, room_clear);
    add_room(rooms, spool, true, config->spool_min_free);
    for (guint i = 0; i < config->rules->len; i++) {
        const ConfigRule *rule = config->rules->pdata[i];

        for (const ConfigDestination *to = &rule->destination; to != NULL; to = to->alternate) {
            if (to->transport == TRANSPORT_MAILDIR)
                add_room(rooms, to->path, false, 0);
        }
    }
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&disks.lock);

    g_array_unref(disks.latest);
    disks.latest = rooms;
    disks.measuring = false;
    g_cond_broadcast(&disks.measured);
    return NULL;
}

GArray *disks_measure(Config *config)
{
    const int64_t deadline = g_get_monotonic_time() + PATIENCE;
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&disks.lock);

    if (disks.latest == NULL)
        disks.latest = g_array_new(FALSE, FALSE, sizeof(DiskRoom));
    if (!disks.measuring) {
        disks.measuring = true;
        g_thread_unref(g_thread_new("disks", measure, config_ref(config)));
    }
    while (disks.measuring && g_cond_wait_until(&disks.measured, &disks.lock, deadline))
        continue;
    return g_array_ref(disks.latest);
}
