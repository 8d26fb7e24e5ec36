/* Brings an index up to date. See index.h. */
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#include "index/folder.h"
#include "util/file.h"

enum {
    /* A segment is made in memory, and made anew when one of its files goes. */
    SEGMENT_ENTRIES = 8192,
    SEGMENT_TOKEN_BYTES = 32 << 20,
    /* How long a file's times may stay the same although it changes, in microseconds. */
    FINE_TICK = 20 * 1000,
    COARSE_TICK = 2 * G_USEC_PER_SEC,
    NANOSECONDS_PER_MICROSECOND = 1000
};

struct IndexWriter {
    IndexUpdate *update;
    const char *folder;
    const char *maker;

    GMutex lock;       /* for all that follows */
    GHashTable *known; /* the keys of the folder's entries; see key_of */
    GError *error;

    /* The segment that is being made. */
    Segment *segment;    /* NULL while it would be empty */
    GHashTable *sources; /* its MailboxFile, by their stamps */
    Access access;
    size_t token_bytes;
};

/* That of a whole file is its stamp. */
static uint64_t key_of(uint64_t stamp, MailboxSpot spot)
{
    return spot.is_whole_file ? stamp : stamp + spot.number + 1;
}

/* False if the file is gone, or is none that an index can know. */
static bool read_stamp(const MailboxFile *file, uint64_t *stamp)
{
    struct stat status;

    if (stat(file->path, &status) != 0 || !S_ISREG(status.st_mode))
        return false;
    *stamp = folder_stamp(&status, file->in_maildir);
    return true;
}

/* A change within the tick of the last one would leave the stamp as it is. */
void index_await_stamp(const struct stat *status)
{
    const int64_t tick = status->st_ctim.tv_nsec != 0 ? FINE_TICK : COARSE_TICK;
    const int64_t age = g_get_real_time() - status->st_ctim.tv_sec * G_USEC_PER_SEC -
                        status->st_ctim.tv_nsec / NANOSECONDS_PER_MICROSECOND;

    if (age >= 0 && age < tick)
        g_usleep((gulong)(tick - age));
}

static gboolean has_changed(gpointer stamp, gpointer file, G_GNUC_UNUSED gpointer context)
{
    uint64_t present;

    return !read_stamp(file, &present) || present != *(const uint64_t *)stamp;
}

static void count_added(IndexUpdate *update, const GArray *entries)
{
    for (guint i = 0; i < entries->len; i++) {
        const IndexEntry *entry = &g_array_index(entries, IndexEntry, i);

        update->added += entry->spot.is_whole_file;
        update->opaque += entry->kind == ENTRY_OPAQUE;
    }
}

/* The checksums tell a file that is half written, so it needs no other name and no sync. */
static bool store_segment(const IndexWriter *writer, GError **error)
{
    /* Hidden, so that programs which read a tree of mail pass it over. */
    g_autofree char *name = g_strdup_printf(".%08x%08x.sqlite", g_random_int(), g_random_int());
    g_autoptr(GBytes) content = segment_finish(writer->segment, name, writer->maker, error);
    g_autoptr(DIR) index = content != NULL ? folder_lock_index(writer->folder, error) : NULL;

    if (index == NULL)
        return false;
    /* A file may have been erased meanwhile. The next run takes the others again. */
    if (g_hash_table_find(writer->sources, has_changed, NULL) != NULL)
        return true;
    g_auto(AutoFd) fd =
        openat(dirfd(index), name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, PRIVATE_FILE_MODE);
    Access access = writer->access;

    access.mode = (access.mode & DEFFILEMODE) | S_IRUSR;
    if (fd < 0 || !file_write(fd, g_bytes_get_data(content, NULL), g_bytes_get_size(content)) ||
        !access_grant(fd, access)) {
        report_errno(error, errno, "cannot write to %s/" INDEX_FOLDER, writer->folder);
        unlinkat(dirfd(index), name, 0);
        return false;
    }
    count_added(writer->update, segment_entries(writer->segment));
    return true;
}

static void end_segment(IndexWriter *writer)
{
    if (writer->segment != NULL && writer->error == NULL)
        store_segment(writer, &writer->error);
    g_clear_pointer(&writer->segment, segment_free);
    g_hash_table_remove_all(writer->sources);
    writer->token_bytes = 0;
}

