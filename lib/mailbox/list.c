/* Finds the files of mailboxes. See mailbox.h. */
#include "mailbox/mailbox.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <stdint.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "util/report.h"

enum {
    /* A dated folder may have been named in any time zone. */
    ZONE_MARGIN_SECONDS = 24 * 60 * 60
};

typedef struct {
    MailboxVisitFile visit;
    void *context;
    GByteArray *file;     /* the MailboxFile that is being visited */
    GHashTable *seen;     /* the device and inode of each folder so far */
    GQueue pending;       /* of Folder */
    const Period *period; /* may be NULL */
    bool whole_tree;      /* for mailbox_list_tree */
} Listing;

typedef struct {
    bool holds_no_mail; /* it is a Maildir's tmp/, or bookkeeping, or lies in one */
    char path[];
} Folder;

static Listing listing_new(MailboxVisitFile visit, void *context)
{
    return (Listing){.visit = visit,
                     .context = context,
                     .file = g_byte_array_new(),
                     .seen = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL)};
}

static void listing_clear(Listing *listing)
{
    g_byte_array_unref(listing->file);
    g_hash_table_unref(listing->seen);
}
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(Listing, listing_clear)

/* `facts` has all but the path. */
static void add_file(Listing *listing, const char *path, const MailboxFile *facts)
{
    const size_t size = strlen(path) + 1;
    MailboxFile *file =
        (MailboxFile *)g_byte_array_set_size(listing->file, (guint)(sizeof *file + size))->data;

    *file = *facts;
    memcpy(file->path, path, size);
    listing->visit(file, listing->context);
}

const char *mailbox_file_name(const MailboxFile *file)
{
    const char *slash = strrchr(file->path, '/');

    return slash != NULL ? slash + 1 : file->path;
}

size_t mailbox_file_size(const MailboxFile *file)
{
    return sizeof *file + strlen(file->path) + 1;
}

static void keep_file(const MailboxFile *file, void *files)
{
    g_ptr_array_add(files, g_memdup2(file, mailbox_file_size(file)));
}

static void add_folder(Listing *listing, const char *path, bool holds_no_mail)
{
    const size_t size = strlen(path) + 1;
    Folder *folder = g_malloc(sizeof *folder + size);

    folder->holds_no_mail = holds_no_mail;
    memcpy(folder->path, path, size);
    /* new/ is listed before cur/, or a message that moves between the two could be missed. */
    if (g_str_has_suffix(path, "/new"))
        g_queue_push_head(&listing->pending, folder);
    else
        g_queue_push_tail(&listing->pending, folder);
}

static bool matches_any(const char *name, const char *const *patterns)
{
    for (; *patterns != NULL; patterns++) {
        if (fnmatch(*patterns, name, 0) == 0)
            return true;
    }
    return false;
}

/* What Dovecot, Courier and mailscribe rebuild from the mail. */
static const char *const index_names[] = {
    "dovecot.index*",       "dovecot.list.index*", "dovecot-uidlist*", "courierimapuiddb",
    "courierpop3dsizelist", "maildirsize",         "mailscribe-index", NULL};

/* What else they, and other programs, keep beside the mail. */
static const char *const bookkeeping_names[] = {"dovecot.mailbox.log*",
                                                "dovecot.sieve",
                                                "dovecot.svbin",
                                                "dovecot-uidvalidity*",
                                                "dovecot-keywords*",
                                                "dovecot-acl*",
                                                "dovecot-shared",
                                                "dovecot-attributes",
                                                "dovecot-quota",
                                                "courierimapkeywords",
                                                "courierimapsubscribed",
                                                "courierimapacl",
                                                "courierimaphieracl",
                                                "maildirfolder",
                                                "subscriptions",
                                                ".notmuch",
                                                ".git",
                                                NULL};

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

/* Only a copy needs the links; else one counts as what it leads to, and a broken one as a file. */
static unsigned char entry_type(const Listing *listing, DIR *folder, const struct dirent *entry)
{
    unsigned char type = entry->d_type;
    struct stat status;

    if (type == DT_UNKNOWN &&
        fstatat(dirfd(folder), entry->d_name, &status, AT_SYMLINK_NOFOLLOW) == 0)
        type = (unsigned char)IFTODT(status.st_mode);
    if (type != DT_LNK && type != DT_UNKNOWN)
        return type;
    if (fstatat(dirfd(folder), entry->d_name, &status, 0) != 0)
        return listing->whole_tree ? DT_LNK : DT_REG;
    if (listing->whole_tree && !S_ISREG(status.st_mode))
        return DT_LNK;
    return (unsigned char)IFTODT(status.st_mode);
}

