/* See io.h. */
#include "util/io.h"

#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>

#include "util/batch.h"
#include "util/limit.h"
#include "util/memory.h"
#include "util/report.h"

enum {
    MAX_COPIED_SIZE = 64 << 20,
    READ_SIZE = 128 * 1024,
    /* Chunks below this size are gathered, to save system calls. */
    GATHER_SIZE = 60 * 1024
};

/* NULL for what must be read to its end instead. */
static GBytes *load_file(int fd, const struct stat *status)
{
    if (!S_ISREG(status->st_mode) || status->st_size < READ_SIZE || lseek(fd, 0, SEEK_CUR) != 0)
        return NULL;
    return memory_load_file(fd, (uint64_t)status->st_size, MAX_COPIED_SIZE);
}

static GBytes *read_to_end(int fd, size_t capacity, GError **error)
{
    g_autofree char *data = g_malloc(capacity);
    size_t size = 0;

    while (limit_check(LIMIT_MESSAGE_SIZE, size, error)) {
        if (size == capacity) {
            capacity = capacity * 2 + READ_SIZE;
            data = g_realloc(data, capacity);
        }
        const ssize_t count = read(fd, data + size, MIN(capacity - size, (size_t)READ_SIZE));

        if (count == 0)
            return g_bytes_new_take(g_steal_pointer(&data), size);
        if (count > 0) {
            size += (size_t)count;
        } else if (errno != EINTR) {
            report_error(error, MAILSCRIBE_ERROR_IO, "cannot read: %s", g_strerror(errno));
            break;
        }
    }
    return NULL;
}

GBytes *io_read_all(int fd, GError **error)
{
    struct stat status;

    if (fstat(fd, &status) != 0) {
        report_error(error, MAILSCRIBE_ERROR_IO, "cannot read: %s", g_strerror(errno));
        return NULL;
    }
    GBytes *whole = load_file(fd, &status);

    if (whole != NULL)
        return whole;
    return read_to_end(fd, (size_t)CLAMP(status.st_size, 0, READ_SIZE) + 1, error);
}

typedef struct {
    int fd;
    int failure; /* errno */
} Writer;

static bool write_all(const uint8_t *data, size_t size, void *context)
{
    Writer *writer = context;

    for (size_t done = 0; done < size;) {
        const ssize_t count = write(writer->fd, data + done, size - done);

        if (count < 0 && errno != EINTR) {
            writer->failure = errno;
            return false;
        }
        done += (size_t)MAX(count, 0);
    }
    return true;
}

static bool gather(const uint8_t *data, size_t size, void *batch)
{
    return batch_put(batch, data, size);
}

bool io_write_rope(const Rope *rope, int fd, GError **error)
{
    g_autofree uint8_t *space = g_malloc(GATHER_SIZE);
    Writer writer = {.fd = fd};
    Batch batch = {write_all, &writer, space, GATHER_SIZE, 0};

    if (rope_emit(rope, gather, &batch) && batch_flush(&batch))
        return true;
    return report_error(error, MAILSCRIBE_ERROR_IO, "cannot write: %s", g_strerror(writer.failure));
}
