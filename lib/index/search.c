/* Which messages a search need not read. See index.h. */
#include <fcntl.h>
#include <stdatomic.h>
#include <string.h>

#include "index/folder.h"
#include "util/file.h"

struct IndexSearch {
    const Query *query;
    char *maker;
    char *for_envelope;
    char *for_text;
    bool asks_for_envelope;
    IndexSpared tell;
    void *context;
    atomic_size_t spared;
    atomic_bool knows_mboxes;
    GMutex lock;
    GHashTable *folders; /* of Folder, by path */
};

/* A file that is one message, and need not be read. */
typedef struct {
    uint64_t stamp;
    uint8_t causes; /* only those that the search must count */
    uint8_t number;
    bool is_record; /* and no manifest or notice */
} Excluded;

/* A message of an mbox; or, as the whole file, its end. */
typedef struct {
    MailboxSpot spot;
    Excluded excluded; /* without a stamp if it must be read */
} Part;

/* What the index of a folder says to the query. */
typedef struct {
    GMutex lock; /* held while it is loaded; afterwards nothing changes */
    bool is_loaded;
    Excluded *table; /* see place_of */
    size_t size;
    GHashTable *mboxes; /* by stamp, an array of Part in order */
} Folder;

static void folder_free(gpointer data)
{
    Folder *folder = data;

    g_mutex_clear(&folder->lock);
    g_free(folder->table);
    g_hash_table_unref(folder->mboxes);
    g_free(folder);
}

IndexSearch *index_search_new(const Query *query, const char *programs, IndexSpared spared,
                              void *context)
{
    IndexSearch *search = g_new(IndexSearch, 1);

    *search = (IndexSearch){
        .query = query,
        .maker = folder_maker(programs),
        .for_envelope = tokens_for_envelope(query),
        .for_text = tokens_for_text(query),
        .asks_for_envelope = query->message_ids->len + query->labels->len > 0,
        .tell = spared,
        .context = context,
        .folders = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, folder_free)};
    for (size_t i = 0; i < QUERY_PEOPLE_FILTERS; i++)
        search->asks_for_envelope |= !persons_are_none(&query->people[i]);
    g_mutex_init(&search->lock);
    return search;
}

void index_search_free(IndexSearch *search)
{
    g_free(search->maker);
    g_free(search->for_envelope);
    g_free(search->for_text);
    g_mutex_clear(&search->lock);
    g_hash_table_unref(search->folders);
    g_free(search);
}

size_t index_search_spared(const IndexSearch *search)
{
    return search->spared;
}

/* Without a stamp if the message must be read. */
static Excluded exclude(const IndexSearch *search, const IndexEntry *entry, bool may_pass_envelope,
                        bool may_pass_text)
{
    const Query *query = search->query;
    const Excluded silent = {entry->stamp, 0, (uint8_t)entry->spot.number,
                             entry->kind == ENTRY_MESSAGE};
    Excluded counted = silent;

    if (entry->kind != ENTRY_MESSAGE)
        return entry->kind == ENTRY_STATEMENT ? silent : (Excluded){0};
    if (!may_pass_envelope || entry->received < query->period.first ||
        entry->received > query->period.last)
        return silent;
    if (entry->causes == 0)
        return query->wants_unsearched || !may_pass_text ? silent : (Excluded){0};
    counted.causes = (uint8_t)entry->causes;
    /* Causes count only if the other filters pass, and of those the index is sure only of dates. */
    return may_pass_text || search->asks_for_envelope ? (Excluded){0} : counted;
}

/* The stamp's place in the table, or the free one where it belongs. A stamp is a hash already. */
static Excluded *place_of(const Folder *folder, uint64_t stamp)
{
    size_t place = stamp & (folder->size - 1);

    while (folder->table[place].stamp != 0 && folder->table[place].stamp != stamp)
        place = (place + 1) & (folder->size - 1);
    return &folder->table[place];
}

static void add_part(Folder *folder, uint64_t stamp, Part part)
{
    GArray *parts = g_hash_table_lookup(folder->mboxes, &stamp);

    if (parts == NULL) {
        parts = g_array_new(FALSE, FALSE, sizeof(Part));
        g_hash_table_insert(folder->mboxes, g_memdup2(&stamp, sizeof stamp), parts);
    }
    g_array_append_val(parts, part);
}

static void add_segment(const IndexSearch *search, Segment *segment, Folder *folder, GArray *files)
{
    const GArray *entries = segment_entries(segment);
    g_autofree bool *envelopes = g_new(bool, entries->len);
    g_autofree bool *texts = g_new(bool, entries->len);

    if (!segment_select(segment, search->for_envelope, envelopes) ||
        !segment_select(segment, search->for_text, texts))
        return;
    for (guint i = 0; i < entries->len; i++) {
        const IndexEntry *entry = &g_array_index(entries, IndexEntry, i);
        const Excluded excluded = exclude(search, entry, envelopes[i], texts[i]);

        if (!entry->spot.is_whole_file || entry->kind == ENTRY_MBOX)
            add_part(folder, entry->stamp, (Part){entry->spot, excluded});
        else if (excluded.stamp != 0)
            g_array_append_val(files, excluded);
    }
}

/* The end of an mbox comes last. */
static int by_number(const void *left, const void *right)
{
    const MailboxSpot *a = &((const Part *)left)->spot;
    const MailboxSpot *b = &((const Part *)right)->spot;

    if (a->is_whole_file != b->is_whole_file)
        return a->is_whole_file - b->is_whole_file;
    return (a->number > b->number) - (a->number < b->number);
}

