/* See maildir.h. */
#include "deliver/maildir.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "util/disk.h"

static bool make_maildir(const char *path, GError **error)
{
    static const char *const folders[] = {"tmp", "cur", "new"};

    for (size_t i = 0; i < G_N_ELEMENTS(folders); i++) {
        g_autofree char *folder = g_build_filename(path, folders[i], NULL);

        if (!disk_make_folder(folder, error))
            return false;
    }
    return true;
}

static bool write_file(const char *path, const Rope *record, GError **error)
{
    const int flags = O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC;
    g_auto(DiskFd) fd = open(path, flags, DISK_FILE_MODE);

    /* An existing file was left by an interrupted attempt. */
    if (fd < 0 && errno == EEXIST && unlink(path) == 0)
        fd = open(path, flags, DISK_FILE_MODE);
    if (fd < 0)
        return disk_fail(error, "cannot create %s", path);
    return mailscribe_output_write(record, fd, error) &&
           (fdatasync(fd) == 0 || disk_fail(error, "cannot sync %s", path));
}

static bool publish(const char *draft, const char *maildir, const char *name, GError **error)
{
    g_autofree char *path = g_build_filename(maildir, "new", NULL);
    g_auto(DiskFd) folder = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

    return (folder >= 0 && renameat(AT_FDCWD, draft, folder, name) == 0 && fsync(folder) == 0) ||
           disk_fail(error, "cannot add to %s", path);
}

SendResult maildir_send(const Outgoing *outgoing, GString *detail)
{
    g_autofree char *maildir = g_build_filename(outgoing->destination->path,
                                                outgoing->is_manifest ? ".Manifests" : NULL, NULL);
    /* The name is the same on every attempt, so a repeat after a crash replaces the first copy. */
    g_autofree char *name =
        g_strdup_printf("%" PRId64 ".%s.mailscribe", outgoing->time, outgoing->id);
    g_autofree char *draft = g_build_filename(maildir, "tmp", name, NULL);
    g_autoptr(GError) error = NULL;

    if (!make_maildir(maildir, &error)) {
        g_string_assign(detail, error->message);
        return SEND_UNREACHABLE;
    }
    if (write_file(draft, outgoing->content, &error) && publish(draft, maildir, name, &error)) {
        g_string_printf(detail, "new/%s", name);
        return SEND_DELIVERED;
    }
    unlink(draft);
    g_string_assign(detail, error->message);
    return SEND_DEFERRED;
}
