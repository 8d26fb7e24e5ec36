/* See index.h. */
#include "index/index.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "index/segment.h"
#include "util/file.h"

enum {
    /* To be raised with each change of the segments, the tokens, or the text that is read. */
    INDEX_VERSION = 2,
    /* A segment is made in memory, and made anew when one of its files goes. */
    SEGMENT_FILES = 8192,
    SEGMENT_TOKEN_BYTES = 32 << 20,
    /* How long a file's times may stay the same although it changes, in microseconds. */
    FINE_TICK = 20 * 1000,
    COARSE_TICK = 2 * G_USEC_PER_SEC,
    NANOSECONDS_PER_MICROSECOND = 1000
};

static const char *const mail_subfolders[] = {"new", "cur"};

G_DEFINE_AUTOPTR_CLEANUP_FUNC(DIR, closedir)

/* The caller frees the result. */
static char *maker_of(const char *programs)
{
    /* GLib has the tables by which text is folded. */
    return g_strdup_printf("index %d, mailscribe %s, GLib %u.%u, %s", INDEX_VERSION,
                           mailscribe_version(), glib_major_version, glib_minor_version, programs);
}

static uint64_t stamp_of(const struct stat *status, bool in_maildir)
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

static bool stat_file(const MailboxFile *file, struct stat *status)
{
    return file->failure == 0 && stat(file->path, status) == 0 && S_ISREG(status->st_mode);
}

/* The folder whose index knows the file. The caller frees the result. */
static char *folder_of(const MailboxFile *file)
{
    g_autofree char *parent = g_path_get_dirname(file->path);

    return file->in_maildir ? g_path_get_dirname(parent) : g_steal_pointer(&parent);
}

