/* Lists a Maildir with its subfolders, in any layout. See maildir.h. */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "maildir.h"

/* An IMAP server's indexes would be stale in the copy, so they are left for it to rebuild. */
static bool is_server_cache(const char *name)
{
    static const char *const prefixes[] = {"dovecot.index",        "dovecot.list.index",
                                           "dovecot-uidlist",      "courierimapuiddb",
                                           "courierpop3dsizelist", "maildirsize"};

    for (size_t i = 0; i < G_N_ELEMENTS(prefixes); i++) {
        if (g_str_has_prefix(name, prefixes[i]))
            return true;
    }
    return false;
}

/* A link to a file counts as that file. */
static unsigned char entry_type(DIR *folder, const struct dirent *entry)
{
    struct stat status;
    unsigned char type = entry->d_type;

    if (type == DT_UNKNOWN &&
        fstatat(dirfd(folder), entry->d_name, &status, AT_SYMLINK_NOFOLLOW) == 0)
        type = (unsigned char)IFTODT(status.st_mode);
    if (type == DT_LNK && fstatat(dirfd(folder), entry->d_name, &status, 0) == 0 &&
        S_ISREG(status.st_mode))
        type = DT_REG;
    return type;
}

static void add_entry(MaildirListing *listing, const char *parent, bool holds_mail,
                      const char *name, unsigned char type)
{
    g_autofree char *path =
        strcmp(parent, ".") == 0 ? g_strdup(name) : g_build_filename(parent, name, NULL);

    if (type == DT_DIR) {
        g_ptr_array_add(listing->folders, g_steal_pointer(&path));
    } else if (type == DT_LNK) {
        g_ptr_array_add(listing->links, g_steal_pointer(&path));
    } else if (type != DT_REG) {
        terminal_note("%s: warning: left out, as it is neither a file nor a folder", path);
    } else if (holds_mail || !is_server_cache(name)) {
        const MaildirFile file = {g_steal_pointer(&path), holds_mail && name[0] != '.'};

        g_array_append_val(listing->files, file);
    }
}

/* False with errno set if the folder cannot be read. */
static bool list_folder(MaildirListing *listing, int root, const char *path)
{
    const int fd = openat(root, path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    DIR *folder = fd >= 0 ? fdopendir(fd) : NULL;
    g_autofree char *base = g_path_get_basename(path);
    const bool holds_mail = strcmp(base, "cur") == 0 || strcmp(base, "new") == 0;
    const struct dirent *entry;

    if (folder == NULL)
        return false;
    listing->has_mail_folder = listing->has_mail_folder || holds_mail;
    while (errno = 0, (entry = readdir(folder)) != NULL) {
        if (strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0)
            add_entry(listing, path, holds_mail, entry->d_name, entry_type(folder, entry));
    }
    const int failure = errno;

    closedir(folder);
    errno = failure;
    return failure == 0;
}

static void clear_file(gpointer file)
{
    g_free(((MaildirFile *)file)->path);
}

void maildir_list(MaildirListing *listing, int root, const char *name)
{
    *listing = (MaildirListing){.folders = g_ptr_array_new_with_free_func(g_free),
                                .links = g_ptr_array_new_with_free_func(g_free),
                                .files = g_array_new(FALSE, FALSE, sizeof(MaildirFile))};
    g_array_set_clear_func(listing->files, clear_file);
    g_ptr_array_add(listing->folders, g_strdup("."));
    for (guint i = 0; i < listing->folders->len; i++) {
        const char *path = listing->folders->pdata[i];

        if (!list_folder(listing, root, path)) {
            terminal_fail(EX_NOINPUT, "%s/%s: cannot read: %s", name, path, g_strerror(errno));
            listing->unread++;
        }
    }
}

void maildir_listing_clear(MaildirListing *listing)
{
    g_clear_pointer(&listing->folders, g_ptr_array_unref);
    g_clear_pointer(&listing->links, g_ptr_array_unref);
    g_clear_pointer(&listing->files, g_array_unref);
}
