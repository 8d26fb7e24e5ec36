/* See folder.h. */
#include "index/folder.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

#include "util/file.h"

enum {
    /* To be raised with each change of the segments, the tokens, or the text that is read. */
    INDEX_VERSION = 3
};

static const char *const mail_subfolders[] = {"new", "cur"};

char *folder_maker(const char *programs)
{
    /* GLib has the tables by which text is folded. */
    return g_strdup_printf("index %d, mailscribe %s, GLib %u.%u, %s", INDEX_VERSION,
                           mailscribe_version(), glib_major_version, glib_minor_version, programs);
}

uint64_t folder_stamp(const struct stat *status, bool in_maildir)
{
    const uint64_t multiplier = 0x9E3779B97F4A7C15U;
    const uint64_t facts[] = {status->st_ino,
                              (uint64_t)status->st_size,
                              (uint64_t)status->st_mtim.tv_sec,
                              (uint64_t)status->st_mtim.tv_nsec,
                              (uint64_t)status->st_ctim.tv_sec,
                              (uint64_t)status->st_ctim.tv_nsec,
                              in_maildir};
    uint64_t stamp = 0;

    for (size_t i = 0; i < G_N_ELEMENTS(facts); i++) {
        stamp = (stamp ^ facts[i]) * multiplier;
        stamp ^= stamp >> (CHAR_BIT * sizeof(uint32_t));
    }
    return stamp;
}

char *folder_of(const MailboxFile *file)
{
    g_autofree char *parent = g_path_get_dirname(file->path);

    return file->in_maildir ? g_path_get_dirname(parent) : g_steal_pointer(&parent);
}

GHashTable *stamps_new(GDestroyNotify free_value)
{
    return g_hash_table_new_full(g_int64_hash, g_int64_equal, g_free, free_value);
}

bool stamps_add(GHashTable *stamps, uint64_t stamp)
{
    return g_hash_table_add(stamps, g_memdup2(&stamp, sizeof stamp));
}

