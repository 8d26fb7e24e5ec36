/* See maildir.h. */
#include "transport/maildir.h"

#define ZLIB_CONST
#include <errno.h>
#include <fcntl.h>
#include <fts.h>
#include <grp.h>
#include <inttypes.h>
#include <stdbool.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>
#include <zlib.h>

#include "util/file.h"
#include "util/log.h"
#include "util/rope.h"
#include "util/utc.h"

/* Writes a message in gzip's format, in which Dovecot can read mail. */

enum {
    /* zlib writes a gzip header for a window size that has 16 added. */
    GZIP_WINDOW_BITS = MAX_WBITS + 16,
    MEMORY_LEVEL = 8,
    BUFFER_SIZE = 64 * 1024
};

typedef struct {
    z_stream stream;
    int fd;
    uint64_t written;
    uint8_t buffer[BUFFER_SIZE];
} Compressor;

static bool drain(Compressor *compressor, int flush)
{
    z_stream *stream = &compressor->stream;

    do {
        stream->next_out = compressor->buffer;
        stream->avail_out = BUFFER_SIZE;
        deflate(stream, flush);
        const size_t size = BUFFER_SIZE - stream->avail_out;

        if (!file_write_at(compressor->fd, compressor->buffer, size, compressor->written))
            return false;
        compressor->written += size;
    } while (stream->avail_out == 0);
    return true;
}

static bool compress_chunk(const uint8_t *data, size_t size, void *context)
{
    Compressor *compressor = context;

    for (size_t done = 0; done < size; done += BUFFER_SIZE) {
        compressor->stream.next_in = data + done;
        compressor->stream.avail_in = (uInt)MIN(size - done, BUFFER_SIZE);
        if (!drain(compressor, Z_NO_FLUSH))
            return false;
    }
    return true;
}

/* Writes from the start of the file. On false, errno has the cause. */
static bool compress_to_file(const Rope *message, int fd)
{
    g_autofree Compressor *compressor = g_new0(Compressor, 1);

    compressor->fd = fd;
    if (deflateInit2(&compressor->stream, Z_DEFAULT_COMPRESSION, Z_DEFLATED, GZIP_WINDOW_BITS,
                     MEMORY_LEVEL, Z_DEFAULT_STRATEGY) != Z_OK) {
        errno = ENOMEM;
        return false;
    }
    const bool written =
        rope_emit(message, compress_chunk, compressor) && drain(compressor, Z_FINISH);

    deflateEnd(&compressor->stream);
    return written;
}

/* Delivery to a Maildir. */

#define NO_GROUP ((gid_t)-1)

enum {
    GROUP_FILE_MODE = 0640,
    GROUP_FOLDER_MODE = 0750,
    GROUP_ENTRY_SIZE = 1 << 20
};

static bool find_group(const char *name, gid_t *group, GError **error)
{
    *group = NO_GROUP;
    if (name == NULL)
        return true;
    g_autofree char *buffer = g_malloc(GROUP_ENTRY_SIZE);
    struct group entry;
    struct group *found = NULL;
    const int failure = getgrnam_r(name, &entry, buffer, GROUP_ENTRY_SIZE, &found);

    if (found == NULL) {
        errno = failure != 0 ? failure : ENOENT;
        return report_errno(error, errno, "cannot find the group %s", name);
    }
    *group = found->gr_gid;
    return true;
}

static bool is_shared(const struct stat *status, gid_t group)
{
    return status->st_gid == group && (status->st_mode & S_IRGRP) != 0;
}

static bool share_file(const char *path, const struct stat *status, gid_t group, GError **error)
{
    const mode_t mode = S_ISDIR(status->st_mode) ? GROUP_FOLDER_MODE : GROUP_FILE_MODE;

    if (is_shared(status, group))
        return true;
    if (lchown(path, (uid_t)-1, group) == 0 && chmod(path, mode) == 0)
        return true;
    if (errno != ENOENT)
        return report_errno(error, errno,
                            "cannot give %s to its group, of which our account must be a member",
                            path);
    return true;
}

