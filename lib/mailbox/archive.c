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
    /* A larger file is mapped. An mbox gives its pages back after each stretch of this size. */
    MBOX_STRETCH_SIZE = 16 << 20
};

typedef struct {
    const ParallelOptions *options;
    ArchiveVisit visit;
    void *context;
    GPtrArray *files;     /* of ArchiveFile: those of the present pass */
    GMutex lock;          /* for `vanished` */
    GHashTable *vanished; /* from Maildir key to borrowed ArchiveFile; NULL in the second pass */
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
static int visit_entry(const Reader *reader, const char *path, size_t number, GBytes *entry)
{
    const MboxExtent extent = mbox_find_message(entry);
    g_autoptr(GBytes) stored =
        g_bytes_new_from_bytes(entry, extent.start, extent.end - extent.start);
    g_autoptr(GBytes) mboxrd = mbox_unquote(stored, MBOX_QUOTING_RD);
    g_autoptr(GBytes) mboxo = mboxrd != stored ? mbox_unquote(stored, MBOX_QUOTING_O) : NULL;
    g_autofree char *location =
        number > 0 ? g_strdup_printf("%s, message %zu", path, number) : g_strdup(path);
    ArchiveMessage message = {path, number, location, NULL, {mboxrd}};

    if (mboxo != NULL) {
        message.readings[1] = stored;
        message.readings[2] = mboxo;
    }
    return reader->visit(&message, reader->context) ? GO_ON : STOP;
}

static int visit_stretch_entry(size_t index, void *context)
{
    const Stretch *stretch = context;

    return visit_entry(stretch->reader, stretch->path, stretch->first_number + index,
                       stretch->entries->pdata[index]);
}

/* The caller owns the result. */
static GBytes *read_file(int fd, bool *mapped, GError **error)
{
    struct stat status;

    if (fstat(fd, &status) != 0 || !S_ISREG(status.st_mode))
        return io_read_all(fd, error);
    GBytes *content = memory_load_file(fd, (uint64_t)status.st_size, MBOX_STRETCH_SIZE);

    if (content == NULL)
        report_error(error, MAILSCRIBE_ERROR_IO, "cannot read: %s", g_strerror(errno));
    *mapped = status.st_size > MBOX_STRETCH_SIZE;
    return content;
}

/* Closes `fd`. The caller owns the result. */
static GBytes *read_and_unpack(int fd, bool *mapped, GError **error)
{
    g_autoptr(GBytes) content = read_file(fd, mapped, error);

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

    if (file->failure != 0)
        return visit_errno(reader, file->path, file->failure);
    const int fd = open(file->path, O_RDONLY | O_CLOEXEC | O_NOCTTY);

    if (fd < 0 && errno == ENOENT && file->in_maildir && reader->vanished != NULL) {
        g_mutex_lock(&reader->lock);
        g_hash_table_replace(reader->vanished, archive_maildir_key(file), file);
        g_mutex_unlock(&reader->lock);
        return GO_ON;
    }
    if (fd < 0)
        return visit_errno(reader, file->path, errno);
    g_autoptr(GBytes) content = read_and_unpack(fd, &mapped, &error);
    const ArchiveMessage message = {
        .path = file->path, .location = file->path, .readings = {content}};

    if (content == NULL)
        return visit_error(reader, file->path, error);
    if (!mbox_has_signature(content))
        return reader->visit(&message, reader->context) ? GO_ON : STOP;
    return file->in_maildir ? visit_entry(reader, file->path, 0, content)
                            : visit_mbox(reader, file->path, content, mapped);
}

/* Looks once more for the Maildir messages that were renamed between the listing and the reading.
 */
static void visit_renamed(Reader *reader, const char *const *paths)
{
    g_autoptr(GHashTable) vanished = g_steal_pointer(&reader->vanished);
    g_autoptr(GPtrArray) listed =
        g_hash_table_size(vanished) > 0 ? archive_list(paths, NULL) : NULL;
    g_autoptr(GPtrArray) files = g_ptr_array_new();
    GHashTableIter iterator;
    gpointer lost;

    for (guint i = 0; listed != NULL && i < listed->len; i++) {
        ArchiveFile *file = listed->pdata[i];
        g_autofree char *key = file->in_maildir ? archive_maildir_key(file) : NULL;

        if (key != NULL && g_hash_table_remove(vanished, key))
            g_ptr_array_add(files, file);
    }
    /* What is still missing is tried under its old name, and so gets reported. */
    g_hash_table_iter_init(&iterator, vanished);
    while (g_hash_table_iter_next(&iterator, NULL, &lost))
        g_ptr_array_add(files, lost);
    reader->files = files;
    parallel_run(reader->options, files->len, visit_file, reader);
}

bool archive_read(const char *const *paths, const ParallelOptions *options, ArchiveVisit visit,
                  void *context, GError **error)
{
    g_autoptr(GPtrArray) files = archive_list(paths, error);
    Reader reader = {.options = options, .visit = visit, .context = context, .files = files};

    if (files == NULL)
        return false;
    reader.vanished = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
    g_mutex_init(&reader.lock);
    if (parallel_run(options, files->len, visit_file, &reader) == GO_ON)
        visit_renamed(&reader, paths);
    g_clear_pointer(&reader.vanished, g_hash_table_unref);
    g_mutex_clear(&reader.lock);
    return true;
}