/* Never through a link, since root may be at work in another user's folder. */
static DIR *open_subfolder(int folder, const char *name)
{
    const int fd = openat(folder, name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    DIR *opened = fd >= 0 ? fdopendir(fd) : NULL;

    if (opened == NULL && fd >= 0)
        file_close(fd);
    return opened;
}

static DIR *open_index(const char *folder)
{
    g_autofree char *path = g_build_filename(folder, INDEX_FOLDER, NULL);

    return open_subfolder(AT_FDCWD, path);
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

static GHashTable *stamps_new(void)
{
    return g_hash_table_new_full(g_int64_hash, g_int64_equal, g_free, NULL);
}

static bool stamps_add(GHashTable *stamps, uint64_t stamp)
{
    return g_hash_table_add(stamps, g_memdup2(&stamp, sizeof stamp));
}

struct IndexSearch {
    const Query *query;
    char *maker;
    char *for_envelope;
    char *for_text;
    bool asks_for_envelope;
    GMutex lock;
    GHashTable *folders; /* by path, a table of the IndexEntry that are excluded */
};

/*
 * Where a thread last looked. A listing has the files of a directory in a row, and to walk the
 * whole path of each would be most of a search's time.
 */
typedef struct {
    char *path;             /* with its last slash */
    const GArray *excluded; /* borrowed */
    int fd;
} Directory;

static void directory_free(gpointer data)
{
    Directory *directory = data;

    if (directory->fd >= 0)
        file_close(directory->fd);
    g_free(directory->path);
    g_free(directory);
}

static GPrivate last_directory = G_PRIVATE_INIT(directory_free);

IndexSearch *index_search_new(const Query *query, const char *programs)
{
    IndexSearch *search = g_new(IndexSearch, 1);

    *search = (IndexSearch){.query = query,
                            .maker = maker_of(programs),
                            .for_envelope = tokens_for_envelope(query),
                            .for_text = tokens_for_text(query),
                            .asks_for_envelope = query->message_ids->len + query->labels->len > 0,
                            .folders = g_hash_table_new_full(g_str_hash, g_str_equal, g_free,
                                                             (GDestroyNotify)g_array_unref)};
    for (size_t i = 0; i < QUERY_PEOPLE_FILTERS; i++)
        search->asks_for_envelope |= !persons_are_none(&query->people[i]);
    g_mutex_init(&search->lock);
    return search;
}

void index_search_free(IndexSearch *search)
{
    g_private_replace(&last_directory, NULL);
    g_free(search->maker);
    g_free(search->for_envelope);
    g_free(search->for_text);
    g_mutex_clear(&search->lock);
    g_hash_table_unref(search->folders);
    g_free(search);
}

/* Leaves in `entry` only the causes that the search must count. */
static bool is_excluded(const IndexSearch *search, IndexEntry *entry, bool may_pass_envelope,
                        bool may_pass_text)
{
    const Query *query = search->query;

    if (entry->kind != ENTRY_MESSAGE)
        return entry->kind == ENTRY_STATEMENT;
    if (!may_pass_envelope || entry->received < query->period.first ||
        entry->received > query->period.last) {
        entry->causes = 0;
        return true;
    }
    if (query->wants_unsearched)
        return entry->causes == 0;
    /* Causes count only if the other filters pass, and of those the index is sure only of dates. */
    return !may_pass_text && (entry->causes == 0 || !search->asks_for_envelope);
}

static void add_excluded(const IndexSearch *search, Segment *segment, GArray *excluded)
{
    const GArray *entries = segment_entries(segment);
    g_autofree bool *envelopes = g_new(bool, entries->len);
    g_autofree bool *texts = g_new(bool, entries->len);

    if (!segment_is_made_by(segment, search->maker) ||
        !segment_select(segment, search->for_envelope, envelopes) ||
        !segment_select(segment, search->for_text, texts))
        return;
    for (guint i = 0; i < entries->len; i++) {
        IndexEntry entry = g_array_index(entries, IndexEntry, i);

        if (is_excluded(search, &entry, envelopes[i], texts[i]))
            g_array_append_val(excluded, entry);
    }
}

/* The stamp's place in a table, or the free one where it belongs. A stamp is a hash already. */
static IndexEntry *place_of(const GArray *table, uint64_t stamp)
{
    IndexEntry *entries = (IndexEntry *)table->data;
    size_t place = stamp & (table->len - 1);

    while (entries[place].stamp != 0 && entries[place].stamp != stamp)
        place = (place + 1) & (table->len - 1);
    return &entries[place];
}

/* A table for place_of, or an empty array. The caller owns the result. */
static GArray *load_excluded(const IndexSearch *search, const char *folder)
{
    g_autoptr(GArray) excluded = g_array_new(FALSE, FALSE, sizeof(IndexEntry));
    GArray *table = g_array_new(FALSE, TRUE, sizeof(IndexEntry));
    g_autoptr(DIR) index = open_index(folder);

    for (const struct dirent *file; index != NULL && (file = next_in(index)) != NULL;) {
        g_autoptr(Segment) segment = segment_open(dirfd(index), file->d_name);

        if (segment != NULL)
            add_excluded(search, segment, excluded);
    }
    if (excluded->len > 0)
        g_array_set_size(table, 1U << g_bit_storage(excluded->len + excluded->len / 2));
    for (guint i = 0; i < excluded->len; i++) {
        const IndexEntry *entry = &g_array_index(excluded, IndexEntry, i);

        *place_of(table, entry->stamp) = *entry;
    }
    return table;
}

/* The directory whose path is the first `size` bytes of the file's. Borrowed. */
static const Directory *enter_directory(IndexSearch *search, const MailboxFile *file, size_t size)
{
    Directory *directory = g_private_get(&last_directory);

    if (directory != NULL && strncmp(directory->path, file->path, size) == 0 &&
        directory->path[size] == '\0')
        return directory;
    g_autofree char *folder = folder_of(file);

    g_mutex_lock(&search->lock);
    GArray *excluded = g_hash_table_lookup(search->folders, folder);

    if (excluded == NULL) {
        excluded = load_excluded(search, folder);
        g_hash_table_insert(search->folders, g_steal_pointer(&folder), excluded);
    }
    g_mutex_unlock(&search->lock);
    directory = g_new(Directory, 1);
    *directory = (Directory){.path = g_strndup(file->path, size), .excluded = excluded};
    directory->fd = open(size > 0 ? directory->path : ".", O_PATH | O_DIRECTORY | O_CLOEXEC);
    g_private_replace(&last_directory, directory);
    return directory;
}

const IndexEntry *index_search_excludes(IndexSearch *search, const MailboxFile *file)
{
    const char *slash = strrchr(file->path, '/');
    const char *name = slash != NULL ? slash + 1 : file->path;
    const Directory *directory = enter_directory(search, file, (size_t)(name - file->path));
    const GArray *excluded = directory->excluded;
    struct stat status;

    if (excluded->len == 0 || fstatat(directory->fd, name, &status, 0) != 0)
        return NULL;
    const IndexEntry *entry = place_of(excluded, stamp_of(&status, file->in_maildir));

    return entry->stamp != 0 ? entry : NULL;
}

static void add_present(GHashTable *stamps, const char *path, bool in_maildir)
{
    g_autoptr(DIR) folder = opendir(path);
    struct stat status;

    for (const struct dirent *file; folder != NULL && (file = next_in(folder)) != NULL;) {
        if (fstatat(dirfd(folder), file->d_name, &status, 0) == 0)
            stamps_add(stamps, stamp_of(&status, in_maildir));
    }
}

/* The stamps of the files that are in the folder now. The caller owns the result. */
static GHashTable *present_stamps(const char *folder)
{
    GHashTable *stamps = stamps_new();

    add_present(stamps, folder, false);
    for (size_t i = 0; i < G_N_ELEMENTS(mail_subfolders); i++) {
        g_autofree char *path = g_build_filename(folder, mail_subfolders[i], NULL);

        add_present(stamps, path, true);
    }
    return stamps;
}

/* Takes the segment's stamps out of `stamps`, if they are all there. `segment` may be NULL. */
static bool claim_stamps(const Segment *segment, GHashTable *stamps)
{
    const GArray *entries = segment != NULL ? segment_entries(segment) : NULL;

    for (guint i = 0; entries != NULL && i < entries->len; i++) {
        if (!g_hash_table_contains(stamps, &g_array_index(entries, IndexEntry, i).stamp))
            return false;
    }
    for (guint i = 0; entries != NULL && i < entries->len; i++)
        g_hash_table_remove(stamps, &g_array_index(entries, IndexEntry, i).stamp);
    return entries != NULL;
}

static bool remove_segment(DIR *index, const char *folder, const char *name, GError **error)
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
    g_autoptr(DIR) index = open_index(folder);

    if (index == NULL)
        return errno == ENOENT || errno == ENOTDIR ||
               report_errno(error, errno, "cannot open %s/" INDEX_FOLDER, folder);
    if (!lock_index(index, folder, error))
        return false;
    g_autoptr(GHashTable) stamps = keeps_current ? present_stamps(folder) : stamps_new();

    for (const struct dirent *file; (file = next_in(index)) != NULL;) {
        g_autoptr(Segment) segment = segment_open(dirfd(index), file->d_name);

        if (!claim_stamps(segment, stamps) && !remove_segment(index, folder, file->d_name, error))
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

bool index_sweep(const char *archive, GError **error)
{
    return sweep_tree(archive, true, error);
}

bool index_remove(const char *archive, GError **error)
{
    return sweep_tree(archive, false, error);
}

/* Who may read a segment: only those who may read every one of its files. */
typedef struct {
    mode_t mode;
    uid_t owner; /* -1 where the files differ */
    gid_t group;
} Access;

static Access access_of(const struct stat *status)
{
    return (Access){status->st_mode & ACCESSPERMS, status->st_uid, status->st_gid};
}

static void narrow_access(Access *access, const struct stat *status)
{
    access->mode &= status->st_mode;
    if (access->owner != status->st_uid)
        access->owner = (uid_t)-1;
    if (access->group != status->st_gid)
        access->group = (gid_t)-1;
}

static bool grant_access(int fd, Access access)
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
    g_autoptr(DIR) index = open_index(folder);
    Access access = access_of(&status);

    for (size_t i = 0; i < G_N_ELEMENTS(mail_subfolders); i++) {
        g_autofree char *subfolder = g_build_filename(folder, mail_subfolders[i], NULL);

        if (stat(subfolder, &status) == 0)
            narrow_access(&access, &status);
    }
    access.mode |= S_IRWXU;
    /* One that another user has made stays as it is. */
    if (index != NULL && !grant_access(dirfd(index), access) && errno != EPERM)
        return NULL;
    return g_steal_pointer(&index);
}

typedef struct {
    const MailboxFile *file;
    uint64_t stamp;
    bool is_added;
} Pending;

/* The making of one segment, from the first of `files`. */
typedef struct {
    IndexUpdate *update;
    Pending *files;
    size_t done_before; /* for the progress */
    size_t total;

    GMutex lock; /* for all that follows */
    Segment *segment;
    Access access;
    size_t token_bytes;
    size_t taken;
    bool is_stopped;
} Batch;

/* A change within the tick of the last one would leave the stamp as it is. */
static void await_next_tick(const struct stat *status)
{
    const int64_t tick = status->st_ctim.tv_nsec != 0 ? FINE_TICK : COARSE_TICK;
    const int64_t age = g_get_real_time() - status->st_ctim.tv_sec * G_USEC_PER_SEC -
                        status->st_ctim.tv_nsec / NANOSECONDS_PER_MICROSECOND;

    if (age >= 0 && age < tick)
        g_usleep((gulong)(tick - age));
}

static void add_to_batch(Batch *batch, const struct stat *status, const IndexEntry *entry,
                         const char *tokens)
{
    if (segment_entries(batch->segment)->len == 0)
        batch->access = access_of(status);
    narrow_access(&batch->access, status);
    segment_add(batch->segment, entry, tokens);
    batch->token_bytes += strlen(tokens);
}

static int describe_file(size_t index, void *context)
{
    Batch *batch = context;
    const IndexUpdate *update = batch->update;
    Pending *pending = &batch->files[index];
    g_autofree char *tokens = NULL;
    IndexEntry entry = {0};
    struct stat status;
    bool stop = false;

    if (stat_file(pending->file, &status)) {
        await_next_tick(&status);
        tokens = update->describe(pending->file, &entry, &stop, update->context);
        entry.stamp = pending->stamp = stamp_of(&status, pending->file->in_maildir);
    }
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&batch->lock);

    pending->is_added = tokens != NULL;
    if (tokens != NULL)
        add_to_batch(batch, &status, &entry, tokens);
    batch->is_stopped |= stop;
    batch->taken++;
    if (update->parallel.progress != NULL && index % 256 == 0)
        update->parallel.progress(batch->done_before + batch->taken, batch->total);
    return batch->is_stopped || batch->token_bytes > SEGMENT_TOKEN_BYTES;
}

static bool is_current(const Batch *batch)
{
    struct stat status;

    for (const Pending *pending = batch->files; pending < batch->files + batch->taken; pending++) {
        if (pending->is_added && (!stat_file(pending->file, &status) ||
                                  stamp_of(&status, pending->file->in_maildir) != pending->stamp))
            return false;
    }
    return true;
}

static void count_entries(const Segment *segment, size_t *count, size_t *opaque)
{
    const GArray *entries = segment_entries(segment);

    *count += entries->len;
    for (guint i = 0; i < entries->len; i++)
        *opaque += g_array_index(entries, IndexEntry, i).kind == ENTRY_OPAQUE;
}

/* The checksums tell a file that is half written, so it needs no other name and no sync. */
static bool store_batch(const Batch *batch, const char *folder, const char *maker, GError **error)
{
    /* Hidden, so that programs which read a tree of mail pass it over. */
    g_autofree char *name = g_strdup_printf(".%08x%08x.sqlite", g_random_int(), g_random_int());
    g_autoptr(GBytes) content = segment_finish(batch->segment, name, maker, error);

    if (content == NULL)
        return false;
    g_autoptr(DIR) index = create_index(folder);

    if (index == NULL)
        return report_errno(error, errno, "cannot create %s/" INDEX_FOLDER, folder);
    if (!lock_index(index, folder, error))
        return false;
    /* A file may have been erased meanwhile. The next run takes the others again. */
    if (!is_current(batch))
        return true;
    g_auto(AutoFd) fd =
        openat(dirfd(index), name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, PRIVATE_FILE_MODE);
    Access access = batch->access;

    access.mode = (access.mode & DEFFILEMODE) | S_IRUSR;
    if (fd < 0 || !file_write(fd, g_bytes_get_data(content, NULL), g_bytes_get_size(content)) ||
        !grant_access(fd, access)) {
        report_errno(error, errno, "cannot write to %s/" INDEX_FOLDER, folder);
        unlinkat(dirfd(index), name, 0);
        return false;
    }
    count_entries(batch->segment, &batch->update->added, &batch->update->opaque);
    return true;
}

/* A segment that may stay. */
typedef struct {
    char *name;
    size_t files;
    size_t opaque;
    GArray *stamps;
} Kept;

static void kept_clear(gpointer data)
{
    g_free(((Kept *)data)->name);
    g_array_unref(((Kept *)data)->stamps);
}

static int by_size(const void *left, const void *right)
{
    const size_t a = ((const Kept *)left)->files;
    const size_t b = ((const Kept *)right)->files;

    return (a > b) - (a < b);
}

static Kept keep(const Segment *segment, const char *name)
{
    const GArray *entries = segment_entries(segment);
    Kept kept = {.name = g_strdup(name), .stamps = g_array_new(FALSE, FALSE, sizeof(uint64_t))};

    count_entries(segment, &kept.files, &kept.opaque);
    for (guint i = 0; i < entries->len; i++)
        g_array_append_val(kept.stamps, g_array_index(entries, IndexEntry, i).stamp);
    return kept;
}

/*
 * Removes the segments that are of no use, and takes the files of the others out of `unknown`.
 * Those that are no larger than what is to be read anyway go too, so that they stay few.
 */
static bool review_segments(const char *folder, const char *maker, GHashTable *unknown,
                            IndexUpdate *update, GError **error)
{
    g_autoptr(DIR) index = open_index(folder);
    g_autoptr(GArray) kept = g_array_new(FALSE, FALSE, sizeof(Kept));

    g_array_set_clear_func(kept, kept_clear);
    if (index == NULL || !lock_index(index, folder, error))
        return index == NULL;
    for (const struct dirent *file; (file = next_in(index)) != NULL;) {
        g_autoptr(Segment) segment = segment_open(dirfd(index), file->d_name);
        const bool is_usable = segment != NULL && segment_is_made_by(segment, maker) &&
                               segment_is_sound(segment) && claim_stamps(segment, unknown);

        if (is_usable)
            g_array_append_vals(kept, (Kept[]){keep(segment, file->d_name)}, 1);
        else if (!remove_segment(index, folder, file->d_name, error))
            return false;
    }
    g_array_sort(kept, by_size);
    for (guint i = 0; i < kept->len; i++) {
        const Kept *one = &g_array_index(kept, Kept, i);

        if (one->files > MIN(g_hash_table_size(unknown), SEGMENT_FILES / 4)) {
            update->kept += one->files;
            update->opaque += one->opaque;
            continue;
        }
        if (!remove_segment(index, folder, one->name, error))
            return false;
        for (guint k = 0; k < one->stamps->len; k++)
            stamps_add(unknown, g_array_index(one->stamps, uint64_t, k));
    }
    return true;
}

/* Maildir names start with the time, so prune removes whole segments. */
static int by_name(const void *left, const void *right)
{
    return strcmp(strrchr(((const Pending *)left)->file->path, '/'),
                  strrchr(((const Pending *)right)->file->path, '/'));
}

/* Of Pending: those of `files` that the index lacks. NULL on failure. The caller owns the result.
 */
static GArray *find_pending(const char *folder, const GPtrArray *files, const char *maker,
                            IndexUpdate *update, GError **error)
{
    g_autoptr(GArray) listed = g_array_new(FALSE, FALSE, sizeof(Pending));
    g_autoptr(GHashTable) unknown = stamps_new();
    struct stat status;

    for (guint i = 0; i < files->len; i++) {
        const MailboxFile *file = files->pdata[i];

        if (!stat_file(file, &status))
            continue;
        const Pending one = {.file = file, .stamp = stamp_of(&status, file->in_maildir)};

        if (stamps_add(unknown, one.stamp))
            g_array_append_val(listed, one);
    }
    if (!review_segments(folder, maker, unknown, update, error))
        return NULL;
    for (guint i = listed->len; i-- > 0;) {
        if (!g_hash_table_contains(unknown, &g_array_index(listed, Pending, i).stamp))
            g_array_remove_index_fast(listed, i);
    }
    g_array_sort(listed, by_name);
    return g_steal_pointer(&listed);
}

/* `total` is the number of files in all folders. */
static bool update_folder(const char *folder, const GPtrArray *files, size_t total,
                          IndexUpdate *update, GError **error)
{
    g_autofree char *maker = maker_of(update->programs);
    g_autoptr(GArray) pending = find_pending(folder, files, maker, update, error);
    const ParallelOptions silent = {.jobs = update->parallel.jobs};

    if (pending == NULL)
        return false;
    g_autoptr(DIR) index = create_index(folder);

    if (index == NULL)
        return report_errno(error, errno, "cannot create %s/" INDEX_FOLDER, folder);
    for (size_t done = 0; done < pending->len;) {
        g_autoptr(Segment) segment = segment_new(error);
        Batch batch = {.update = update,
                       .files = &g_array_index(pending, Pending, done),
                       .done_before = update->kept + update->added,
                       .total = total,
                       .segment = segment};

        if (segment == NULL)
            return false;
        g_mutex_init(&batch.lock);
        parallel_run(&silent, MIN(pending->len - done, SEGMENT_FILES), describe_file, &batch);
        g_mutex_clear(&batch.lock);
        if (batch.is_stopped)
            return report_error(error, MAILSCRIBE_ERROR_IO, "the index is unfinished");
        if (segment_entries(segment)->len > 0 && !store_batch(&batch, folder, maker, error))
            return false;
        done += batch.taken;
    }
    return true;
}

bool index_update(const char *archive, IndexUpdate *update, GError **error)
{
    g_autoptr(GPtrArray) files = mailbox_list((const char *const[]){archive, NULL}, error);
    g_autoptr(GHashTable) folders =
        g_hash_table_new_full(g_str_hash, g_str_equal, g_free, (GDestroyNotify)g_ptr_array_unref);
    GHashTableIter each;

    if (files == NULL || !index_sweep(archive, error))
        return false;
    for (guint i = 0; i < files->len; i++) {
        const MailboxFile *file = files->pdata[i];
        g_autofree char *folder = folder_of(file);

        if (file->failure != 0)
            return report_errno(error, file->failure, "cannot open %s", file->path);
        if (!g_hash_table_contains(folders, folder))
            g_hash_table_insert(folders, g_strdup(folder), g_ptr_array_new());
        g_ptr_array_add(g_hash_table_lookup(folders, folder), (gpointer)file);
    }
    g_hash_table_iter_init(&each, folders);
    for (gpointer folder, members; g_hash_table_iter_next(&each, &folder, &members);) {
        if (!update_folder(folder, members, files->len, update, error))
            return false;
    }
    return true;
}
