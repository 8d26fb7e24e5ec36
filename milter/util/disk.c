/* See disk.h. */
#include "util/disk.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "util/file.h"

enum {
    MAX_COPIED_SIZE = 2 << 20
};

GQuark spool_error_quark(void)
{
    return g_quark_from_static_string("mailscribe-spool-error");
}

void disk_close(int fd)
{
    const int saved = errno;

    if (fd >= 0)
        close(fd);
    errno = saved;
}

static SpoolError kind_of(int cause)
{
    if (cause == ENOENT)
        return SPOOL_ERROR_MISSING;
    return cause == EACCES ? SPOOL_ERROR_DENIED : SPOOL_ERROR_IO;
}

bool disk_fail(GError **error, const char *format, ...)
{
    const int cause = errno;
    va_list arguments;

    va_start(arguments, format);
    g_autofree char *text = g_strdup_vprintf(format, arguments);
    va_end(arguments);
    g_set_error(error, SPOOL_ERROR, (int)kind_of(cause), "%s: %s", text, g_strerror(cause));
    return false;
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

bool disk_read(int fd, void *data, size_t size, uint64_t offset)
{
    for (size_t done = 0; done < size;) {
        if (!advance(&done, pread(fd, (char *)data + done, size - done, (off_t)(offset + done))))
            return false;
    }
    return true;
}

bool disk_write(int fd, const void *data, size_t size, uint64_t offset)
{
    const char *bytes = data;

    for (size_t done = 0; done < size;) {
        if (!advance(&done, pwrite(fd, bytes + done, size - done, (off_t)(offset + done))))
            return false;
    }
    return true;
}

GBytes *disk_load(int fd, uint64_t size, GError **error)
{
    struct stat status;

    if (fstat(fd, &status) == 0 && (uint64_t)status.st_size < size) {
        g_set_error_literal(error, SPOOL_ERROR, SPOOL_ERROR_DAMAGED, "the file was cut short");
        return NULL;
    }
    GBytes *bytes = file_load(fd, size, MAX_COPIED_SIZE);

    if (bytes == NULL)
        disk_fail(error, "cannot read a spool file");
    return bytes;
}

bool disk_make_folder(const char *path, GError **error)
{
    if (g_file_test(path, G_FILE_TEST_IS_DIR))
        return true;
    g_autofree char *parent = g_path_get_dirname(path);

    if (strcmp(parent, path) != 0 && !disk_make_folder(parent, error))
        return false;
    if (mkdir(path, DISK_FOLDER_MODE) != 0 && errno != EEXIST)
        return disk_fail(error, "cannot create %s", path);
    g_auto(DiskFd) fd = open(parent, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

    /* A parent that we may write but not read cannot be synced by us. */
    if (fd < 0 ? errno != EACCES : fsync(fd) != 0)
        return disk_fail(error, "cannot sync %s", parent);
    return true;
}
