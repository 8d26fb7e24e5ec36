/* mailscribe-ctl fetch: copies every version of a bucket's objects into a folder. */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sysexits.h>
#include <unistd.h>

#include "ctl/commands.h"
#include "mailbox/parallel.h"
#include "transport/s3.h"
#include "util/checksum.h"
#include "util/file.h"
#include "util/utc.h"

/*
 * A folder that holds a file for each version of a bucket's objects. A file's name ends in a digest
 * of the version's identity, so versions never meet, and the name says what is already there. Names
 * come from the server, so only those of our own form become paths, and no link is followed. Safe
 * from any thread.
 */

/* The subfolder for objects whose names are not of our form. */
#define MIRROR_OTHERS "others"

typedef struct Mirror Mirror;

/* A file that is being written. It gets its name only when it is whole. */
typedef struct MirrorFile MirrorFile;

#define EXTENSION ".eml"
#define OUR_NAME                                                                                   \
    "^(" S3_MANIFESTS ")?[0-9]{4}/[0-9]{2}/[0-9]{2}/[a-z0-9_][a-z0-9._-]{0,254}/"                  \
    "[A-Za-z0-9][A-Za-z0-9._-]{0,200}\\.eml\\z"

enum {
    TAG_DIGEST_SIZE = 8,
    MAX_OTHER_NAME = 100,
    FOLDER_FLAGS = O_RDONLY | O_DIRECTORY | O_CLOEXEC
};

struct Mirror {
    char *path;
    int fd;
};

struct MirrorFile {
    char *path; /* for messages */
    char *name;
    char *draft; /* hidden, so that no reader of archives takes it for a record */
    int folder;
    int fd;
    uint64_t size;
    int failure; /* errno */
};

/* Creates the folder if it is missing. The caller owns the result. */
static Mirror *mirror_open(const char *path, GError **error)
{
    if (!file_make_dirs(path, error))
        return NULL;
    const int fd = open(path, FOLDER_FLAGS);

    if (fd < 0) {
        report_errno(error, errno, "cannot open %s", path);
        return NULL;
    }
    return g_memdup2(&(Mirror){g_strdup(path), fd}, sizeof(Mirror));
}

static void mirror_free(Mirror *mirror)
{
    if (mirror == NULL)
        return;
    close(mirror->fd);
    g_free(mirror->path);
    g_free(mirror);
}

G_DEFINE_AUTOPTR_CLEANUP_FUNC(Mirror, mirror_free)

static void *compile_our_name(G_GNUC_UNUSED void *unused)
{
    return g_regex_new(OUR_NAME, G_REGEX_RAW, 0, NULL);
}

/* Here and below, `name` is an object's key without the destination's prefix. */
static bool mirror_is_our_name(const char *name)
{
    static GOnce compiled = G_ONCE_INIT;

    return g_regex_match(g_once(&compiled, compile_our_name, NULL), name, 0, NULL);
}

/* The version's path below the mirror. The caller frees the result. */
static char *path_for(const char *name, const S3Version *version)
{
    g_autofree char *identity = g_strjoin("\n", version->key, version->id, version->etag, NULL);
    uint8_t digest[SHA256_SIZE];

    checksum_sha256(identity, strlen(identity), digest);
    g_autofree char *tag = checksum_hex(digest, TAG_DIGEST_SIZE);

    if (mirror_is_our_name(name)) {
        /* The node's folder is left out: readers of archives skip one named like "dovecot.*". */
        g_autofree char *node = g_path_get_dirname(name);
        g_autofree char *day = g_path_get_dirname(node);
        const char *id = name + strlen(node) + 1;

        return g_strdup_printf("%s/%.*s.%s" EXTENSION, day, (int)(strlen(id) - strlen(EXTENSION)),
                               id, tag);
    }
    g_autofree char *hint = g_strndup(name, MAX_OTHER_NAME);

    return g_strconcat(MIRROR_OTHERS "/", tag, ".",
                       g_strcanon(hint, G_CSET_a_2_z G_CSET_A_2_Z G_CSET_DIGITS ".-", '_'), NULL);
}

