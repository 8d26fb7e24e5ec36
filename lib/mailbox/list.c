/* See list.h. */
#include "mailbox/list.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <stdint.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "util/report.h"

typedef struct {
    GPtrArray *files; /* of ArchiveFile */
    GHashTable *seen; /* the device and inode of each folder so far */
} Listing;

static void add_file(Listing *listing, const char *path, bool in_maildir, int failure)
{
    const size_t size = strlen(path) + 1;
    ArchiveFile *file = g_malloc(sizeof *file + size);

    file->in_maildir = in_maildir;
    file->is_late = false;
    file->failure = failure;
    memcpy(file->path, path, size);
    g_ptr_array_add(listing->files, file);
}

/* What Dovecot, Courier and other programs keep beside the mail. */
static bool is_bookkeeping(const char *name)
{
    static const char *const patterns[] = {"dovecot.index*",
                                           "dovecot.list.index*",
                                           "dovecot.mailbox.log*",
                                           "dovecot.sieve",
                                           "dovecot.svbin",
                                           "dovecot-uidlist*",
                                           "dovecot-uidvalidity*",
                                           "dovecot-keywords*",
                                           "dovecot-acl*",
                                           "dovecot-shared",
                                           "dovecot-attributes",
                                           "dovecot-quota",
                                           "courierimapuiddb",
                                           "courierimapkeywords",
                                           "courierimapsubscribed",
                                           "courierimapacl",
                                           "courierimaphieracl",
                                           "courierpop3dsizelist",
                                           "maildirfolder",
                                           "maildirsize",
                                           "subscriptions",
                                           ".notmuch",
                                           ".git"};

    for (size_t i = 0; i < G_N_ELEMENTS(patterns); i++) {
        if (fnmatch(patterns[i], name, 0) == 0)
            return true;
    }
    return false;
}

/* A mailbox may bear any of those names: a Maildir folder, or an mbox. */
static bool is_mailbox(const char *path)
{
    g_autofree char *fresh = g_build_filename(path, "new", NULL);
    char start[sizeof "From " - 1];

    if (g_file_test(path, G_FILE_TEST_IS_DIR))
        return g_file_test(fresh, G_FILE_TEST_IS_DIR);
    const int fd = open(path, O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);

    if (fd < 0)
        return false;
    const bool is_mbox =
        read(fd, start, sizeof start) == sizeof start && memcmp(start, "From ", sizeof start) == 0;

    close(fd);
    return is_mbox;
}

/* A link counts as what it leads to. A broken one counts as a file, which then fails to open. */
static unsigned char entry_type(DIR *folder, const char *name, unsigned char type)
{
    struct stat status;

    if (type != DT_UNKNOWN && type != DT_LNK)
        return type;
    return fstatat(dirfd(folder), name, &status, 0) == 0 ? (unsigned char)IFTODT(status.st_mode)
                                                         : DT_REG;
}

static bool has_subfolder(DIR *folder, const char *name)
{
    struct stat status;

    return fstatat(dirfd(folder), name, &status, 0) == 0 && S_ISDIR(status.st_mode);
}

static bool is_first_visit(Listing *listing, DIR *folder)
{
    struct stat status;

    return fstat(dirfd(folder), &status) != 0 ||
           g_hash_table_add(listing->seen, g_strdup_printf("%ju:%ju", (uintmax_t)status.st_dev,
                                                           (uintmax_t)status.st_ino));
}

/* Adds the folder's files to the listing and its subfolders to `pending`. Returns errno or 0. */
static int read_entries(Listing *listing, DIR *folder, const char *path, GQueue *pending)
{
    g_autofree char *base = g_path_get_basename(path);
    const bool holds_mail = strcmp(base, "new") == 0 || strcmp(base, "cur") == 0;
    const bool is_maildir = has_subfolder(folder, "new") && has_subfolder(folder, "cur");
    const char *separator = g_str_has_suffix(path, "/") ? "" : "/";
    const struct dirent *entry;

    while (errno = 0, (entry = readdir(folder)) != NULL) {
        const char *name = entry->d_name;

        if (strcmp(name, ".") == 0 || strcmp(name, "..") == 0 ||
            (is_maildir && strcmp(name, "tmp") == 0))
            continue;
        const unsigned char type = entry_type(folder, name, entry->d_type);
        g_autofree char *child = g_strconcat(path, separator, name, NULL);

        if (!holds_mail && is_bookkeeping(name) && !is_mailbox(child))
            continue;
        /* new/ is listed before cur/, or a message that moves between the two could be missed. */
        if (type == DT_DIR && strcmp(name, "new") == 0)
            g_queue_push_head(pending, g_steal_pointer(&child));
        else if (type == DT_DIR)
            g_queue_push_tail(pending, g_steal_pointer(&child));
        else if (type == DT_REG && name[0] != '.')
            add_file(listing, child, holds_mail, 0);
    }
    return errno;
}

static void list_tree(Listing *listing, const char *root)
{
    GQueue pending = G_QUEUE_INIT;

    g_queue_push_tail(&pending, g_strdup(root));
    while (pending.length > 0) {
        g_autofree char *path = g_queue_pop_head(&pending);
        DIR *folder = opendir(path);
        int failure = errno;

        if (folder != NULL) {
            failure =
                is_first_visit(listing, folder) ? read_entries(listing, folder, path, &pending) : 0;
            closedir(folder);
        }
        /* A folder that has gone since its parent was listed holds nothing. */
        if (failure != 0 && failure != ENOENT)
            add_file(listing, path, false, failure);
    }
}

GPtrArray *archive_list(const char *const *paths, GError **error)
{
    g_autoptr(GPtrArray) files = g_ptr_array_new_with_free_func(g_free);
    g_autoptr(GHashTable) seen = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
    Listing listing = {files, seen};
    struct stat status;

    for (const char *const *path = paths; *path != NULL; path++) {
        if (stat(*path, &status) != 0) {
            report_error(error, MAILSCRIBE_ERROR_IO, "%s: cannot open: %s", *path,
                         g_strerror(errno));
            return NULL;
        }
        if (S_ISDIR(status.st_mode))
            list_tree(&listing, *path);
        else
            add_file(&listing, *path, false, 0);
    }
    return g_steal_pointer(&files);
}

char *archive_file_key(const ArchiveFile *file)
{
    if (!file->in_maildir)
        return g_strdup(file->path);
    const char *name = strrchr(file->path, '/') + 1;
    const size_t parent = (size_t)MAX(name - file->path - (ptrdiff_t)strlen("new/"), 0);

    return g_strdup_printf("%.*s%.*s", (int)parent, file->path, (int)strcspn(name, ":"), name);
}
