/* See archive.h. */
#include "mailbox/archive.h"

#include <errno.h>
#include <fcntl.h>
#include <stdint.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "mailbox/gzip.h"
#include "mailbox/list.h"
#include "mailbox/mbox.h"
#include "util/io.h"
#include "util/memory.h"
#include "util/report.h"

enum {
    GO_ON = 0,
    STOP = 1,
    /* A busy archive always has something new, so the search for it must end. */
    MAX_PASSES = 4,
    /* A larger file is mapped. An mbox gives its pages back after each stretch of this size. */
    MBOX_STRETCH_SIZE = 16 << 20
};

typedef struct {
    const ParallelOptions *options;
    ArchiveVisit visit;
    void *context;
    GPtrArray *files;     /* of ArchiveFile: those of the present pass */
    GHashTable *listed;   /* the keys of all files so far; NULL unless late ones are wanted */
    GMutex lock;          /* for `vanished` */
    GHashTable *vanished; /* the keys of files that were gone when their turn came */
} Reader;

/* Some consecutive entries of an mbox. */
typedef struct {
    const Reader *reader;
    const char *path;
    GPtrArray *entries; /* of GBytes */
    size_t first_number;
} Stretch;

static int visit_error(const Reader *reader, const char *path, const GError *error)
{
    const ArchiveMessage message = {.path = path, .location = path, .error = error};

    return reader->visit(&message, reader->context) ? GO_ON : STOP;
}

static int visit_errno(const Reader *reader, const char *path, int failure)
{
    g_autoptr(GError) error = NULL;

    report_error(&error, MAILSCRIBE_ERROR_IO, "cannot open: %s", g_strerror(failure));
    return visit_error(reader, path, error);
}

/* An mbox entry, or a file of one message that starts with a From line. */
static int visit_entry(const Reader *reader, ArchiveMessage message, GBytes *entry)
{
    const MboxExtent extent = mbox_find_message(entry);
    g_autoptr(GBytes) stored =
        g_bytes_new_from_bytes(entry, extent.start, extent.end - extent.start);
    g_autoptr(GBytes) mboxrd = mbox_unquote(stored, MBOX_QUOTING_RD);
    g_autoptr(GBytes) mboxo = mboxrd != stored ? mbox_unquote(stored, MBOX_QUOTING_O) : NULL;
    g_autofree char *location =
        message.number > 0 ? g_strdup_printf("%s, message %zu", message.path, message.number)
                           : g_strdup(message.path);

    message.location = location;
    message.readings[0] = mboxrd;
    if (mboxo != NULL) {
        message.readings[1] = stored;
        message.readings[2] = mboxo;
    }
    return reader->visit(&message, reader->context) ? GO_ON : STOP;
}

static int visit_stretch_entry(size_t index, void *context)
{
    const Stretch *stretch = context;
    const ArchiveMessage message = {.path = stretch->path, .number = stretch->first_number + index};

    return visit_entry(stretch->reader, message, stretch->entries->pdata[index]);
}

/* The caller owns the result. */
static GBytes *read_file(int fd, bool *mapped, int64_t *modified, GError **error)
{
    struct stat status;

    if (fstat(fd, &status) != 0 || !S_ISREG(status.st_mode))
        return io_read_all(fd, error);
    GBytes *content = memory_load_file(fd, (uint64_t)status.st_size, MBOX_STRETCH_SIZE);

    if (content == NULL)
        report_error(error, MAILSCRIBE_ERROR_IO, "cannot read: %s", g_strerror(errno));
    *modified = status.st_mtime;
    *mapped = status.st_size > MBOX_STRETCH_SIZE;
    return content;
}

/* Closes `fd`. The caller owns the result. */
static GBytes *read_and_unpack(int fd, bool *mapped, int64_t *modified, GError **error)
{
    g_autoptr(GBytes) content = read_file(fd, mapped, modified, error);

    close(fd);
    if (content == NULL || !gzip_has_signature(content))
        return g_steal_pointer(&content);
    *mapped = false;
    return gzip_unpack(content, error);
}

