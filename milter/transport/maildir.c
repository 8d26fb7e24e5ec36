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
#include <zstd.h>

#include "util/file.h"
#include "util/log.h"
#include "util/rope.h"
#include "util/utc.h"

/* Writes a message in gzip's or zstd's format, in which Dovecot can read mail. */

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
static bool write_gzip(const Rope *message, int fd)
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

typedef struct {
    ZSTD_CCtx *context;
    int fd;
} ZstdWriter;

static bool feed_zstd(const ZstdWriter *writer, ZSTD_inBuffer input, ZSTD_EndDirective directive)
{
    g_autofree uint8_t *buffer = g_malloc(BUFFER_SIZE);
    size_t unflushed = 0;

    do {
        ZSTD_outBuffer output = {buffer, BUFFER_SIZE, 0};

        unflushed = ZSTD_compressStream2(writer->context, &output, &input, directive);
        errno = ENOMEM;
        if (ZSTD_isError(unflushed) || !file_write(writer->fd, buffer, output.pos))
            return false;
    } while (directive == ZSTD_e_end ? unflushed > 0 : input.pos < input.size);
    return true;
}

static bool zstd_chunk(const uint8_t *data, size_t size, void *writer)
{
    return feed_zstd(writer, (ZSTD_inBuffer){data, size, 0}, ZSTD_e_continue);
}

/* Like write_gzip. Knowing the size, zstd takes no more memory than the message needs. */
static bool write_zstd(const Rope *message, int fd)
{
    ZstdWriter writer = {ZSTD_createCCtx(), fd};

    if (writer.context == NULL) {
        errno = ENOMEM;
        return false;
    }
    ZSTD_CCtx_setPledgedSrcSize(writer.context, rope_size(message));
    ZSTD_CCtx_setParameter(writer.context, ZSTD_c_checksumFlag, 1);
    const bool written = rope_emit(message, zstd_chunk, &writer) &&
                         feed_zstd(&writer, (ZSTD_inBuffer){0}, ZSTD_e_end);

    ZSTD_freeCCtx(writer.context);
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
    if (outgoing->destination->compress != COMPRESS_NONE)
        g_string_append_printf(name, ",S=%" PRIu64, rope_size(outgoing->content));
    return g_string_free(name, FALSE);
}

/* The Maildir, or subfolder of one, that takes a message. */
typedef struct {
    char *subfolder; /* NULL for the top */
    char *path;
    gid_t group;
} Folder;

static void folder_clear(Folder *folder)
{
    g_free(folder->subfolder);
    g_free(folder->path);
}
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(Folder, folder_clear)

static bool fail(Receipt *receipt, SendResult result, const GError *error)
{
    receipt->result = result;
    g_string_assign(receipt->detail, error->message);
    return false;
}

static bool prepare_folder(Folder *folder, const Outgoing *outgoing, Receipt *failure)
{
    const char *top = outgoing->destination->path;
    g_autoptr(GError) error = NULL;

    folder->subfolder = subfolder_for(outgoing);
    folder->path = g_build_filename(top, folder->subfolder, NULL);
    if (!make_maildir(top, &error) ||
        (folder->subfolder != NULL && !make_subfolder(folder->path, &error)))
        return fail(failure, SEND_UNREACHABLE, error);
    if (!find_group(outgoing->destination->group, &folder->group, &error) ||
        !share_tree(top, folder->group, &error) || !share_tree(folder->path, folder->group, &error))
        return fail(failure, SEND_MISCONFIGURED, error);
    return true;
}

bool maildir_prepare(const Outgoing *outgoing, Receipt *failure)
{
    g_auto(Folder) folder = {0};

    return prepare_folder(&folder, outgoing, failure);
}

/* A message in tmp. */
typedef struct {
    char *name;
    char *path;
    int fd;
} Draft;

static bool write_content(const Draft *draft, const Outgoing *outgoing, GError **error)
{
    const Compression compression = outgoing->destination->compress;

    if (compression == COMPRESS_NONE)
        return file_write_rope(draft->fd, outgoing->content, error);
    const bool written = compression == COMPRESS_GZIP ? write_gzip(outgoing->content, draft->fd)
                                                      : write_zstd(outgoing->content, draft->fd);

    return written || report_errno(error, errno, "cannot write %s", draft->path);
}

