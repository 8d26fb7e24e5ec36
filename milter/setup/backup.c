/* See backup.h. */
#include "setup/backup.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "util/disk.h"
#include "util/report.h"
#include "util/terminal.h"
#include "util/textfile.h"

/* Writes `content` under a temporary name, with the owner and mode of `model`, and renames it. */
static bool write_like(const char *path, GBytes *content, const char *model, GError **error)
{
    g_autofree char *scratch = g_strconcat(path, ".XXXXXX", NULL);
    g_auto(DiskFd) fd = g_mkstemp_full(scratch, O_WRONLY | O_CLOEXEC, DISK_FILE_MODE);
    struct stat status;

    if (fd >= 0 && stat(model, &status) == 0 && fchown(fd, status.st_uid, status.st_gid) == 0 &&
        fchmod(fd, status.st_mode & ACCESSPERMS) == 0 &&
        disk_write(fd, g_bytes_get_data(content, NULL), g_bytes_get_size(content), 0) &&
        fsync(fd) == 0 && rename(scratch, path) == 0)
        return true;
    report_errno(error, errno, "cannot write %s", path);
    if (fd >= 0)
        unlink(scratch);
    return false;
}

char *backup_name(const char *path, guint number)
{
    return g_strdup_printf("%s.before-mailscribe-%u", path, number);
}

guint backup_count(const char *path)
{
    for (guint count = 0;; count++) {
        g_autofree char *next = backup_name(path, count + 1);

        if (!g_file_test(next, G_FILE_TEST_EXISTS))
            return count;
    }
}

char *backup_make(const char *path, GError **error)
{
    g_autoptr(GBytes) content = textfile_read(path, error);
    g_autofree char *backup = backup_name(path, backup_count(path) + 1);

    if (content == NULL || !write_like(backup, content, path, error))
        return NULL;
    ctl_print("# Kept %s", backup);
    return g_steal_pointer(&backup);
}

bool backup_replace(const char *path, GBytes *content, GError **error)
{
    g_autofree char *real = realpath(path, NULL);

    return real != NULL ? write_like(real, content, real, error)
                        : report_errno(error, errno, "cannot write %s", path);
}

bool backup_restore(const char *backup, const char *path, GError **error)
{
    g_autoptr(GBytes) content = textfile_read(backup, error);

    return content != NULL && backup_replace(path, content, error);
}
