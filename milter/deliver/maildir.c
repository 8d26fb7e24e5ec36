/* Delivery to a Maildir. See transport.h. */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "deliver/transport.h"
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

    /* Left by a try that was cut short. */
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

SendResult maildir_send(const Parcel *parcel, GString *detail)
{
    const char *maildir = parcel->destination->path;
    /* The same on every try, so that a repeat after a crash replaces its twin. */
    g_autofree char *name =
        g_strdup_printf("%" PRId64 ".%s.mailscribe", parcel->received, parcel->id);
    g_autofree char *draft = g_build_filename(maildir, "tmp", name, NULL);
    g_autoptr(GError) error = NULL;

    if (!make_maildir(maildir, &error)) {
        g_string_assign(detail, error->message);
        return SEND_UNREACHABLE;
    }
    if (write_file(draft, parcel->record, &error) && publish(draft, maildir, name, &error)) {
        g_string_printf(detail, "new/%s", name);
        return SEND_DELIVERED;
    }
    unlink(draft);
    g_string_assign(detail, error->message);
    return SEND_DEFERRED;
}