/* The daemon names a Maildir's subfolders .2026-03 or .2026-03-31, and a bucket's 2026/03/31. */
static bool is_outside(const Period *period, const char *path)
{
    const size_t day_length = strlen("2026/03/31");
    const char *name = strrchr(path, '/') + 1;
    g_autofree char *date = NULL;
    Period named;

    if (fnmatch(".[0-9][0-9][0-9][0-9]-[0-9][0-9]*", name, 0) == 0)
        date = g_strdup(name + 1);
    else if (fnmatch("*/[0-9][0-9][0-9][0-9]/[0-9][0-9]/[0-9][0-9]", path, 0) == 0)
        date = g_strdelimit(g_strdup(path + strlen(path) - day_length), "/", '-');
    if (date == NULL || !period_parse(date, &named))
        return false;
    return named.first - ZONE_MARGIN_SECONDS > period->last ||
           MIN(named.last, INT64_MAX - ZONE_MARGIN_SECONDS) + ZONE_MARGIN_SECONDS < period->first;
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

static void add_entry(Listing *listing, const char *path, unsigned char type, bool is_no_mail,
                      bool in_maildir)
{
    if (!listing->whole_tree && (is_no_mail || (type != DT_REG && type != DT_DIR)))
        return;
    if (type == DT_REG)
        add_file(listing, path,
                 &(MailboxFile){.kind = is_no_mail ? MAILBOX_OTHER_FILE : MAILBOX_MAIL,
                                .in_maildir = in_maildir});
    else if (type != DT_DIR)
        add_file(listing, path,
                 &(MailboxFile){.kind = type == DT_LNK ? MAILBOX_LINK : MAILBOX_SPECIAL});
    else if (listing->period == NULL || !is_outside(listing->period, path))
        add_folder(listing, path, is_no_mail);
    if (type == DT_DIR && listing->whole_tree)
        add_file(listing, path, &(MailboxFile){.kind = MAILBOX_FOLDER});
}

/* Returns errno or 0. */
static int read_entries(Listing *listing, const Folder *folder, DIR *entries)
{
    g_autofree char *base = g_path_get_basename(folder->path);
    const bool in_maildir = strcmp(base, "new") == 0 || strcmp(base, "cur") == 0;
    const bool is_maildir = has_subfolder(entries, "new") && has_subfolder(entries, "cur");
    g_autoptr(GString) joined = g_string_new(folder->path);
    const struct dirent *entry;

    if (!g_str_has_suffix(folder->path, "/"))
        g_string_append_c(joined, '/');
    const size_t folder_size = joined->len;

    while (errno = 0, (entry = readdir(entries)) != NULL) {
        const char *name = entry->d_name;

        if (strcmp(name, ".") == 0 || strcmp(name, "..") == 0)
            continue;
        const char *path = g_string_append(g_string_truncate(joined, folder_size), name)->str;

        if (!in_maildir && matches_any(name, index_names) && !is_mailbox(path))
            continue;
        const unsigned char type = entry_type(listing, entries, entry);
        const bool is_bookkeeping =
            !in_maildir && matches_any(name, bookkeeping_names) && !is_mailbox(path);
        const bool is_tmp = is_maildir && strcmp(name, "tmp") == 0;
        const bool is_hidden = type == DT_REG && name[0] == '.';

        add_entry(listing, path, type,
                  folder->holds_no_mail || is_bookkeeping || is_tmp || is_hidden, in_maildir);
    }
    return errno;
}

static void list_folders(Listing *listing, const char *root)
{
    add_folder(listing, root, false);
    while (listing->pending.length > 0) {
        g_autofree Folder *folder = g_queue_pop_head(&listing->pending);
        DIR *entries = opendir(folder->path);
        int failure = errno;

        if (entries != NULL) {
            failure = is_first_visit(listing, entries) ? read_entries(listing, folder, entries) : 0;
            closedir(entries);
        }
        /* A folder that has gone since its parent was listed holds nothing. */
        if (failure != 0 && failure != ENOENT)
            add_file(listing, folder->path, &(MailboxFile){.failure = failure});
    }
}

bool mailbox_walk_period(const char *const *paths, const Period *period, MailboxVisitFile visit,
                         void *context, GError **error)
{
    g_auto(Listing) listing = listing_new(visit, context);
    struct stat status;

    listing.period = period;
    for (const char *const *path = paths; *path != NULL; path++) {
        if (stat(*path, &status) != 0)
            return report_error(error, MAILSCRIBE_ERROR_IO, "%s: cannot open: %s", *path,
                                g_strerror(errno));
        if (S_ISDIR(status.st_mode))
            list_folders(&listing, *path);
        else
            add_file(&listing, *path, &(MailboxFile){.kind = MAILBOX_MAIL});
    }
    return true;
}

GPtrArray *mailbox_list_period(const char *const *paths, const Period *period, GError **error)
{
    g_autoptr(GPtrArray) files = g_ptr_array_new_with_free_func(g_free);

    return mailbox_walk_period(paths, period, keep_file, files, error) ? g_steal_pointer(&files)
                                                                       : NULL;
}

GPtrArray *mailbox_list(const char *const *paths, GError **error)
{
    return mailbox_list_period(paths, NULL, error);
}

void mailbox_walk(const char *path, MailboxVisitFile visit, void *context)
{
    g_auto(Listing) listing = listing_new(visit, context);
    struct stat status;
    const int failure = stat(path, &status) != 0 ? errno : 0;

    if (failure == 0 && S_ISDIR(status.st_mode))
        list_folders(&listing, path);
    else
        add_file(&listing, path, &(MailboxFile){.failure = failure});
}

GPtrArray *mailbox_list_tree(const char *root)
{
    GPtrArray *files = g_ptr_array_new_with_free_func(g_free);
    g_auto(Listing) listing = listing_new(keep_file, files);

    listing.whole_tree = true;
    list_folders(&listing, root);
    return files;
}

char *mailbox_file_key(const MailboxFile *file)
{
    if (!file->in_maildir)
        return g_strdup(file->path);
    const char *name = mailbox_file_name(file);
    const size_t parent = (size_t)MAX(name - file->path - (ptrdiff_t)strlen("new/"), 0);

    return g_strdup_printf("%.*s%.*s", (int)parent, file->path, (int)strcspn(name, ":"), name);
}