/* A folder is changed after all that is in it, so one that is shared needs no second look. */
static bool share_tree(const char *top, gid_t group, GError **error)
{
    struct stat status;

    if (group == NO_GROUP || (stat(top, &status) == 0 && is_shared(&status, group)))
        return true;
    /* With the dot, `top` itself may be a link. No other is followed. */
    g_autofree char *start = g_build_filename(top, ".", NULL);
    FTS *tree = fts_open((char *const[]){start, NULL}, FTS_PHYSICAL | FTS_NOCHDIR, NULL);
    bool shared = tree != NULL || report_errno(error, errno, "cannot read %s", top);

    for (const FTSENT *entry; shared && (entry = fts_read(tree)) != NULL;) {
        if (entry->fts_info == FTS_F || entry->fts_info == FTS_DP)
            shared = share_file(entry->fts_path, entry->fts_statp, group, error);
    }
    if (tree != NULL)
        fts_close(tree);
    return shared;
}

/* The Maildir++ subfolder for the message, or NULL for the top. The caller frees the result. */
static char *subfolder_for(const Outgoing *outgoing)
{
    const MaildirFolders folders = outgoing->destination->folders;

    if (outgoing->is_manifest)
        return g_strdup(".Manifests");
    if (folders == FOLDERS_NONE)
        return NULL;
    return utc_format(outgoing->time, folders == FOLDERS_DAILY ? ".%Y-%m-%d" : ".%Y-%m");
}

/* Lets others pass through `folder`, but not list it. What else is in it has a mode of its own. */
static bool allow_passage(const char *folder, GError **error)
{
    struct stat status;

    if (stat(folder, &status) != 0 ||
        chmod(folder, (status.st_mode & ALLPERMS) | S_IXGRP | S_IXOTH) != 0)
        return report_errno(error, errno, "cannot let the Maildir's group through %s", folder);
    return true;
}

/* The folders that we make above a Maildir must not keep its group out. */
static bool make_parents(const char *path, GError **error)
{
    g_autofree char *parent = g_path_get_dirname(path);

    if (g_file_test(parent, G_FILE_TEST_IS_DIR))
        return true;
    return make_parents(parent, error) && file_make_dirs(parent, error) &&
           allow_passage(parent, error);
}

static bool make_maildir(const char *path, GError **error)
{
    static const char *const folders[] = {"tmp", "cur", "new"};

    for (size_t i = 0; i < G_N_ELEMENTS(folders); i++) {
        g_autofree char *folder = g_build_filename(path, folders[i], NULL);

        if (g_file_test(folder, G_FILE_TEST_IS_DIR))
            continue;
        if (!make_parents(path, error) || !file_make_dirs(folder, error))
            return false;
    }
    return true;
}

/* Maildir++ marks a subfolder with an empty file. */
static bool make_subfolder(const char *path, GError **error)
{
    g_autofree char *marker = g_build_filename(path, "maildirfolder", NULL);

    if (!make_maildir(path, error))
        return false;
    g_auto(AutoFd) fd =
        open(marker, O_RDONLY | O_CREAT | O_NOFOLLOW | O_CLOEXEC, PRIVATE_FILE_MODE);

    if (fd < 0)
        return report_errno(error, errno, "cannot create %s", marker);
    return true;
}

/*
 * The name is the same on every attempt, so a repeat after a crash replaces the first copy.
 * Dovecot takes the size of a compressed message from S= in its name.
 */
static char *name_for(const Outgoing *outgoing)
{
    GString *name = g_string_new(NULL);

    g_string_printf(name, "%" PRId64 ".%s.mailscribe", outgoing->time, outgoing->id);
    if (outgoing->destination->compress == COMPRESS_GZIP)
        g_string_append_printf(name, ",S=%" PRIu64, rope_size(outgoing->content));
    return g_string_free(name, FALSE);
}

