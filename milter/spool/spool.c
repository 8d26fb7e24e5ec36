/* The daemon's side of the spool: its lock, its caps, and how entries come and go. */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "spool/spool-private.h"

enum {
    /* Entries count in whole blocks, as they do on the disk. */
    BLOCK_SIZE = 4096
};

/* Group commit: one fsync of the queue's folder covers all commits that precede it. */
typedef struct {
    GMutex lock;
    GCond ended;
    bool running;
    uint64_t asked;  /* tickets given out */
    uint64_t served; /* the last ticket that a finished fsync covers */
    uint64_t failed; /* the last ticket that a failed one covers */
    int failure;     /* its errno */
} SharedSync;

struct Spool {
    Store *store;
    SharedSync sync;

    GMutex lock; /* for all below */
    uint64_t max_size;
    uint64_t min_free;
    uint64_t max_message_size;
    uint64_t size;
    uint64_t churn; /* all that was ever added to or taken from `size` */
    SpoolListener listener;
    void *listener_context;
};

static uint64_t in_blocks(uint64_t size)
{
    return (size + BLOCK_SIZE - 1) / BLOCK_SIZE * BLOCK_SIZE;
}

static uint64_t file_size_in_queue(const Spool *spool, const EntryId *id)
{
    struct stat status;

    if (fstatat(spool->store->folders[STORE_QUEUE], id->text, &status, AT_SYMLINK_NOFOLLOW) != 0)
        return 0;
    return (uint64_t)status.st_size;
}

typedef struct {
    const Spool *spool;
    uint64_t size;
} Measure;

static bool measure_entry(const EntryId *id, void *context)
{
    Measure *measure = context;

    measure->size += in_blocks(file_size_in_queue(measure->spool, id));
    return true;
}

bool spool_measure(Spool *spool, GError **error)
{
    Measure measure = {.spool = spool};

    g_mutex_lock(&spool->lock);
    const uint64_t churn_before = spool->churn;
    g_mutex_unlock(&spool->lock);

    if (!store_walk(spool->store, STORE_QUEUE, measure_entry, &measure, error))
        return false;
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&spool->lock);
    /* Entries that were added or removed during the walk may or may not have been counted. */
    const uint64_t doubt = spool->churn - churn_before;

    spool->size = CLAMP(spool->size, measure.size - MIN(doubt, measure.size), measure.size + doubt);
    return true;
}

static bool remove_draft(const EntryId *id, void *context)
{
    const Store *store = context;

    unlinkat(store->folders[STORE_DRAFTS], id->text, 0);
    return true;
}

static bool lock_store(const Store *store, GError **error)
{
    if (flock(store->root, LOCK_EX | LOCK_NB) == 0)
        return true;
    if (errno != EWOULDBLOCK)
        return disk_fail(error, "cannot lock %s", store->path);
    g_set_error(error, SPOOL_ERROR, SPOOL_ERROR_LOCKED, "another daemon is using %s", store->path);
    return false;
}

Spool *spool_open(Config *config, GError **error)
{
    g_autoptr(Store) store = store_open(config->state_dir, true, error);

    if (store == NULL || !lock_store(store, error) ||
        !store_walk(store, STORE_DRAFTS, remove_draft, store, error))
        return NULL;
    Spool *spool = g_new0(Spool, 1);

    spool->store = g_steal_pointer(&store);
    g_mutex_init(&spool->lock);
    g_mutex_init(&spool->sync.lock);
    g_cond_init(&spool->sync.ended);
    spool_reconfigure(spool, config);
    if (spool_measure(spool, error))
        return spool;
    spool_close(spool);
    return NULL;
}

void spool_reconfigure(Spool *spool, Config *config)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&spool->lock);

    spool->max_size = config->spool_max_size;
    spool->min_free = config->spool_min_free;
    spool->max_message_size = config->max_message_size;
}

void spool_close(Spool *spool)
{
    if (spool == NULL)
        return;
    store_free(spool->store);
    g_cond_clear(&spool->sync.ended);
    g_mutex_clear(&spool->sync.lock);
    g_mutex_clear(&spool->lock);
    g_free(spool);
}

void spool_listen(Spool *spool, SpoolListener listener, void *context)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&spool->lock);

    spool->listener = listener;
    spool->listener_context = context;
}

const Store *spool_store(const Spool *spool)
{
    return spool->store;
}

uint64_t spool_size(Spool *spool)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&spool->lock);

    return spool->size;
}

