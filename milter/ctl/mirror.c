/* See mirror.h. */
#include "ctl/mirror.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "transport/s3.h"
#include "util/checksum.h"
#include "util/disk.h"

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

Mirror *mirror_open(const char *path, GError **error)
{
    if (!disk_make_folder(path, error))
        return NULL;
    const int fd = open(path, FOLDER_FLAGS);

    if (fd < 0) {
        disk_fail(error, "cannot open %s", path);
        return NULL;
    }
    return g_memdup2(&(Mirror){g_strdup(path), fd}, sizeof(Mirror));
}

void mirror_free(Mirror *mirror)
{
    if (mirror == NULL)
        return;
    close(mirror->fd);
    g_free(mirror->path);
    g_free(mirror);
}

static void *compile_our_name(G_GNUC_UNUSED void *unused)
{
    return g_regex_new(OUR_NAME, G_REGEX_RAW, 0, NULL);
}

bool mirror_is_our_name(const char *name)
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
bool mirror_has(const Mirror *mirror, const char *name, const S3Version *version)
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
        g_auto(DiskFd) parent = folder;
        const bool exists = mkdirat(parent, *step, DISK_FOLDER_MODE) == 0 || errno == EEXIST;

        folder = exists ? openat(parent, *step, FOLDER_FLAGS | O_NOFOLLOW) : -1;
    }
    return folder;
}

MirrorFile *mirror_file_new(const Mirror *mirror, const char *name, const S3Version *version)
{
    g_autofree char *path = path_for(name, version);
    g_autofree char *folder = g_path_get_dirname(path);
    MirrorFile *file = g_new0(MirrorFile, 1);

    file->path = g_build_filename(mirror->path, path, NULL);
    file->name = g_path_get_basename(path);
    file->draft = g_strdup_printf(".fetch-%08x%08x", g_random_int(), g_random_int());
    file->folder = open_subfolder(mirror, folder);
    file->fd = file->folder < 0 ? -1
                                : openat(file->folder, file->draft,
                                         O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, DISK_FILE_MODE);
    file->failure = file->fd < 0 ? errno : 0;
    return file;
}

bool mirror_file_write(const uint8_t *data, size_t size, void *context)
{
    MirrorFile *file = context;

    if (file->failure == 0 && !disk_write(file->fd, data, size, file->size))
        file->failure = errno;
    file->size += size;
    return file->failure == 0;
}

bool mirror_file_close(MirrorFile *file, bool whole, GError **error)
{
    if (file->fd >= 0 && close(file->fd) != 0 && file->failure == 0)
        file->failure = errno;
    if (whole && file->failure == 0 &&
        renameat(file->folder, file->draft, file->folder, file->name) != 0)
        file->failure = errno;
    if (file->fd >= 0 && (!whole || file->failure != 0))
        unlinkat(file->folder, file->draft, 0);
    file->fd = -1;
    errno = file->failure;
    return file->failure == 0 || disk_fail(error, "cannot write %s", file->path);
}

void mirror_file_free(MirrorFile *file)
{
    if (file == NULL)
        return;
    mirror_file_close(file, false, NULL);
    disk_close(file->folder);
    g_free(file->path);
    g_free(file->name);
    g_free(file->draft);
    g_free(file);
}