static int visit_mbox(const Reader *reader, const char *path, GBytes *content, bool mapped)
{
    /* The threads that other files do not use. */
    const ParallelOptions silent = {
        .jobs = MAX(parallel_jobs(reader->options) / reader->files->len, 1)};
    const size_t size = g_bytes_get_size(content);
    size_t number = 1;
    int status = GO_ON;

    for (size_t start = 0, end = 0; status == GO_ON && start < size; start = end) {
        g_autoptr(GPtrArray) entries =
            g_ptr_array_new_with_free_func((GDestroyNotify)g_bytes_unref);
        Stretch stretch = {reader, path, entries, number};

        while (end < size && end - start < MBOX_STRETCH_SIZE) {
            const size_t next = mbox_next_entry(content, end);

            g_ptr_array_add(entries, g_bytes_new_from_bytes(content, end, next - end));
            end = next;
        }
        status = parallel_run(&silent, entries->len, visit_stretch_entry, &stretch);
        number += entries->len;
        if (mapped)
            madvise((void *)g_bytes_get_data(content, NULL), end, MADV_DONTNEED);
        if (reader->options->progress != NULL && reader->files->len == 1)
            reader->options->progress(end, size);
    }
    return status;
}

static int visit_file(size_t index, void *context)
{
    Reader *reader = context;
    ArchiveFile *file = reader->files->pdata[index];
    g_autoptr(GError) error = NULL;
    bool mapped = false;
    int64_t modified = 0;

    if (file->failure != 0)
        return visit_errno(reader, file->path, file->failure);
    const int fd = open(file->path, O_RDONLY | O_CLOEXEC | O_NOCTTY);
    const int failure = errno;

    if (fd < 0 && failure == ENOENT && !g_file_test(file->path, G_FILE_TEST_IS_SYMLINK)) {
        g_mutex_lock(&reader->lock);
        g_hash_table_add(reader->vanished, archive_file_key(file));
        g_mutex_unlock(&reader->lock);
        return GO_ON;
    }
    if (fd < 0)
        return visit_errno(reader, file->path, failure);
    g_autoptr(GBytes) content = read_and_unpack(fd, &mapped, &modified, &error);
    const ArchiveMessage message = {.path = file->path,
                                    .location = file->path,
                                    .readings = {content},
                                    .modified = modified,
                                    .is_late = file->is_late};

    if (content == NULL)
        return visit_error(reader, file->path, error);
    if (!mbox_has_signature(content))
        return reader->visit(&message, reader->context) ? GO_ON : STOP;
    return file->in_maildir ? visit_entry(reader, message, content)
                            : visit_mbox(reader, file->path, content, mapped);
}

/* Drops from a fresh listing all that has been read, and so keeps the renamed and the late. */
static void keep_unread(const Reader *reader, GPtrArray *files)
{
    for (guint i = files->len; i-- > 0;) {
        ArchiveFile *file = files->pdata[i];
        g_autofree char *key = archive_file_key(file);

        if (g_hash_table_remove(reader->vanished, key))
            continue;
        file->is_late =
            reader->listed != NULL && g_hash_table_add(reader->listed, g_steal_pointer(&key));
        if (!file->is_late)
            g_ptr_array_remove_index_fast(files, i);
    }
}

static bool read_in_passes(Reader *reader, const char *const *paths, GError **error)
{
    g_autoptr(GPtrArray) files = archive_list(paths, error);

    if (files == NULL)
        return false;
    for (guint i = 0; reader->listed != NULL && i < files->len; i++)
        g_hash_table_add(reader->listed, archive_file_key(files->pdata[i]));
    for (unsigned pass = 1; files != NULL && files->len > 0; pass++) {
        reader->files = files;
        if (parallel_run(reader->options, files->len, visit_file, reader) != GO_ON)
            break;
        const bool look_again = reader->listed != NULL || g_hash_table_size(reader->vanished) > 0;

        g_ptr_array_unref(files);
        files = look_again && pass < MAX_PASSES ? archive_list(paths, NULL) : NULL;
        if (files != NULL)
            keep_unread(reader, files);
    }
    return true;
}

static bool read_archive(Reader reader, const char *const *paths, GError **error)
{
    g_autoptr(GHashTable) vanished = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);

    reader.vanished = vanished;
    g_mutex_init(&reader.lock);
    const bool found = read_in_passes(&reader, paths, error);

    g_mutex_clear(&reader.lock);
    return found;
}

bool archive_read(const char *const *paths, const ParallelOptions *options, ArchiveVisit visit,
                  void *context, GError **error)
{
    return read_archive((Reader){.options = options, .visit = visit, .context = context}, paths,
                        error);
}

bool archive_read_live(const char *const *paths, const ParallelOptions *options, ArchiveVisit visit,
                       void *context, GError **error)
{
    g_autoptr(GHashTable) listed = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);

    return read_archive(
        (Reader){.options = options, .visit = visit, .context = context, .listed = listed}, paths,
        error);
}
