/* See file.h. */
#include "util/file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "util/limit.h"
#include "util/memory.h"
#include "util/rope.h"

enum {
    MAX_COPIED_MESSAGE = 64 << 20,
    READ_SIZE = 128 * 1024,
    /* Chunks below this size are gathered, to save system calls. */
    GATHER_SIZE = 60 * 1024
};

void file_close(int fd)
{
    const int saved = errno;

    if (fd >= 0)
        close(fd);
    errno = saved;
}

/* Accounts for the result of one read or write. False if there is no point in going on. */
static bool advance(size_t *done, ssize_t count)
{
    if (count == 0)
        errno = EIO;
    if (count <= 0)
        return errno == EINTR;
    *done += (size_t)count;
    return true;
}

bool file_read_at(int fd, void *data, size_t size, uint64_t offset)
{
    for (size_t done = 0; done < size;) {
        const ssize_t count = pread(fd, (char *)data + done, size - done, (off_t)(offset + done));

        if (!advance(&done, count))
            return false;
    }
    return true;
}

bool file_write_at(int fd, const void *data, size_t size, uint64_t offset)
{
    for (size_t done = 0; done < size;) {
        const ssize_t count =
            pwrite(fd, (const char *)data + done, size - done, (off_t)(offset + done));

        if (!advance(&done, count))
            return false;
    }
    return true;
}

bool file_write(int fd, const void *data, size_t size)
{
    for (size_t done = 0; done < size;) {
        const ssize_t count = write(fd, (const char *)data + done, size - done);

        if (!advance(&done, count))
            return false;
    }
    return true;
}

GBytes *file_read_to_end(int fd, size_t max_size)
{
    struct stat status;

    if (fstat(fd, &status) != 0)
        return NULL;
    size_t capacity = (size_t)CLAMP(status.st_size, 0, READ_SIZE) + 1;
    g_autofree char *data = g_malloc(capacity);

    for (size_t size = 0; size <= max_size;) {
        if (size == capacity) {
            capacity = capacity * 2 + READ_SIZE;
            data = g_realloc(data, capacity);
        }
        const ssize_t count = read(fd, data + size, MIN(capacity - size, (size_t)READ_SIZE));

        if (count == 0)
            return g_bytes_new_take(g_steal_pointer(&data), size);
        if (!advance(&size, count))
            return NULL;
    }
    errno = EFBIG;
    return NULL;
}

typedef struct {
    void *start;
    size_t size;
} Mapping;

static void unmap(void *data)
{
    Mapping *mapping = data;

    munmap(mapping->start, mapping->size);
    g_free(mapping);
}

static GBytes *map(int fd, size_t size)
{
    const Mapping mapping = {mmap(NULL, size, PROT_READ, MAP_PRIVATE, fd, 0), size};

    if (mapping.start == MAP_FAILED)
        return NULL;
    return g_bytes_new_with_free_func(mapping.start, size, unmap,
                                      g_memdup2(&mapping, sizeof mapping));
}

GBytes *file_read_span(int fd, size_t size, uint64_t offset)
{
    g_autofree char *data = memory_allocate_large(MAX(size, 1));

    if (!file_read_at(fd, data, size, offset))
        return NULL;
    return g_bytes_new_take(g_steal_pointer(&data), size);
}

GBytes *file_load(int fd, uint64_t size, uint64_t max_copied)
{
    return size > max_copied ? map(fd, size) : file_read_span(fd, size, 0);
}

/* NULL for what must be read to its end instead. */
static GBytes *load_large_file(int fd)
{
    struct stat status;

    if (fstat(fd, &status) != 0 || !S_ISREG(status.st_mode) || status.st_size < READ_SIZE)
        return NULL;
    if (lseek(fd, 0, SEEK_CUR) != 0)
        return NULL;
    return file_load(fd, (uint64_t)status.st_size, MAX_COPIED_MESSAGE);
}

GBytes *file_read_message(int fd, GError **error)
{
    GBytes *message = load_large_file(fd);

    if (message == NULL)
        message = file_read_to_end(fd, limit_value(LIMIT_MESSAGE_SIZE));
    if (message == NULL && errno == EFBIG)
        limit_check(LIMIT_MESSAGE_SIZE, UINT64_MAX, error);
    else if (message == NULL)
        report_error(error, MAILSCRIBE_ERROR_IO, "cannot read: %s", g_strerror(errno));
    return message;
}

