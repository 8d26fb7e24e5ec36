/* See backup.h. */
#include "setup/backup.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "util/file.h"
#include "util/report.h"
#include "util/terminal.h"
#include "util/textfile.h"

/* Writes `content` under a temporary name, with the owner and mode of `model`, and renames it. */
static bool write_like(const char *path, GBytes *content, const char *model, GError **error)
{
    g_auto(FileDraft) draft = {0};
    struct stat status;
    const bool written =
        file_draft_open(&draft, path, PRIVATE_FILE_MODE) && stat(model, &status) == 0 &&
        fchown(draft.fd, status.st_uid, status.st_gid) == 0 &&
        fchmod(draft.fd, status.st_mode & ACCESSPERMS) == 0 &&
        file_write(draft.fd, g_bytes_get_data(content, NULL), g_bytes_get_size(content));

    if (!written || !file_draft_commit(&draft, FILE_DURABLE))
        return report_errno(error, errno, "cannot write %s", path);
    return true;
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
    terminal_print("# Kept %s", backup);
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