/* Never through a link, since root may be at work in another user's folder. */
DIR *folder_open_index(const char *folder)
{
    g_autofree char *path = g_build_filename(folder, INDEX_FOLDER, NULL);
    const int fd = open(path, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    DIR *opened = fd >= 0 ? fdopendir(fd) : NULL;

    if (opened == NULL)
        file_close(fd);
    return opened;
}

/* The next entry but . and .., or NULL. */
static const struct dirent *next_in(DIR *folder)
{
    const struct dirent *entry;

    do
        entry = readdir(folder);
    while (entry != NULL && (strcmp(entry->d_name, ".") == 0 || strcmp(entry->d_name, "..") == 0));
    return entry;
}

const char *folder_next(DIR *index)
{
    const struct dirent *entry = index != NULL ? next_in(index) : NULL;

    return entry != NULL ? entry->d_name : NULL;
}

static void add_present(GHashTable *stamps, const char *path, bool in_maildir)
{
    g_autoptr(DIR) folder = opendir(path);
    struct stat status;

    for (const struct dirent *file; folder != NULL && (file = next_in(folder)) != NULL;) {
        if (fstatat(dirfd(folder), file->d_name, &status, 0) == 0)
            stamps_add(stamps, folder_stamp(&status, in_maildir));
    }
}

/* The stamps of the files that are in the folder now. The caller owns the result. */
static GHashTable *present_stamps(const char *folder)
{
    GHashTable *stamps = stamps_new(NULL);

    add_present(stamps, folder, false);
    for (size_t i = 0; i < G_N_ELEMENTS(mail_subfolders); i++) {
        g_autofree char *path = g_build_filename(folder, mail_subfolders[i], NULL);

        add_present(stamps, path, true);
    }
    return stamps;
}

/* `segment` may be NULL. */
static bool is_current(const Segment *segment, GHashTable *stamps)
{
    const GArray *entries = segment != NULL ? segment_entries(segment) : NULL;

    for (guint i = 0; entries != NULL && i < entries->len; i++) {
        if (!g_hash_table_contains(stamps, &g_array_index(entries, IndexEntry, i).stamp))
            return false;
    }
    return entries != NULL;
}

bool folder_remove_segment(DIR *index, const char *folder, const char *name, GError **error)
{
    if (unlinkat(dirfd(index), name, 0) != 0 && errno != ENOENT)
        return report_errno(error, errno, "cannot remove %s/" INDEX_FOLDER "/%s", folder, name);
    return true;
}

/*
 * Whoever stores a segment holds this lock from its last look at the files. So once a file is gone,
 * a sweep either finds its segment, or that segment is never stored. Closing `index` unlocks.
 */
static bool lock_index(DIR *index, const char *folder, GError **error)
{
    if (flock(dirfd(index), LOCK_EX) != 0)
        return report_errno(error, errno, "cannot lock %s/" INDEX_FOLDER, folder);
    return true;
}

static bool sweep_folder(const char *folder, bool keeps_current, GError **error)
{
    g_autoptr(DIR) index = folder_open_index(folder);

    if (index == NULL)
        return errno == ENOENT || errno == ENOTDIR ||
               report_errno(error, errno, "cannot open %s/" INDEX_FOLDER, folder);
    if (!lock_index(index, folder, error))
        return false;
    g_autoptr(GHashTable) stamps = keeps_current ? present_stamps(folder) : stamps_new(NULL);

    for (const struct dirent *file; (file = next_in(index)) != NULL;) {
        g_autoptr(Segment) segment = segment_open(dirfd(index), file->d_name);

        if (!is_current(segment, stamps) &&
            !folder_remove_segment(index, folder, file->d_name, error))
            return false;
    }
    if (fsync(dirfd(index)) != 0)
        return report_errno(error, errno, "cannot sync %s/" INDEX_FOLDER, folder);
    g_autofree char *path = g_build_filename(folder, INDEX_FOLDER, NULL);

    if (!keeps_current && rmdir(path) != 0)
        return report_errno(error, errno, "cannot remove %s", path);
    return true;
}

/* The listing of an archive will not do: it lacks the folders whose last file has gone. */
static bool sweep_tree(const char *path, bool keeps_current, GError **error)
{
    g_autoptr(DIR) folder = opendir(path);
    bool succeeded = folder == NULL || sweep_folder(path, keeps_current, error);

    for (const struct dirent *entry; folder != NULL && (entry = next_in(folder)) != NULL;) {
        struct stat status;

        if ((entry->d_type != DT_DIR && entry->d_type != DT_UNKNOWN) ||
            fstatat(dirfd(folder), entry->d_name, &status, AT_SYMLINK_NOFOLLOW) != 0 ||
            !S_ISDIR(status.st_mode))
            continue;
        g_autofree char *child = g_build_filename(path, entry->d_name, NULL);

        succeeded = sweep_tree(child, keeps_current, succeeded ? error : NULL) && succeeded;
    }
    return succeeded;
}

static bool sweep(const char *archive, bool keeps_current, GError **error)
{
    g_autofree char *folder = g_path_get_dirname(archive);

    return g_file_test(archive, G_FILE_TEST_IS_REGULAR) ? sweep_folder(folder, keeps_current, error)
                                                        : sweep_tree(archive, keeps_current, error);
}

bool index_sweep(const char *archive, GError **error)
{
    return sweep(archive, true, error);
}

bool index_remove(const char *archive, GError **error)
{
    return sweep(archive, false, error);
}

Access access_of(const struct stat *status)
{
    return (Access){status->st_mode & ACCESSPERMS, status->st_uid, status->st_gid};
}

void access_narrow(Access *access, const char *path, const struct stat *status)
{
    /* A link may lead into a folder that others cannot enter. */
    if (g_file_test(path, G_FILE_TEST_IS_SYMLINK))
        access->mode &= S_IRWXU;
    access->mode &= status->st_mode;
    if (access->owner != status->st_uid)
        access->owner = (uid_t)-1;
    if (access->group != status->st_gid)
        access->group = (gid_t)-1;
}

bool access_grant(int fd, Access access)
{
    const mode_t for_all = (access.mode & S_IRWXO) << 3;

    /* Only root can give a file away, and others only to their own groups. */
    const bool has_group =
        (fchown(fd, access.owner, access.group) == 0 || fchown(fd, (uid_t)-1, access.group) == 0) &&
        access.group != (gid_t)-1;

    return fchmod(fd, has_group ? access.mode : access.mode & (~(mode_t)S_IRWXG | for_all)) == 0;
}

/* NULL and errno on failure. */
static DIR *create_index(const char *folder)
{
    g_autofree char *path = g_build_filename(folder, INDEX_FOLDER, NULL);
    struct stat status;

    if (stat(folder, &status) != 0 || (mkdir(path, PRIVATE_DIR_MODE) != 0 && errno != EEXIST))
        return NULL;
    g_autoptr(DIR) index = folder_open_index(folder);
    Access access = access_of(&status);

    for (size_t i = 0; i < G_N_ELEMENTS(mail_subfolders); i++) {
        g_autofree char *subfolder = g_build_filename(folder, mail_subfolders[i], NULL);

        if (stat(subfolder, &status) == 0)
            access_narrow(&access, subfolder, &status);
    }
    access.mode |= S_IRWXU;
    /* One that another user has made stays as it is. */
    if (index != NULL && !access_grant(dirfd(index), access) && errno != EPERM)
        return NULL;
    return g_steal_pointer(&index);
}

DIR *folder_lock_index(const char *folder, GError **error)
{
    g_autoptr(DIR) index = create_index(folder);

    if (index == NULL) {
        report_errno(error, errno, "cannot create %s/" INDEX_FOLDER, folder);
        return NULL;
    }
    return lock_index(index, folder, error) ? g_steal_pointer(&index) : NULL;
}