bool index_writer_add(IndexWriter *writer, const MailboxFile *file, const struct stat *status,
                      IndexEntry entry, const char *tokens)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&writer->lock);

    entry.stamp = folder_stamp(status, file->in_maildir);
    /* Part of an mbox may be known, from a run that was cut short or in a segment that has stayed.
     */
    if (writer->error != NULL || !stamps_add(writer->known, key_of(entry.stamp, entry.spot)))
        return writer->error == NULL;
    if (writer->segment == NULL) {
        writer->segment = segment_new(&writer->error);
        writer->access = access_of(status);
    }
    if (writer->segment == NULL)
        return false;
    if (!g_hash_table_contains(writer->sources, &entry.stamp)) {
        access_narrow(&writer->access, file->path, status);
        g_hash_table_insert(writer->sources, g_memdup2(&entry.stamp, sizeof entry.stamp),
                            g_memdup2(file, mailbox_file_size(file)));
    }
    segment_add(writer->segment, &entry, tokens);
    writer->token_bytes += strlen(tokens);
    if (segment_entries(writer->segment)->len == SEGMENT_ENTRIES ||
        writer->token_bytes > SEGMENT_TOKEN_BYTES)
        end_segment(writer);
    return writer->error == NULL;
}

/* A segment that may stay. */
typedef struct {
    char *name;
    GArray *entries;
} Kept;

static void kept_clear(gpointer data)
{
    g_free(((Kept *)data)->name);
    g_array_unref(((Kept *)data)->entries);
}

static int by_size(const void *left, const void *right)
{
    const guint a = ((const Kept *)left)->entries->len;
    const guint b = ((const Kept *)right)->entries->len;

    return (a > b) - (a < b);
}

/* Adds the keys of the entries to `known`, unless one is there, as after two runs at once. */
static bool claim_keys(const GArray *entries, GHashTable *known)
{
    const IndexEntry *all = (const IndexEntry *)entries->data;

    for (guint i = 0; i < entries->len; i++) {
        if (g_hash_table_contains(known, &(uint64_t){key_of(all[i].stamp, all[i].spot)}))
            return false;
    }
    for (guint i = 0; i < entries->len; i++)
        stamps_add(known, key_of(all[i].stamp, all[i].spot));
    return true;
}

/* Appends the segments that are of use to `kept`, and removes the others. */
static bool review_segments(const IndexWriter *writer, DIR *index, GArray *kept, GError **error)
{
    for (const char *name; (name = folder_next(index)) != NULL;) {
        g_autoptr(Segment) segment = segment_open(dirfd(index), name);

        if (segment != NULL && segment_is_made_by(segment, writer->maker) &&
            segment_is_sound(segment) && claim_keys(segment_entries(segment), writer->known)) {
            const Kept one = {g_strdup(name), g_array_ref((GArray *)segment_entries(segment))};

            g_array_append_val(kept, one);
        } else if (!folder_remove_segment(index, writer->folder, name, error)) {
            return false;
        }
    }
    return true;
}

static bool is_whole(const IndexEntry *entry, GHashTable *known)
{
    for (MailboxSpot spot = {.number = 1};
         entry->kind == ENTRY_MBOX && spot.number <= entry->spot.number; spot.number++) {
        if (!g_hash_table_contains(known, &(uint64_t){key_of(entry->stamp, spot)}))
            return false;
    }
    return entry->spot.is_whole_file;
}

/* Whether its files are all among those `listed`, and are cheap to read again. */
static bool may_merge(const GArray *entries, GHashTable *listed)
{
    for (guint i = 0; i < entries->len; i++) {
        const IndexEntry *entry = &g_array_index(entries, IndexEntry, i);

        if (!entry->spot.is_whole_file || entry->kind == ENTRY_MBOX ||
            !g_hash_table_contains(listed, &entry->stamp))
            return false;
    }
    return true;
}

/* Takes the files that a segment makes known in full out of `listed`. */
static void keep_segment(const IndexWriter *writer, const Kept *kept, GHashTable *listed)
{
    for (guint i = 0; i < kept->entries->len; i++) {
        const IndexEntry *entry = &g_array_index(kept->entries, IndexEntry, i);

        writer->update->opaque += entry->kind == ENTRY_OPAQUE;
        if (is_whole(entry, writer->known) && g_hash_table_remove(listed, &entry->stamp))
            writer->update->kept++;
    }
}

