/* Reads the files of mailboxes, in several threads. See mailbox.h. */
#include "mailbox/mailbox.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "mailbox/stream.h"
#include "util/file.h"

enum {
    GO_ON = 0,
    STOP = 1,
    VANISHED = 2,
    /* A busy mailbox always has something new, so the search for it must end. */
    MAX_PASSES = 4,
    /* Of the listed files that go to a thread at once. */
    BUNDLE_BYTES = 64 << 10
};

/* One call of mailbox_read. */
typedef struct {
    const MailboxReader *reader;
    GPtrArray *files;     /* of MailboxFile: those of the present pass */
    GHashTable *listed;   /* the keys of all files so far, if late ones are wanted */
    GMutex lock;          /* for `vanished`, and for `files` while they are sifted */
    GHashTable *vanished; /* the keys of files that were gone when their turn came */
} Run;

/* One thread lists the files, while the others already sift them. */
typedef struct {
    Run *run;
    const char *const *paths;
    unsigned jobs;
    GByteArray *bundle;   /* of MailboxFile, each aligned */
    GAsyncQueue *bundles; /* and at the end an empty one for each job */
    GError *error;
} Sifting;

/* Some consecutive entries of an mbox. */
typedef struct {
    const MailboxReader *reader;
    const char *path;
    GPtrArray *entries; /* of GBytes */
    size_t first_number;
} Batch;

static int visit_error(const MailboxReader *reader, const char *path, const GError *error)
{
    const MailboxMessage message = {.path = path, .location = path, .error = error};

    return reader->visit(&message, reader->context) ? GO_ON : STOP;
}

static int visit_errno(const MailboxReader *reader, const char *path, int failure)
{
    g_autoptr(GError) error = NULL;

    report_error(&error, MAILSCRIBE_ERROR_IO, "cannot open: %s", g_strerror(failure));
    return visit_error(reader, path, error);
}

char *mailbox_location(const char *path, size_t number)
{
    return number > 0 ? g_strdup_printf("%s, message %zu", path, number) : g_strdup(path);
}

/* `entry` is one message, with or without a From line. */
static int visit_message(const MailboxReader *reader, MailboxMessage message, GBytes *entry)
{
    g_autoptr(GPtrArray) readings = mbox_read_message(entry);
    g_autofree char *location = mailbox_location(message.path, message.number);

    message.entry = entry;
    message.location = location;
    for (guint i = 0; i < readings->len; i++)
        message.readings[i] = readings->pdata[i];
    return reader->visit(&message, reader->context) ? GO_ON : STOP;
}

static int visit_batch_entry(size_t index, void *context)
{
    const Batch *batch = context;
    const MailboxMessage message = {.path = batch->path, .number = batch->first_number + index};

    return visit_message(batch->reader, message, batch->entries->pdata[index]);
}

/* `file_count` files are being read, among which the threads are shared. */
static int visit_mbox(const MailboxReader *reader, const char *path, MailboxStream *stream,
                      unsigned file_count)
{
    const ParallelOptions share = {.jobs = MAX(parallel_jobs(&reader->parallel) / file_count, 1)};
    Batch batch = {.reader = reader, .path = path, .first_number = 1};
    g_autoptr(GError) error = NULL;

    while ((batch.entries = mailbox_stream_read_entries(stream, &error)) != NULL) {
        const int status = parallel_run(&share, batch.entries->len, visit_batch_entry, &batch);

        batch.first_number += batch.entries->len;
        g_ptr_array_unref(batch.entries);
        if (status != GO_ON)
            return status;
        if (file_count == 1)
            mailbox_stream_show_progress(stream, reader->parallel.progress);
    }
    return error != NULL ? visit_error(reader, path, error) : GO_ON;
}

static int visit_open_file(const MailboxReader *reader, const MailboxFile *file, int fd,
                           unsigned file_count)
{
    g_autoptr(MailboxStream) stream = mailbox_stream_new(fd);
    g_autoptr(GBytes) content = NULL;
    MailboxMessage message = {.path = file->path, .is_late = file->is_late};
    g_autoptr(GError) error = NULL;
    struct stat status;

    if (!mailbox_stream_read_one(stream, file->in_maildir, &content, &error))
        return visit_error(reader, file->path, error);
    if (content == NULL)
        return visit_mbox(reader, file->path, stream, file_count);
    if (!file->in_maildir && mbox_has_from_line(content))
        return visit_message(reader, (MailboxMessage){.path = file->path, .number = 1}, content);
    if (fstat(fd, &status) == 0 && S_ISREG(status.st_mode))
        message.modified = status.st_mtime;
    return visit_message(reader, message, content);
}

static int hand_over(const MailboxReader *reader, const MailboxFile *file, int fd)
{
    struct stat status;

    if (fstat(fd, &status) == 0)
        return reader->take(file, fd, &status, reader->context) ? GO_ON : STOP;
    file_close(fd);
    return visit_errno(reader, file->path, errno);
}

static int visit_file(const MailboxReader *reader, const MailboxFile *file, unsigned file_count)
{
    if (file->failure != 0)
        return visit_errno(reader, file->path, file->failure);
    const int fd = open(file->path, O_RDONLY | O_CLOEXEC | O_NOCTTY);
    const int failure = errno;

    if (fd < 0 && failure == ENOENT && !g_file_test(file->path, G_FILE_TEST_IS_SYMLINK))
        return VANISHED;
    if (fd < 0)
        return visit_errno(reader, file->path, failure);
    if (reader->take != NULL)
        return hand_over(reader, file, fd);
    const int status = visit_open_file(reader, file, fd, file_count);

    close(fd);
    return status;
}