/* The size is compared because files are not synced, so a power cut can leave one short. */
static bool mirror_has(const Mirror *mirror, const char *name, const S3Version *version)
{
    g_autofree char *path = path_for(name, version);
    struct stat status;

    return fstatat(mirror->fd, path, &status, AT_SYMLINK_NOFOLLOW) == 0 &&
           S_ISREG(status.st_mode) && (uint64_t)status.st_size == version->size;
}

/* Creates what is missing of a relative path. A descriptor that the caller closes, or -1. */
static int open_subfolder(const Mirror *mirror, const char *path)
{
    g_auto(GStrv) steps = g_strsplit(path, "/", -1);
    int folder = openat(mirror->fd, ".", FOLDER_FLAGS);

    for (char **step = steps; *step != NULL && folder >= 0; step++) {
        g_auto(AutoFd) parent = folder;
        const bool exists = mkdirat(parent, *step, PRIVATE_DIR_MODE) == 0 || errno == EEXIST;

        folder = exists ? openat(parent, *step, FOLDER_FLAGS | O_NOFOLLOW) : -1;
    }
    return folder;
}

/* The caller owns the result. mirror_file_close reports any failure. */
static MirrorFile *mirror_file_new(const Mirror *mirror, const char *name, const S3Version *version)
{
    g_autofree char *path = path_for(name, version);
    g_autofree char *folder = g_path_get_dirname(path);
    MirrorFile *file = g_new0(MirrorFile, 1);

    file->path = g_build_filename(mirror->path, path, NULL);
    file->name = g_path_get_basename(path);
    file->draft = g_strdup_printf(".fetch-%08x%08x", g_random_int(), g_random_int());
    file->folder = open_subfolder(mirror, folder);
    file->fd = file->folder < 0
                   ? -1
                   : openat(file->folder, file->draft, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC,
                            PRIVATE_FILE_MODE);
    file->failure = file->fd < 0 ? errno : 0;
    return file;
}

/* A RopeSink, given the MirrorFile. */
static bool mirror_file_write(const uint8_t *data, size_t size, void *context)
{
    MirrorFile *file = context;

    if (file->failure == 0 && !file_write_at(file->fd, data, size, file->size))
        file->failure = errno;
    file->size += size;
    return file->failure == 0;
}

/* Gives the file its name if it is `whole`. False if the disk has failed. */
static bool mirror_file_close(MirrorFile *file, bool whole, GError **error)
{
    if (file->fd >= 0 && close(file->fd) != 0 && file->failure == 0)
        file->failure = errno;
    if (whole && file->failure == 0 &&
        renameat(file->folder, file->draft, file->folder, file->name) != 0)
        file->failure = errno;
    if (file->fd >= 0 && (!whole || file->failure != 0))
        unlinkat(file->folder, file->draft, 0);
    file->fd = -1;
    if (file->failure != 0)
        return report_errno(error, file->failure, "cannot write %s", file->path);
    return true;
}

static void mirror_file_free(MirrorFile *file)
{
    if (file == NULL)
        return;
    mirror_file_close(file, false, NULL);
    file_close(file->folder);
    g_free(file->path);
    g_free(file->name);
    g_free(file->draft);
    g_free(file);
}

G_DEFINE_AUTOPTR_CLEANUP_FUNC(MirrorFile, mirror_file_free)

/* The command itself. */

typedef struct {
    char *first_day; /* in S3_DAY_FORMAT; NULL for no bound */
    char *last_day;
    Mirror *mirror;
    const ConfigDestination *bucket;
    size_t prefix_length;
    const char *nested_prefix; /* of keys that a later listing takes, or NULL */
    bool in_manifests;    /* the listing at hand is that of the manifests, not of the records */
    GAsyncQueue *clients; /* of S3Client, one for each thread */
    GPtrArray *wanted;    /* of S3Version, borrowed from the page at hand */
    uint64_t present;
    uint64_t findings;
    uint64_t expired;
    GHashTable
        *expired_keys; /* whose records have expired, and whose version is yet to be listed */
    bool without_versions;

    GMutex lock; /* for all below */
    uint64_t fetched;
    uint64_t archived;
    char *first_archived; /* its key */
    int status;           /* of the last failure */
} Fetch;

static const int never_abandon = 0;

static int status_for(SendResult failure)
{
    return failure == SEND_MISCONFIGURED ? EX_CONFIG : EX_UNAVAILABLE;
}

