/* See maildir.h. */
#include "transport/maildir.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "transport/compress.h"
#include "util/disk.h"
#include "util/utc.h"

/* The Maildir++ subfolder for the message, or NULL for the top. The caller frees the result. */
static char *subfolder_for(const Outgoing *outgoing)
{
    const MaildirFolders folders = outgoing->destination->folders;

    if (outgoing->is_manifest)
        return g_strdup(".Manifests");
    if (folders == FOLDERS_NONE)
        return NULL;
    return utc_format(outgoing->time, folders == FOLDERS_DAILY ? ".%Y-%m-%d" : ".%Y-%m");
}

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

/* Maildir++ marks a subfolder with an empty file. */
static bool make_subfolder(const char *path, GError **error)
{
    g_autofree char *marker = g_build_filename(path, "maildirfolder", NULL);

    if (!make_maildir(path, error))
        return false;
    g_auto(DiskFd) fd = open(marker, O_RDONLY | O_CREAT | O_NOFOLLOW | O_CLOEXEC, DISK_FILE_MODE);

    return fd >= 0 || disk_fail(error, "cannot create %s", marker);
}

/*
 * The name is the same on every attempt, so a repeat after a crash replaces the first copy.
 * Dovecot takes the size of a compressed message from S= in its name.
 */
static char *name_for(const Outgoing *outgoing)
{
    GString *name = g_string_new(NULL);

    g_string_printf(name, "%" PRId64 ".%s.mailscribe", outgoing->time, outgoing->id);
    if (outgoing->destination->compress == COMPRESS_GZIP)
        g_string_append_printf(name, ",S=%" PRIu64, rope_size(outgoing->content));
    return g_string_free(name, FALSE);
}

static bool write_file(const char *path, const Outgoing *outgoing, GError **error)
{
    const int flags = O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC;
    g_auto(DiskFd) fd = open(path, flags, DISK_FILE_MODE);

    /* An existing file was left by an interrupted attempt. */
    if (fd < 0 && errno == EEXIST && unlink(path) == 0)
        fd = open(path, flags, DISK_FILE_MODE);
    if (fd < 0)
        return disk_fail(error, "cannot create %s", path);
    const bool written =
        outgoing->destination->compress == COMPRESS_GZIP
            ? compress_to_file(outgoing->content, fd) || disk_fail(error, "cannot write %s", path)
            : mailscribe_output_write(outgoing->content, fd, error);

    return written && (fdatasync(fd) == 0 || disk_fail(error, "cannot sync %s", path));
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
    const char *top = outgoing->destination->path;
    g_autofree char *subfolder = subfolder_for(outgoing);
    g_autofree char *maildir = g_build_filename(top, subfolder, NULL);
    g_autofree char *name = name_for(outgoing);
    g_autofree char *draft = g_build_filename(maildir, "tmp", name, NULL);
    g_autoptr(GError) error = NULL;

    if (!make_maildir(top, &error) || (subfolder != NULL && !make_subfolder(maildir, &error))) {
        g_string_assign(detail, error->message);
        return SEND_UNREACHABLE;
    }
    if (write_file(draft, outgoing, &error) && publish(draft, maildir, name, &error)) {
        g_string_printf(detail, "%s%snew/%s", subfolder != NULL ? subfolder : "",
                        subfolder != NULL ? "/" : "", name);
        return SEND_DELIVERED;
    }
    unlink(draft);
    g_string_assign(detail, error->message);
    return SEND_DEFERRED;
}
