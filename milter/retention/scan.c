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

/* Finds the records in one Maildir and its folders. */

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

/* A record is dated by the daemon's clock, which may have been wrong. */

enum {
    /* A manifest follows its records within minutes, unless the daemon stops in between. */
    SEALING_SECONDS = 24 * 3600,
    LEAP_SECONDS = 7 * 24 * 3600,
    /* Until it has a day's manifests, an archive has kept no time that could speak against ours. */
    MANIFESTS_IN_A_DAY = 24
};

/* What the chains say of one Message-ID. */
typedef struct {
    uint64_t id;
    bool is_listed;
    int64_t earliest;
} Witness;

static int by_chain_and_number(const void *first, const void *second)
{
    const Manifest *a = *(const Manifest *const *)first;
    const Manifest *b = *(const Manifest *const *)second;
    const int order = strcmp(a->chain, b->chain);

    return order != 0 ? order : (a->number > b->number) - (a->number < b->number);
}

/*
 * Manifests from the future show either that the clock was ahead then, or that it is behind now.
 * The former is believed only if the chain has come back to where it had left off, and has since
 * had more manifests than in between. They come at least hourly, so their number measures time.
 */
static bool clock_was_ahead(Manifest *const *chain, size_t length, int64_t now)
{
    int64_t left_off = chain[0]->since;
    size_t future = 0;
    size_t since_then = 0;

    for (size_t i = 0; i < length; i++) {
        if (chain[i]->time > now) {
            future++;
            since_then = 0;
        } else if (chain[i]->time >= left_off) {
            left_off = chain[i]->time;
            since_then++;
        }
    }
    return since_then > future;
}

static void testify(GHashTable *witnesses, const Manifest *manifest, int64_t earliest)
{
    for (guint i = 0; i < manifest->listed->len; i++) {
        const Listed *listed = &g_array_index(manifest->listed, Listed, i);
        Witness *witness = g_hash_table_lookup(witnesses, &listed->id);

        if (witness != NULL) {
            witness->is_listed = true;
            witness->earliest = MAX(witness->earliest, listed->time);
            if (!listed->is_imported)
                witness->earliest = MAX(witness->earliest, earliest);
        }
    }
}

/* Raises each manifest's `reached`, and returns whether any has changed. */
static bool follow_chain(GHashTable *witnesses, GHashTable *by_name, Manifest *const *chain,
                         size_t length, int64_t now)
{
    const int64_t credible = clock_was_ahead(chain, length, now) ? now : INT64_MAX;
    int64_t reached = chain[0]->since;
    bool changed = false;

    for (size_t i = 0; i < length; i++) {
        Manifest *manifest = chain[i];
        const int64_t time = manifest->time <= credible ? MAX(manifest->time, 0) : 0;

        /* After a move, the chain for the new path goes on from that for the old. */
        for (char **name = manifest->follows; name != NULL && *name != NULL; name++) {
            const Manifest *earlier = g_hash_table_lookup(by_name, *name);

            if (earlier != NULL)
                reached = MAX(reached, earlier->reached);
        }
        testify(witnesses, manifest, MAX(reached, time - SEALING_SECONDS));
        reached = MAX(reached, time);
        changed |= reached > manifest->reached;
        manifest->reached = MAX(manifest->reached, reached);
    }
    return changed;
}

/* Returns the latest time that any chain has reached. */
static int64_t follow_chains(GHashTable *witnesses, GPtrArray *manifests, int64_t now)
{
    g_autoptr(GHashTable) by_name = g_hash_table_new(g_str_hash, g_str_equal);
    Manifest *const *all = (Manifest *const *)manifests->pdata;
    int64_t latest = 0;

    g_ptr_array_sort(manifests, by_chain_and_number);
    for (guint i = 0; i < manifests->len; i++)
        g_hash_table_insert(by_name, all[i]->name, all[i]);
    /* The chains are in no order of time, so one pass may not reach all that follow another. */
    for (bool changed = true; changed;) {
        changed = false;
        for (guint start = 0, end = 0; start < manifests->len; start = end) {
            while (end < manifests->len && g_str_equal(all[end]->chain, all[start]->chain))
                end++;
            changed |= follow_chain(witnesses, by_name, all + start, end - start, now);
        }
    }
    for (guint i = 0; i < manifests->len; i++)
        latest = MAX(latest, all[i]->reached);
    return latest;
}

void dates_check(const GPtrArray *records, GPtrArray *manifests, int64_t now)
{
    g_autoptr(GHashTable) witnesses = g_hash_table_new(g_int64_hash, g_int64_equal);
    g_autofree Witness *storage = g_new0(Witness, records->len);

    for (guint i = 0; i < records->len; i++) {
        storage[i].id = ((const Record *)records->pdata[i])->id;
        g_hash_table_add(witnesses, &storage[i]);
    }
    const int64_t latest = follow_chains(witnesses, manifests, now);

    for (guint i = 0; i < records->len; i++) {
        Record *record = records->pdata[i];
        const Witness *witness = g_hash_table_lookup(witnesses, &record->id);
        /* A signed record that no manifest lists yet came after all of them. */
        const bool is_pending = record->is_signed && !witness->is_listed;

        record->aged_from = MAX(record->time, is_pending ? latest : witness->earliest);
    }
}

int64_t dates_find_leap(const GPtrArray *manifests, int64_t now)
{
    const int64_t week_ago = now - LEAP_SECONDS;
    int64_t before = 0;
    int64_t after = now;
    size_t earlier = 0;

    for (guint i = 0; i < manifests->len; i++) {
        const int64_t time = ((const Manifest *)manifests->pdata[i])->time;

        if (time <= week_ago) {
            before = MAX(before, time);
            earlier++;
        } else {
            after = MIN(after, time);
        }
    }
    return earlier >= MANIFESTS_IN_A_DAY && after - before > LEAP_SECONDS ? before : 0;
}