typedef struct {
    int fd;
    int failure; /* errno */
} Writer;

static bool write_chunk(const uint8_t *data, size_t size, void *context)
{
    Writer *writer = context;

    writer->failure = file_write(writer->fd, data, size) ? 0 : errno;
    return writer->failure == 0;
}

static bool gather(const uint8_t *data, size_t size, void *buffer)
{
    return rope_buffer_put(buffer, data, size);
}

bool file_write_rope(int fd, const Rope *rope, GError **error)
{
    g_autofree uint8_t *space = g_malloc(GATHER_SIZE);
    Writer writer = {.fd = fd};
    RopeBuffer buffer = {write_chunk, &writer, space, GATHER_SIZE, 0};

    if (rope_emit(rope, gather, &buffer) && rope_buffer_flush(&buffer))
        return true;
    return report_error(error, MAILSCRIBE_ERROR_IO, "cannot write: %s", g_strerror(writer.failure));
}

bool file_sync_dir(const char *path)
{
    g_auto(AutoFd) fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

    return fd >= 0 && fsync(fd) == 0;
}

/* A directory that we may write but not read cannot be synced by us, which is no failure. */
static bool sync_parent(const char *parent)
{
    return file_sync_dir(parent) || errno == EACCES;
}

bool file_make_dirs(const char *path, GError **error)
{
    if (g_file_test(path, G_FILE_TEST_IS_DIR))
        return true;
    g_autofree char *parent = g_path_get_dirname(path);

    if (strcmp(parent, path) != 0 && !file_make_dirs(parent, error))
        return false;
    if (mkdir(path, PRIVATE_DIR_MODE) != 0 && errno != EEXIST)
        return report_errno(error, errno, "cannot create %s", path);
    if (!sync_parent(parent))
        return report_errno(error, errno, "cannot sync %s", parent);
    return true;
}

bool file_draft_open(FileDraft *draft, const char *path, mode_t mode)
{
    g_autofree char *parent = g_path_get_dirname(path);
    g_autofree char *temporary = g_build_filename(parent, ".mailscribe-XXXXXX", NULL);

    draft->fd = g_mkstemp_full(temporary, O_WRONLY | O_CLOEXEC, (int)mode);
    if (draft->fd < 0)
        return false;
    draft->path = g_strdup(path);
    draft->temporary = g_steal_pointer(&temporary);
    return true;
}

static bool give_name(FileDraft *draft, FileCommitFlags flags)
{
    if ((flags & FILE_KEEP_OLD) != 0) {
        if (link(draft->temporary, draft->path) != 0 && errno != EEXIST)
            return false;
        unlink(draft->temporary);
    } else if (rename(draft->temporary, draft->path) != 0) {
        return false;
    }
    g_clear_pointer(&draft->temporary, g_free);
    return true;
}

bool file_draft_commit(FileDraft *draft, FileCommitFlags flags)
{
    const bool durable = (flags & FILE_DURABLE) != 0;
    g_autofree char *parent = g_path_get_dirname(draft->path);

    if (durable && fsync(draft->fd) != 0)
        return false;
    /* NFS may report a failed write only now. */
    const int closed = close(draft->fd);

    draft->fd = -1;
    if (closed != 0 || !give_name(draft, flags))
        return false;
    return !durable || sync_parent(parent);
}

void file_draft_clear(FileDraft *draft)
{
    const int saved = errno;

    if (draft->temporary != NULL) {
        file_close(draft->fd);
        unlink(draft->temporary);
    }
    g_clear_pointer(&draft->temporary, g_free);
    g_clear_pointer(&draft->path, g_free);
    errno = saved;
}

bool file_save(const char *path, const void *data, size_t size, mode_t mode, FileCommitFlags flags)
{
    g_auto(FileDraft) draft = {0};

    if (!file_draft_open(&draft, path, PRIVATE_FILE_MODE))
        return false;
    if (mode != PRIVATE_FILE_MODE && fchmod(draft.fd, mode) != 0)
        return false;
    return file_write(draft.fd, data, size) && file_draft_commit(&draft, flags);
}
