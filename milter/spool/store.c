/* See store.h. */
#include "spool/store.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "util/state.h"

enum {
    BLOCK_SIZE = 4096,
    DIR_FLAGS = O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC,
    /* Without O_NONBLOCK, a stray FIFO would block the open for ever. */
    FILE_FLAGS = O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC
};

static const char *const dir_names[STORE_DIRS] = {
    [STORE_DRAFTS] = "drafts",
    [STORE_QUEUE] = "queue",
    [STORE_DAMAGED] = "damaged",
};

static bool open_dirs(Store *store, GError **error)
{
    store->root = open(store->path, DIR_FLAGS);
    if (store->root < 0)
        return report_errno(error, errno, "cannot open %s", store->path);
    for (size_t i = 0; i < STORE_DIRS; i++) {
        store->dirs[i] = openat(store->root, dir_names[i], DIR_FLAGS);
        if (store->dirs[i] < 0)
            return report_errno(error, errno, "cannot open %s/%s", store->path, dir_names[i]);
    }
    return true;
}

Store *store_open(const char *state_dir, bool create, GError **error)
{
    g_autoptr(Store) store = g_new0(Store, 1);

    store->path = g_build_filename(state_dir, "spool", NULL);
    store->root = -1;
    for (size_t i = 0; i < STORE_DIRS; i++)
        store->dirs[i] = -1;
    for (size_t i = 0; create && i < STORE_DIRS; i++) {
        g_autofree char *path = g_build_filename(store->path, dir_names[i], NULL);

        if (!file_make_dirs(path, error))
            return NULL;
    }
    return open_dirs(store, error) ? g_steal_pointer(&store) : NULL;
}

void store_free(Store *store)
{
    if (store == NULL)
        return;
    for (size_t i = 0; i < STORE_DIRS; i++)
        file_close(store->dirs[i]);
    file_close(store->root);
    g_free(store->path);
    g_free(store);
}

uint64_t store_blocks(uint64_t size)
{
    return (size + BLOCK_SIZE - 1) / BLOCK_SIZE * BLOCK_SIZE;
}

/* Leaves the reason for an early end in errno, and otherwise 0. */
static void walk(DIR *stream, StoreVisitor visit, void *context)
{
    for (;;) {
        errno = 0;
        const struct dirent *file = readdir(stream);
        EntryId id;

        if (file == NULL)
            return;
        if (entry_id_parse(file->d_name, &id) && !visit(&id, context))
            break;
    }
    errno = 0;
}

bool store_walk(const Store *store, StoreDir dir, StoreVisitor visit, void *context, GError **error)
{
    /* Each walk opens the directory anew, so that concurrent walks do not share a position. */
    const int fd = openat(store->dirs[dir], ".", DIR_FLAGS);
    DIR *stream = fd >= 0 ? fdopendir(fd) : NULL;

    if (stream != NULL)
        walk(stream, visit, context);
    const bool walked =
        errno == 0 || report_errno(error, errno, "cannot list %s/%s", store->path, dir_names[dir]);

    if (stream != NULL)
        closedir(stream);
    else
        file_close(fd);
    return walked;
}

Entry *store_load(const Store *store, StoreDir dir, const EntryId *id, GError **error)
{
    const int fd = openat(store->dirs[dir], id->text, O_RDONLY | FILE_FLAGS);

    if (fd >= 0)
        return entry_read(fd, id, error);
    if (errno == ELOOP)
        g_set_error_literal(error, STATE_ERROR, STATE_ERROR_DAMAGED, "it is a symbolic link");
    else
        report_errno(error, errno, "cannot open the entry");
    return NULL;
}

bool store_save(const Store *store, const Entry *entry, uint32_t index, bool durable,
                GError **error)
{
    g_auto(AutoFd) fd = openat(store->dirs[STORE_QUEUE], entry->id.text, O_WRONLY | FILE_FLAGS);

    if (fd < 0)
        return report_errno(error, errno, "cannot update the entry");
    if (!entry_write_status(entry, index, fd, error))
        return false;
    if (durable && fdatasync(fd) != 0)
        return report_errno(error, errno, "cannot sync the entry");
    return true;
}