/* For one that may_merge, whose files are then read again. */
static bool drop_segment(const IndexWriter *writer, DIR *index, const Kept *kept, GError **error)
{
    for (guint i = 0; i < kept->entries->len; i++)
        g_hash_table_remove(writer->known, &g_array_index(kept->entries, IndexEntry, i).stamp);
    return folder_remove_segment(index, writer->folder, kept->name, error);
}

/*
 * Leaves in `listed`, which has files by their stamps, those that must be read. Segments that are
 * no larger than what is to be read anyway go, so that they stay few.
 */
static bool find_pending(const IndexWriter *writer, GHashTable *listed, GError **error)
{
    g_autoptr(DIR) index = folder_lock_index(writer->folder, error);
    g_autoptr(GArray) kept = g_array_new(FALSE, FALSE, sizeof(Kept));
    size_t unknown = 0;
    GHashTableIter each;

    g_array_set_clear_func(kept, kept_clear);
    if (index == NULL || !review_segments(writer, index, kept, error))
        return false;
    g_hash_table_iter_init(&each, listed);
    for (gpointer stamp; g_hash_table_iter_next(&each, &stamp, NULL);)
        unknown += !g_hash_table_contains(writer->known, stamp);
    g_array_sort(kept, by_size);
    for (guint i = 0; i < kept->len; i++) {
        const Kept *one = &g_array_index(kept, Kept, i);

        if (one->entries->len > MIN(unknown, SEGMENT_ENTRIES / 4) ||
            !may_merge(one->entries, listed)) {
            keep_segment(writer, one, listed);
            continue;
        }
        if (!drop_segment(writer, index, one, error))
            return false;
        unknown += one->entries->len;
    }
    return true;
}

/* Maildir names start with the time, so prune removes whole segments. */
static int by_name(const void *left, const void *right)
{
    return strcmp(mailbox_file_name(*(const MailboxFile *const *)left),
                  mailbox_file_name(*(const MailboxFile *const *)right));
}

static bool read_pending(IndexWriter *writer, GHashTable *pending, GError **error)
{
    g_autoptr(GPtrArray) files = g_ptr_array_new();
    GHashTableIter each;

    g_hash_table_iter_init(&each, pending);
    for (gpointer file; g_hash_table_iter_next(&each, NULL, &file);)
        g_ptr_array_add(files, file);
    g_ptr_array_sort(files, by_name);
    const bool is_read = writer->update->read(files, writer, writer->update->context, error);

    end_segment(writer);
    if (is_read && writer->error != NULL)
        g_propagate_error(error, g_error_copy(writer->error));
    return is_read && writer->error == NULL;
}

static bool update_folder(const char *folder, const GPtrArray *files, IndexUpdate *update,
                          GError **error)
{
    g_autofree char *maker = folder_maker(update->programs);
    g_autoptr(GHashTable) listed = stamps_new(NULL);
    g_autoptr(GHashTable) known = stamps_new(NULL);
    g_autoptr(GHashTable) sources = stamps_new(g_free);
    IndexWriter writer = {
        .update = update, .folder = folder, .maker = maker, .known = known, .sources = sources};
    uint64_t stamp;

    for (guint i = 0; i < files->len; i++) {
        if (read_stamp(files->pdata[i], &stamp))
            g_hash_table_insert(listed, g_memdup2(&stamp, sizeof stamp), files->pdata[i]);
    }
    g_mutex_init(&writer.lock);
    const bool succeeded =
        find_pending(&writer, listed, error) && read_pending(&writer, listed, error);

    g_mutex_clear(&writer.lock);
    g_clear_error(&writer.error);
    return succeeded;
}

bool index_update(const char *archive, IndexUpdate *update, GError **error)
{
    g_autoptr(GPtrArray) files = mailbox_list((const char *const[]){archive, NULL}, error);
    g_autoptr(GHashTable) folders =
        g_hash_table_new_full(g_str_hash, g_str_equal, g_free, (GDestroyNotify)g_ptr_array_unref);
    GHashTableIter each;

    if (files == NULL || !index_sweep(archive, error))
        return false;
    update->files = files->len;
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
        if (!update_folder(folder, members, update, error))
            return false;
    }
    return true;
}