bool spool_is_too_large_to_parse(Spool *spool, uint64_t mail_size)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&spool->lock);

    return mail_size > spool->max_message_size;
}

bool spool_check_cap(Spool *spool, GError **error)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&spool->lock);

    if (spool->max_size == 0 || spool->size < spool->max_size)
        return true;
    g_set_error(error, SPOOL_ERROR, SPOOL_ERROR_FULL,
                "the spool is full: it holds %" PRIu64 " bytes, and max_size is %" PRIu64,
                spool->size, spool->max_size);
    return false;
}

bool spool_check_floor(Spool *spool, uint64_t size, GError **error)
{
    struct statvfs disk;

    if (fstatvfs(spool->store->root, &disk) != 0)
        return disk_fail(error, "cannot measure the disk of %s", spool->store->path);
    const uint64_t available = (uint64_t)disk.f_bavail * disk.f_frsize;
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&spool->lock);

    /* Some file systems, such as a tmpfs without a limit, give no size at all. */
    if (disk.f_blocks == 0 || (available >= size && available - size >= spool->min_free))
        return true;
    g_set_error(error, SPOOL_ERROR, SPOOL_ERROR_FULL,
                "the spool's disk is full: %" PRIu64 " bytes are free, and min_free is %" PRIu64,
                available, spool->min_free);
    return false;
}

/* Called and returns with the lock held. */
static void run_sync(SharedSync *sync, int fd)
{
    const uint64_t covered = sync->asked;

    sync->running = true;
    g_mutex_unlock(&sync->lock);
    const int failure = fsync(fd) == 0 ? 0 : errno;
    g_mutex_lock(&sync->lock);
    sync->running = false;
    sync->served = covered;
    if (failure != 0) {
        sync->failed = covered;
        sync->failure = failure;
    }
    g_cond_broadcast(&sync->ended);
}

static bool sync_queue(Spool *spool, GError **error)
{
    SharedSync *sync = &spool->sync;
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&sync->lock);
    const uint64_t ticket = ++sync->asked;

    while (sync->served < ticket) {
        if (sync->running)
            g_cond_wait(&sync->ended, &sync->lock);
        else
            run_sync(sync, spool->store->folders[STORE_QUEUE]);
    }
    errno = sync->failure;
    return ticket > sync->failed || disk_fail(error, "cannot sync %s", spool->store->path);
}

bool spool_admit(Spool *spool, const EntryId *id, uint64_t file_size, GError **error)
{
    const int *folders = spool->store->folders;

    if (renameat(folders[STORE_DRAFTS], id->text, folders[STORE_QUEUE], id->text) != 0)
        return disk_fail(error, "cannot add to %s", spool->store->path);
    if (!sync_queue(spool, error)) {
        unlinkat(folders[STORE_QUEUE], id->text, 0);
        return false;
    }
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&spool->lock);

    spool->size += in_blocks(file_size);
    spool->churn += in_blocks(file_size);
    return true;
}

void spool_announce(Spool *spool, const EntryId *id, int64_t received, const GPtrArray *rules)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&spool->lock);

    if (spool->listener != NULL)
        spool->listener(id, received, rules, spool->listener_context);
}

static void release(Spool *spool, uint64_t file_size)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&spool->lock);

    spool->size -= MIN(in_blocks(file_size), spool->size);
    spool->churn += in_blocks(file_size);
}

bool spool_remove(Spool *spool, const Entry *entry, GError **error)
{
    if (unlinkat(spool->store->folders[STORE_QUEUE], entry->id.text, 0) != 0)
        return errno == ENOENT || disk_fail(error, "cannot remove the entry");
    release(spool, entry->file_size);
    return true;
}

bool spool_save(Spool *spool, Entry *entry, uint32_t index, bool durable, GError **error)
{
    /* Statuses are reread after the write, so one of two concurrent deliveries sees both. */
    if (!entry_is_delivered(entry) && (!store_save(spool->store, entry, index, durable, error) ||
                                       !entry_read_statuses(entry, error)))
        return false;
    return !entry_is_delivered(entry) || spool_remove(spool, entry, error);
}

bool spool_set_aside(Spool *spool, const EntryId *id, GError **error)
{
    const int *folders = spool->store->folders;
    const uint64_t file_size = file_size_in_queue(spool, id);

    if (renameat(folders[STORE_QUEUE], id->text, folders[STORE_DAMAGED], id->text) != 0)
        return disk_fail(error, "cannot set the entry aside");
    release(spool, file_size);
    return true;
}