static bool write_file(const char *path, const Outgoing *outgoing, gid_t group, GError **error)
{
    const int flags = O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC;
    g_auto(AutoFd) fd = open(path, flags, PRIVATE_FILE_MODE);

    /* An existing file was left by an interrupted attempt. */
    if (fd < 0 && errno == EEXIST && unlink(path) == 0)
        fd = open(path, flags, PRIVATE_FILE_MODE);
    if (fd < 0)
        return report_errno(error, errno, "cannot create %s", path);
    if (group != NO_GROUP &&
        (fchown(fd, (uid_t)-1, group) != 0 || fchmod(fd, GROUP_FILE_MODE) != 0))
        return report_errno(error, errno, "cannot give %s to its group", path);
    if (outgoing->destination->compress == COMPRESS_GZIP) {
        if (!compress_to_file(outgoing->content, fd))
            return report_errno(error, errno, "cannot write %s", path);
    } else if (!file_write_rope(fd, outgoing->content, error)) {
        return false;
    }
    if (fdatasync(fd) != 0)
        return report_errno(error, errno, "cannot sync %s", path);
    return true;
}

static bool publish(const char *draft, const char *maildir, const char *name, GError **error)
{
    g_autofree char *path = g_build_filename(maildir, "new", NULL);
    g_auto(AutoFd) folder = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

    if (folder < 0 || renameat(AT_FDCWD, draft, folder, name) != 0 || fsync(folder) != 0)
        return report_errno(error, errno, "cannot add to %s", path);
    return true;
}

SendResult maildir_send(const Outgoing *outgoing, GString *detail)
{
    const char *top = outgoing->destination->path;
    g_autofree char *subfolder = subfolder_for(outgoing);
    g_autofree char *maildir = g_build_filename(top, subfolder, NULL);
    g_autofree char *name = name_for(outgoing);
    g_autofree char *draft = g_build_filename(maildir, "tmp", name, NULL);
    g_autoptr(GError) error = NULL;
    gid_t group = NO_GROUP;

    if (!make_maildir(top, &error) || (subfolder != NULL && !make_subfolder(maildir, &error))) {
        g_string_assign(detail, error->message);
        return SEND_UNREACHABLE;
    }
    if (!find_group(outgoing->destination->group, &group, &error) ||
        !share_tree(top, group, &error) || !share_tree(maildir, group, &error)) {
        g_string_assign(detail, error->message);
        return SEND_MISCONFIGURED;
    }
    if (write_file(draft, outgoing, group, &error) && publish(draft, maildir, name, &error)) {
        g_string_printf(detail, "%s%snew/%s", subfolder != NULL ? subfolder : "",
                        subfolder != NULL ? "/" : "", name);
        return SEND_DELIVERED;
    }
    unlink(draft);
    g_string_assign(detail, error->message);
    return SEND_DEFERRED;
}

static bool share_maildir(const ConfigDestination *to, const char *state_dir, GError **error)
{
    g_autofree char *inside_state = g_strconcat(state_dir, "/", NULL);
    g_autofree char *folder = g_strdup(to->path);
    gid_t group = NO_GROUP;

    if (!find_group(to->group, &group, error))
        return false;
    while (g_str_has_prefix(folder, inside_state)) {
        *strrchr(folder, '/') = '\0';
        if (g_file_test(folder, G_FILE_TEST_IS_DIR) && !allow_passage(folder, error))
            return false;
    }
    /* A missing Maildir may be in the middle of a move, so only a delivery makes it. */
    return !g_file_test(to->path, G_FILE_TEST_IS_DIR) || share_tree(to->path, group, error);
}

static void *share_maildirs(void *data)
{
    g_autoptr(Config) config = data;

    for (guint i = 0; i < config->rules->len; i++) {
        const ConfigRule *rule = config->rules->pdata[i];

        for (const ConfigDestination *to = &rule->destination; to != NULL; to = to->alternate) {
            g_autoptr(GError) error = NULL;

            if (to->transport == TRANSPORT_MAILDIR && to->group != NULL &&
                !share_maildir(to, config->state_dir, &error))
                log_warning("[journal %s] group: %s", rule->name, error->message);
        }
    }
    return NULL;
}

void maildir_share(Config *config)
{
    for (guint i = 0; i < config->rules->len; i++) {
        if (((const ConfigRule *)config->rules->pdata[i])->destination.group != NULL) {
            g_thread_unref(g_thread_new("share", share_maildirs, config_ref(config)));
            return;
        }
    }
}