static const char *name_of(const Fetch *fetch, const S3Version *version)
{
    return version->key + MIN(fetch->prefix_length, strlen(version->key));
}

/* One object that cannot be had does not end the run; a server that is gone or a full disk does. */
static int fetch_version(size_t index, void *context)
{
    Fetch *fetch = context;
    const S3Version *version = fetch->wanted->pdata[index];
    g_autoptr(MirrorFile) file = mirror_file_new(fetch->mirror, name_of(fetch, version), version);
    g_autoptr(GString) detail = g_string_new(NULL);
    g_autoptr(GError) error = NULL;
    S3Client *client = g_async_queue_pop(fetch->clients);
    const S3Download result =
        s3_get_version(client, fetch->bucket, version, mirror_file_write, file, detail);
    const bool kept = mirror_file_close(file, result == DOWNLOAD_WHOLE, &error);

    g_async_queue_push(fetch->clients, client);
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&fetch->lock);

    if (!kept)
        return fetch->status = terminal_fail(EX_IOERR, "%s", error->message);
    if (result == DOWNLOAD_WHOLE) {
        fetch->fetched++;
    } else if (result == DOWNLOAD_ARCHIVED) {
        if (fetch->archived++ == 0)
            fetch->first_archived = g_strdup(version->key);
    } else {
        fetch->status =
            terminal_fail(EX_UNAVAILABLE, "cannot fetch %s: %s", version->key, detail->str);
    }
    return result == DOWNLOAD_UNREACHABLE;
}

/* Whether this is a delete marker, as a lifecycle rule sets, on a record that was past retain. */
static bool is_expiry(const Fetch *fetch, const S3Version *version)
{
    const char *name = name_of(fetch, version);

    if (!version->is_delete_marker || fetch->in_manifests || !mirror_is_our_name(name))
        return false;
    g_autofree char *day = g_strdelimit(g_strndup(name, sizeof "2026/03/31" - 1), "/", '-');
    g_autoptr(GDateTime) deleted = g_date_time_new_from_iso8601(version->modified, NULL);
    Period received;

    return deleted != NULL && period_parse(day, &received) &&
           g_date_time_to_unix(deleted) >= retention_end(&fetch->bucket->retention, received.first);
}

/* Servers differ in where a page has its delete markers, so those are read first. */
static void collect_expiries(Fetch *fetch, const GPtrArray *page)
{
    for (guint i = 0; i < page->len; i++) {
        const S3Version *version = page->pdata[i];

        if (is_expiry(fetch, version))
            g_hash_table_add(fetch->expired_keys, g_strdup(version->key));
    }
}

/* The daemon never deletes or replaces an object, so somebody else has done what is reported. */
static void report_tampering(Fetch *fetch, const S3Version *version)
{
    const char *finding = NULL;

    if (is_expiry(fetch, version)) {
        fetch->expired++;
        return;
    }
    /* An expiry hides one version. Any older one was replaced. */
    if (!version->is_delete_marker && g_hash_table_remove(fetch->expired_keys, version->key))
        return;
    if (version->is_delete_marker && fetch->in_manifests)
        finding = "is a delete marker; no lifecycle rule may cover " S3_MANIFESTS;
    else if (version->is_delete_marker && retention_is_set(&fetch->bucket->retention))
        finding = "is a delete marker, from before the end of retain";
    else if (version->is_delete_marker)
        finding = "is a delete marker, and no retain says when records may expire";
    else if (!version->is_latest)
        finding = "is hidden behind a delete marker or a later version, and is fetched";
    else if (!mirror_is_our_name(name_of(fetch, version)))
        finding = "is not named as a record or manifest, and is fetched into " MIRROR_OTHERS "/";
    if (finding == NULL)
        return;
    fetch->findings++;
    terminal_print("%s: the version of %s %s", version->key, version->modified, finding);
}

static bool is_after(const char *name, const char *last_day)
{
    return last_day != NULL && strncmp(name, last_day, strlen(last_day)) > 0;
}