static bool write_draft(Draft *draft, const Folder *folder, const Outgoing *outgoing,
                        GError **error)
{
    const int flags = O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC;

    draft->name = name_for(outgoing);
    draft->path = g_build_filename(folder->path, "tmp", draft->name, NULL);
    draft->fd = open(draft->path, flags, PRIVATE_FILE_MODE);
    /* An existing file was left by an interrupted attempt. */
    if (draft->fd < 0 && errno == EEXIST && unlink(draft->path) == 0)
        draft->fd = open(draft->path, flags, PRIVATE_FILE_MODE);
    if (draft->fd < 0)
        return report_errno(error, errno, "cannot create %s", draft->path);
    if (folder->group != NO_GROUP && (fchown(draft->fd, (uid_t)-1, folder->group) != 0 ||
                                      fchmod(draft->fd, GROUP_FILE_MODE) != 0))
        return report_errno(error, errno, "cannot give %s to its group", draft->path);
    if (!write_content(draft, outgoing, error))
        return false;
    /* This only starts the writing, so that the first sync commits the journal for all. */
    sync_file_range(draft->fd, 0, 0, SYNC_FILE_RANGE_WRITE);
    return true;
}

static bool publish(const Folder *folder, const Draft *drafts, size_t count, GError **error)
{
    for (size_t i = 0; i < count; i++) {
        if (fdatasync(drafts[i].fd) != 0)
            return report_errno(error, errno, "cannot sync %s", drafts[i].path);
    }
    g_autofree char *path = g_build_filename(folder->path, "new", NULL);
    g_auto(AutoFd) fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    bool added = fd >= 0;

    for (size_t i = 0; added && i < count; i++)
        added = renameat(AT_FDCWD, drafts[i].path, fd, drafts[i].name) == 0;
    return (added && fsync(fd) == 0) || report_errno(error, errno, "cannot add to %s", path);
}

/* As maildir_send, for messages that share their folder. */
static size_t send_to_folder(const Outgoing *batch, size_t count, Receipt *receipts)
{
    g_auto(Folder) folder = {0};
    g_autoptr(GError) unwritten = NULL;
    g_autoptr(GError) unpublished = NULL;
    g_autofree Draft *drafts = g_new(Draft, count);
    size_t written = 0;

    if (!prepare_folder(&folder, batch, receipts))
        return 1;
    while (written < count && write_draft(&drafts[written], &folder, &batch[written], &unwritten))
        written++;
    const size_t tried = MIN(written + 1, count);

    if (written > 0)
        publish(&folder, drafts, written, &unpublished);
    for (size_t i = 0; i < tried; i++) {
        const GError *error = i < written ? unpublished : unwritten;

        if (error != NULL) {
            fail(&receipts[i], SEND_DEFERRED, error);
            unlink(drafts[i].path);
        } else {
            receipts[i].result = SEND_DELIVERED;
            g_string_printf(receipts[i].detail, "%s%snew/%s",
                            folder.subfolder != NULL ? folder.subfolder : "",
                            folder.subfolder != NULL ? "/" : "", drafts[i].name);
        }
        file_close(drafts[i].fd);
        g_free(drafts[i].path);
        g_free(drafts[i].name);
    }
    return tried;
}

static bool have_one_folder(const Outgoing *first, const Outgoing *second)
{
    g_autofree char *subfolder = subfolder_for(first);
    g_autofree char *other = subfolder_for(second);

    return g_strcmp0(subfolder, other) == 0 &&
           g_strcmp0(first->destination->group, second->destination->group) == 0;
}

size_t maildir_send(const Outgoing *batch, size_t count, Receipt *receipts)
{
    size_t tried = 0;

    do {
        size_t end = tried + 1;

        while (end < count && have_one_folder(&batch[tried], &batch[end]))
            end++;
        tried += send_to_folder(batch + tried, end - tried, receipts + tried);
    } while (tried < count && receipts[tried - 1].result == SEND_DELIVERED);
    return tried;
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