/* Sorts the parts of an mbox. They may lie in several segments, of which one may be lost. */
static gboolean is_incomplete(G_GNUC_UNUSED gpointer stamp, gpointer value,
                              G_GNUC_UNUSED gpointer context)
{
    GArray *parts = value;
    const guint count = parts->len - 1;

    g_array_sort(parts, by_number);
    for (guint i = 0; i < parts->len; i++) {
        const MailboxSpot *spot = &g_array_index(parts, Part, i).spot;

        if (spot->is_whole_file != (i == count) || spot->number != MIN(i + 1, count))
            return TRUE;
    }
    g_array_set_size(parts, count);
    return FALSE;
}

static void load_folder(IndexSearch *search, const char *path, Folder *folder)
{
    g_autoptr(GArray) files = g_array_new(FALSE, FALSE, sizeof(Excluded));
    g_autoptr(DIR) index = folder_open_index(path);

    for (const char *name; (name = folder_next(index)) != NULL;) {
        g_autoptr(Segment) segment = segment_open(dirfd(index), name);

        if (segment != NULL && segment_is_made_by(segment, search->maker))
            add_segment(search, segment, folder, files);
    }
    folder->size = files->len > 0 ? (size_t)1 << g_bit_storage(files->len + files->len / 2) : 0;
    folder->table = g_new0(Excluded, folder->size);
    for (guint i = 0; i < files->len; i++) {
        const Excluded *excluded = &g_array_index(files, Excluded, i);

        *place_of(folder, excluded->stamp) = *excluded;
    }
    g_hash_table_foreach_remove(folder->mboxes, is_incomplete, NULL);
    if (g_hash_table_size(folder->mboxes) > 0)
        search->knows_mboxes = true;
}

static const Folder *find_folder(IndexSearch *search, const MailboxFile *file)
{
    g_autofree char *path = folder_of(file);

    g_mutex_lock(&search->lock);
    Folder *folder = g_hash_table_lookup(search->folders, path);

    if (folder == NULL) {
        folder = g_new0(Folder, 1);
        g_mutex_init(&folder->lock);
        folder->mboxes = stamps_new((GDestroyNotify)g_array_unref);
        g_hash_table_insert(search->folders, g_strdup(path), folder);
    }
    g_mutex_unlock(&search->lock);
    g_mutex_lock(&folder->lock);
    if (!folder->is_loaded)
        load_folder(search, path, folder);
    folder->is_loaded = true;
    g_mutex_unlock(&folder->lock);
    return folder;
}

/* Returns whether it counts. */
static bool spare(const IndexSearch *search, const Excluded *excluded, const char *path,
                  size_t number)
{
    if (excluded->causes != 0)
        search->tell(path, number, excluded->causes, search->context);
    return excluded->is_record;
}

/* How many files, from the first, lie in its directory. */
static guint count_neighbours(const MailboxFile *const *files, guint count)
{
    const size_t size = (size_t)(mailbox_file_name(files[0]) - files[0]->path);
    guint same = 1;

    while (same < count && mailbox_file_name(files[same]) == files[same]->path + size &&
           memcmp(files[same]->path, files[0]->path, size) == 0)
        same++;
    return same;
}

/* Of files in one directory, since to walk each whole path would be most of a search's time. */
static void read_stamps(const MailboxFile *const *files, guint count, uint64_t *stamps)
{
    const size_t size = (size_t)(mailbox_file_name(files[0]) - files[0]->path);
    g_autofree char *path = g_strndup(files[0]->path, size);
    g_auto(AutoFd) fd = open(size > 0 ? path : ".", O_PATH | O_DIRECTORY | O_CLOEXEC);
    struct stat status;

    for (guint i = 0; i < count; i++) {
        if (files[i]->failure == 0 && fstatat(fd, files[i]->path + size, &status, 0) == 0)
            stamps[i] = folder_stamp(&status, files[i]->in_maildir);
    }
}

/* Sets those files of one directory to NULL that need not be read. */
static void sift_neighbours(IndexSearch *search, const MailboxFile **files, guint count)
{
    const Folder *folder = find_folder(search, files[0]);
    g_autofree uint64_t *stamps = g_new0(uint64_t, count);
    size_t spared = 0;

    if (folder->size == 0)
        return;
    read_stamps(files, count, stamps);
    for (guint i = 0; i < count; i++) {
        const Excluded *excluded = place_of(folder, stamps[i]);

        if (excluded->stamp != 0) {
            spared += spare(search, excluded, files[i]->path, excluded->number);
            files[i] = NULL;
        }
    }
    search->spared += spared;
}

void index_search_sift(IndexSearch *search, GPtrArray *files)
{
    const MailboxFile **all = (const MailboxFile **)files->pdata;
    guint kept = 0;

    for (guint next = 0, count; next < files->len; next += count) {
        count = count_neighbours(all + next, files->len - next);
        sift_neighbours(search, all + next, count);
    }
    for (guint i = 0; i < files->len; i++) {
        if (files->pdata[i] != NULL)
            files->pdata[kept++] = files->pdata[i];
    }
    g_ptr_array_set_size(files, (gint)kept);
}

GArray *index_search_spots(IndexSearch *search, const MailboxFile *file, const struct stat *status)
{
    if (!search->knows_mboxes)
        return NULL;
    const uint64_t stamp = folder_stamp(status, file->in_maildir);
    const GArray *parts = g_hash_table_lookup(find_folder(search, file)->mboxes, &stamp);

    if (parts == NULL)
        return NULL;
    GArray *spots = g_array_new(FALSE, FALSE, sizeof(MailboxSpot));

    for (guint i = 0; i < parts->len; i++) {
        const Part *part = &g_array_index(parts, Part, i);

        if (part->excluded.stamp == 0)
            g_array_append_val(spots, part->spot);
        else
            search->spared += spare(search, &part->excluded, file->path, part->spot.number);
    }
    return spots;
}