/* Ends the listing at the first name past `last_day`. False if the run cannot go on. */
static bool fetch_page(Fetch *fetch, const GPtrArray *page, const char *last_day,
                       S3Listing *listing)
{
    const ParallelOptions threads = {.jobs = fetch->bucket->connections};

    g_ptr_array_set_size(fetch->wanted, 0);
    collect_expiries(fetch, page);
    for (guint i = 0; i < page->len; i++) {
        S3Version *version = page->pdata[i];
        const char *name = name_of(fetch, version);

        if (is_after(name, last_day)) {
            listing->ended = true;
            continue;
        }
        if (g_str_has_prefix(name, S3_MANIFESTS) != fetch->in_manifests)
            continue;
        if (fetch->nested_prefix != NULL && g_str_has_prefix(version->key, fetch->nested_prefix))
            continue;
        /* Consoles make an empty object to stand for a folder. */
        if (version->size == 0 && g_str_has_suffix(version->key, "/"))
            continue;
        report_tampering(fetch, version);
        if (version->is_delete_marker)
            continue;
        if (mirror_has(fetch->mirror, name, version))
            fetch->present++;
        else
            g_ptr_array_add(fetch->wanted, version);
    }
    return parallel_run(&threads, fetch->wanted->len, fetch_version, fetch) == 0;
}

/* Fetches what is named with `start`, from `first_day` to `last_day`; either may be NULL. */
static bool fetch_range(Fetch *fetch, const char *start, const char *first_day,
                        const char *last_day)
{
    g_auto(S3Listing) listing = {.prefix = s3_key(fetch->bucket, start),
                                 .key_marker =
                                     first_day != NULL ? s3_key(fetch->bucket, first_day) : NULL};
    g_autoptr(GString) detail = g_string_new(NULL);

    fetch->in_manifests = g_str_equal(start, S3_MANIFESTS);
    while (!listing.ended) {
        SendResult failure;
        S3Client *client = g_async_queue_pop(fetch->clients);
        g_autoptr(GPtrArray) page = s3_list_page(client, fetch->bucket, &listing, &failure, detail);

        g_async_queue_push(fetch->clients, client);
        if (page == NULL)
            fetch->status = terminal_fail(status_for(failure), "cannot list %s: %s",
                                          fetch->bucket->url, detail->str);
        if (page == NULL || !fetch_page(fetch, page, last_day, &listing))
            return false;
    }
    fetch->without_versions |= listing.without_versions;
    return true;
}

static void free_client(void *item)
{
    s3_disconnect(item);
    g_free(item);
}

/* All manifests are fetched, whatever the dates, since a chain is checked from its start. */
static bool fetch_prefix(Fetch *fetch, const ConfigDestination *bucket)
{
    g_autofree char *prefix = s3_key(bucket, "");

    fetch->bucket = bucket;
    fetch->prefix_length = strlen(prefix);
    /* Manifests come first, so that each record that they list is in the listing that follows. */
    return fetch_range(fetch, S3_MANIFESTS, NULL, NULL) &&
           fetch_range(fetch, "", fetch->first_day, fetch->last_day);
}

static void fetch_bucket(Fetch *fetch, const ConfigDestination *bucket)
{
    g_autoptr(GAsyncQueue) clients = g_async_queue_new_full(free_client);
    g_autoptr(GString) detail = g_string_new(NULL);
    const S3Client unconnected = {.abandon = &never_abandon};
    S3Client *first = g_memdup2(&unconnected, sizeof unconnected);
    SendResult failure;

    g_async_queue_push(clients, first);
    for (uint32_t i = 1; i < bucket->connections; i++)
        g_async_queue_push(clients, g_memdup2(&unconnected, sizeof unconnected));
    if (!s3_select_bucket(first, bucket, &failure, detail)) {
        fetch->status =
            terminal_fail(status_for(failure), "cannot list %s: %s", bucket->url, detail->str);
        return;
    }
    /* A writer that addressed the bucket's own host by path has put its name before each key. */
    g_autofree char *path = g_strjoin("/", bucket->host, bucket->path, NULL);
    ConfigDestination by_path = *bucket;
    g_autofree char *nested = g_strconcat(path, "/", NULL);

    by_path.path = path;
    fetch->nested_prefix = first->virtual_hosted ? nested : NULL;
    fetch->clients = clients;
    const bool fetched = fetch_prefix(fetch, bucket);

    fetch->nested_prefix = NULL;
    if (fetched && first->virtual_hosted)
        fetch_prefix(fetch, &by_path);
}