bool mailbox_read_file(const MailboxFile *file, const MailboxReader *reader)
{
    return visit_file(reader, file, 1) != VANISHED;
}

static guint size_in_bundle(const MailboxFile *file)
{
    const size_t size = mailbox_file_size(file);

    return (guint)(size + -size % _Alignof(MailboxFile));
}

static void add_to_bundle(const MailboxFile *file, void *context)
{
    Sifting *sifting = context;
    const guint size = size_in_bundle(file);

    if (sifting->bundle->len > 0 && sifting->bundle->len + size > BUNDLE_BYTES) {
        g_async_queue_push(sifting->bundles, sifting->bundle);
        sifting->bundle = g_byte_array_sized_new(BUNDLE_BYTES);
    }
    GByteArray *bundle = sifting->bundle;

    g_byte_array_set_size(bundle, bundle->len + size);
    memcpy(bundle->data + bundle->len - size, file, mailbox_file_size(file));
}

static void list_in_bundles(Sifting *sifting)
{
    sifting->bundle = g_byte_array_new();
    mailbox_walk_period(sifting->paths, sifting->run->reader->period, add_to_bundle, sifting,
                        &sifting->error);
    g_async_queue_push(sifting->bundles, sifting->bundle);
    for (unsigned i = 0; i < sifting->jobs; i++)
        g_async_queue_push(sifting->bundles, g_byte_array_new());
}

static void sift_bundle(Run *run, const GByteArray *bundle)
{
    g_autoptr(GPtrArray) files = g_ptr_array_new();

    for (guint at = 0; at < bundle->len; at += size_in_bundle(files->pdata[files->len - 1]))
        g_ptr_array_add(files, bundle->data + at);
    run->reader->sift(files, run->reader->context);
    g_mutex_lock(&run->lock);
    for (guint i = 0; i < files->len; i++)
        g_ptr_array_add(run->files, g_memdup2(files->pdata[i], mailbox_file_size(files->pdata[i])));
    g_mutex_unlock(&run->lock);
}

static int sift(size_t job, void *context)
{
    Sifting *sifting = context;

    if (job == 0)
        list_in_bundles(sifting);
    while (true) {
        g_autoptr(GByteArray) bundle = g_async_queue_pop(sifting->bundles);

        if (bundle->len == 0)
            return GO_ON;
        sift_bundle(sifting->run, bundle);
    }
}

/* Lists only the files that are wanted, so that the others take no memory. */
static bool list_wanted(Run *run, const char *const *paths, GError **error)
{
    g_autoptr(GAsyncQueue) bundles = g_async_queue_new_full((GDestroyNotify)g_byte_array_unref);
    const ParallelOptions silent = {.jobs = parallel_jobs(&run->reader->parallel)};
    Sifting sifting = {.run = run, .paths = paths, .jobs = silent.jobs, .bundles = bundles};

    run->files = g_ptr_array_new_with_free_func(g_free);
    parallel_run(&silent, sifting.jobs, sift, &sifting);
    if (sifting.error != NULL)
        g_propagate_error(error, sifting.error);
    return sifting.error == NULL;
}

static bool list_files(Run *run, const char *const *paths, GError **error)
{
    const MailboxReader *reader = run->reader;

    if (reader->sift != NULL)
        return list_wanted(run, paths, error);
    run->files = mailbox_list_period(paths, reader->period, error);
    for (guint i = 0; run->files != NULL && reader->wants_late && i < run->files->len; i++)
        g_hash_table_add(run->listed, mailbox_file_key(run->files->pdata[i]));
    return run->files != NULL;
}

static int visit_listed_file(size_t index, void *context)
{
    Run *run = context;
    const MailboxReader *reader = run->reader;
    const MailboxFile *file = run->files->pdata[index];
    const int status = visit_file(reader, file, run->files->len);

    if (status != VANISHED)
        return status;
    g_mutex_lock(&run->lock);
    g_hash_table_add(run->vanished, mailbox_file_key(file));
    g_mutex_unlock(&run->lock);
    return GO_ON;
}

/* Drops from a fresh listing all that has been read, and so keeps the renamed and the late. */
static void keep_unread(const Run *run)
{
    for (guint i = run->files->len; i-- > 0;) {
        MailboxFile *file = run->files->pdata[i];
        g_autofree char *key = mailbox_file_key(file);

        if (g_hash_table_remove(run->vanished, key))
            continue;
        if (run->reader->wants_late)
            file->is_late = g_hash_table_add(run->listed, g_steal_pointer(&key));
        if (!file->is_late)
            g_ptr_array_remove_index_fast(run->files, i);
    }
}

static void read_in_passes(Run *run, const char *const *paths)
{
    const MailboxReader *reader = run->reader;

    for (unsigned pass = 1; run->files->len > 0; pass++) {
        if (parallel_run(&reader->parallel, run->files->len, visit_listed_file, run) != GO_ON)
            return;
        const bool look_again = reader->wants_late || g_hash_table_size(run->vanished) > 0;

        if (!look_again || pass == MAX_PASSES)
            return;
        g_ptr_array_unref(run->files);
        run->files = mailbox_list_period(paths, reader->period, NULL);
        if (run->files == NULL)
            return;
        keep_unread(run);
    }
}

bool mailbox_read(const char *const *paths, const MailboxReader *reader, GError **error)
{
    g_autoptr(GHashTable) listed = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
    g_autoptr(GHashTable) vanished = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
    Run run = {.reader = reader, .listed = listed, .vanished = vanished};

    g_mutex_init(&run.lock);
    const bool is_listed = list_files(&run, paths, error);

    if (is_listed)
        read_in_passes(&run, paths);
    g_mutex_clear(&run.lock);
    g_clear_pointer(&run.files, g_ptr_array_unref);
    return is_listed;
}
