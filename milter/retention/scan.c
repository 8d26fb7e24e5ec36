/* See scan.h. */
#include "retention/scan.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "mailbox/mailbox.h"
#include "mailbox/parallel.h"
#include "util/file.h"
#include "util/limit.h"
#include "util/memory.h"
#include "util/report.h"

typedef struct {
    const Scan *scan;
    GPtrArray *paths;
    Confined *workers;
    GMutex lock; /* for `error`, and for all that `scan` leads to */
    GError *error;
} Reader;

bool scan_is_within(const char *path, const char *folder)
{
    g_autofree char *above = g_strdup(path);
    struct stat wanted;
    struct stat status;

    if (stat(folder, &wanted) != 0)
        return false;
    for (char *end = strchr(above, '\0'); end != NULL; end = strrchr(above, '/')) {
        *end = '\0';
        if (stat(above, &status) == 0 && status.st_dev == wanted.st_dev &&
            status.st_ino == wanted.st_ino)
            return true;
    }
    return false;
}

/* The rule with a Maildir that has `folder` and is not `maildir` or around it, or NULL. */
static const ConfigRule *other_owner(const Config *config, const char *maildir, const char *folder)
{
    for (guint i = 0; i < config->rules->len; i++) {
        const ConfigRule *rule = config->rules->pdata[i];

        for (const ConfigDestination *to = &rule->destination; to != NULL; to = to->alternate) {
            if (to->transport == TRANSPORT_MAILDIR && scan_is_within(folder, to->path) &&
                !scan_is_within(maildir, to->path))
                return rule;
        }
    }
    return NULL;
}

/* The path of `folder` without links, or NULL if it is to be skipped. The caller frees it. */
static char *admit_folder(const Config *config, const char *maildir, const char *folder,
                          const Scan *scan)
{
    g_autofree char *real = realpath(folder, NULL);

    if (real == NULL) {
        scan->skip(folder, SKIPPED_UNREADABLE, g_strerror(errno), scan->context);
        return NULL;
    }
    const ConfigRule *owner = other_owner(config, maildir, real);

    if (owner == NULL && scan_is_within(real, maildir))
        return g_steal_pointer(&real);
    g_autofree char *cause = owner != NULL
                                 ? g_strdup_printf("it is a Maildir of [journal %s]", owner->name)
                                 : g_strdup("a link leads to it, out of the Maildir");

    scan->skip(folder, SKIPPED_OUTSIDE, cause, scan->context);
    return NULL;
}

/* The caller owns the array and its strings. */
static GPtrArray *list_own_files(const Config *config, const char *maildir, const Scan *scan,
                                 GError **error)
{
    g_autoptr(GPtrArray) files = mailbox_list((const char *const[]){maildir, NULL}, error);

    if (files == NULL)
        return NULL;
    g_autoptr(GHashTable) folders = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, g_free);
    GPtrArray *paths = g_ptr_array_new_with_free_func(g_free);

    for (guint i = 0; i < files->len; i++) {
        const MailboxFile *file = files->pdata[i];
        g_autofree char *folder = g_path_get_dirname(file->path);

        if (!g_hash_table_contains(folders, folder))
            g_hash_table_insert(folders, g_strdup(folder),
                                admit_folder(config, maildir, folder, scan));
        const char *real = g_hash_table_lookup(folders, folder);

        if (real != NULL && file->failure != 0)
            scan->skip(file->path, SKIPPED_UNREADABLE, g_strerror(file->failure), scan->context);
        else if (real != NULL)
            g_ptr_array_add(paths, g_strconcat(real, strrchr(file->path, '/'), NULL));
    }
    return paths;
}

/* The caller owns the result. */
static GBytes *load(const char *path, Skipped *why, GError **error)
{
    g_auto(AutoFd) fd = open(path, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
    struct stat status;
    GBytes *content = NULL;

    if (fd < 0 && errno == ENOENT) {
        *why = SKIPPED_RENAMED;
        report_error(error, MAILSCRIBE_ERROR_IO, "it was renamed meanwhile; run this again");
    } else if (fd < 0 && errno == ELOOP) {
        *why = SKIPPED_OUTSIDE;
        report_error(error, MAILSCRIBE_ERROR_IO, "it is a link");
    } else if (fd < 0 || fstat(fd, &status) != 0) {
        report_errno(error, errno, "cannot open it");
    } else if (limit_check(LIMIT_MESSAGE_SIZE, (uint64_t)status.st_size, error)) {
        content = file_load(fd, (uint64_t)status.st_size, MEMORY_KEPT_HEAP);
        if (content == NULL)
            report_errno(error, errno, "cannot read it");
    }
    return content;
}

static int read_file(size_t index, void *context)
{
    Reader *reader = context;
    const Scan *scan = reader->scan;
    const char *path = reader->paths->pdata[index];
    g_autoptr(GError) error = NULL;
    Skipped why = SKIPPED_UNREADABLE;
    g_autoptr(GBytes) file = load(path, &why, &error);
    Record *record = NULL;
    Manifest *manifest = NULL;

    if (file != NULL)
        examine(reader->workers, &scan->question, file, &record, &manifest, &error);
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&reader->lock);

    if (record != NULL) {
        record->path = g_strdup(path);
        scan->take(record, scan->context);
    } else if (manifest != NULL) {
        g_ptr_array_add(scan->manifests, manifest);
    } else if (g_error_matches(error, WORKER_ERROR, WORKER_ERROR_UNAVAILABLE)) {
        g_clear_error(&reader->error);
        reader->error = g_steal_pointer(&error);
    } else if (error != NULL) {
        scan->skip(path, why, error->message, scan->context);
    }
    if (reader->error == NULL && scan->deadline != 0 && g_get_monotonic_time() > scan->deadline)
        report_error(&reader->error, MAILSCRIBE_ERROR_LIMIT, "the time is up");
    return reader->error != NULL;
}

bool scan_maildir(const Config *config, const char *maildir, const Scan *scan, GError **error)
{
    g_autoptr(GPtrArray) paths = list_own_files(config, maildir, scan, error);

    if (paths == NULL)
        return false;
    g_autoptr(Confined) workers = confined_new(config->worker_memory, config->worker_timeout);
    Reader reader = {.scan = scan, .paths = paths, .workers = workers};

    g_mutex_init(&reader.lock);
    parallel_run(&(ParallelOptions){0}, paths->len, read_file, &reader);
    g_mutex_clear(&reader.lock);
    if (reader.error != NULL)
        g_propagate_error(error, reader.error);
    return reader.error == NULL;
}