static void print_summary(Fetch *fetch)
{
    if (fetch->without_versions)
        terminal_print("The server lists no versions, so only verify can tell what was deleted or "
                       "replaced.");
    if (fetch->expired > 0)
        terminal_print("Expired after retain: %" PRIu64 ".", fetch->expired);
    terminal_print("Fetched %" PRIu64 "; already there: %" PRIu64 "; reported: %" PRIu64 ".",
                   fetch->fetched, fetch->present, fetch->findings);
    if (fetch->archived > 0)
        fetch->status =
            terminal_fail(EX_UNAVAILABLE,
                          "not fetched, because they are in an archival storage class: "
                          "%" PRIu64 ", such as %s. Restore them (aws s3api restore-object, "
                          "or a batch job), and run fetch again once that is done",
                          fetch->archived, fetch->first_archived);
}

static int fetch_rule(Fetch *fetch, const ConfigRule *rule, const char *folder)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(Mirror) mirror = mirror_open(folder, &error);
    g_autoptr(GPtrArray) wanted = g_ptr_array_new();
    g_autoptr(GHashTable) expired_keys =
        g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);

    if (mirror == NULL)
        return terminal_fail(EX_IOERR, "%s", error->message);
    fetch->mirror = mirror;
    fetch->wanted = wanted;
    fetch->expired_keys = expired_keys;
    g_mutex_init(&fetch->lock);
    for (const ConfigDestination *to = &rule->destination; to != NULL; to = to->alternate) {
        if (to->transport == TRANSPORT_S3 &&
            (to == &rule->destination || !g_str_equal(to->url, rule->destination.url)))
            fetch_bucket(fetch, to);
    }
    g_mutex_clear(&fetch->lock);
    print_summary(fetch);
    g_free(fetch->first_archived);
    return fetch->status;
}

/* Objects are named by day, so a time of day is widened to that day in UTC. */
static bool parse_day(const char *option, const char *text, bool at_end, char **day)
{
    Period period;

    if (text == NULL)
        return true;
    if (!period_parse(text, &period))
        return terminal_fail(false, "%s takes a date like " PERIOD_EXAMPLES ", not \"%s\"", option,
                             text);
    *day = utc_format(at_end ? period.last : period.first, S3_DAY_FORMAT);
    return true;
}

int ctl_fetch(Config *config, int argc, char **argv)
{
    g_autofree char *folder = NULL;
    g_autofree char *since = NULL;
    g_autofree char *until = NULL;
    g_autofree char *first_day = NULL;
    g_autofree char *last_day = NULL;
    const GOptionEntry options[] = {
        {"directory", 'C', 0, G_OPTION_ARG_FILENAME, &folder, "Copy the objects into DIR", "DIR"},
        {"since", 0, 0, G_OPTION_ARG_STRING, &since, "Only records of that day (UTC) or later",
         "DATE"},
        {"until", 0, 0, G_OPTION_ARG_STRING, &until, "Only records of that day or earlier", "DATE"},
        {0}};

    argc = options_parse(&(Usage){.operands = "RULE", .tables = {{options, NULL}}}, argc, argv);
    if (!parse_day("--since", since, false, &first_day) ||
        !parse_day("--until", until, true, &last_day))
        return EX_USAGE;
    if (argc != 2 || folder == NULL)
        return terminal_fail(EX_USAGE, "usage: fetch RULE -C DIR [--since DATE] [--until DATE]");
    if (first_day != NULL && is_after(first_day, last_day))
        return terminal_fail(EX_USAGE, "--since is later than --until");
    const ConfigRule *rule = config_find_rule(config, argv[1]);

    if (rule == NULL)
        return terminal_fail(EX_USAGE, "%s has no [journal %s]", config->path, argv[1]);
    if (rule->destination.transport != TRANSPORT_S3)
        return terminal_fail(EX_CONFIG, "[journal %s] delivers to %s; only a bucket can be fetched",
                             rule->name, rule->destination.url);
    return fetch_rule(&(Fetch){.first_day = first_day, .last_day = last_day}, rule, folder);
}
