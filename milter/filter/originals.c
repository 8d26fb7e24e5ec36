/*
 * See originals.h. A file holds, in the forms of util/state.h:
 *
 *     MAGIC and a byte for the version
 *     the envelope, the names of the edited headers, the digest of the converted body
 *     the size of the mail in 8 bytes, and its CRC-32
 *     the CRC-32 of all of the above
 *     the mail
 *
 * Its age is that of the file. Nobody learns its name before it is whole, so it is written in
 * place; what a crash leaves behind expires like the rest.
 */
#include "filter/originals.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdatomic.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "util/state.h"
#include "util/utc.h"

#define MAGIC "mailscribe kept original\n"

enum {
    FORMAT_VERSION = 1
};

G_DEFINE_AUTOPTR_CLEANUP_FUNC(DIR, closedir)

/* Of the folder, if `id` is NULL. The caller frees the result. */
static char *path_of(const Config *config, const char *id)
{
    return g_build_filename(config->state_dir, "originals", id, NULL);
}

static bool is_id(const char *text)
{
    return strspn(text, "0123456789abcdef") == ORIGINAL_ID_LENGTH &&
           text[ORIGINAL_ID_LENGTH] == '\0';
}

/* Also a file from the far future, which a wrong clock has dated. */
static bool has_expired(const Config *config, const struct stat *status)
{
    return ABS(utc_now() - status->st_mtime) > config->originals_lifetime;
}

static uint32_t crc_of(GBytes *bytes)
{
    return checksum_crc32(g_bytes_get_data(bytes, NULL), g_bytes_get_size(bytes));
}

/* All that comes before the mail. The caller owns the result. */
static GByteArray *pack_head(const Original *original)
{
    GByteArray *head = g_byte_array_new();

    pack_data(head, MAGIC, strlen(MAGIC));
    pack_u8(head, FORMAT_VERSION);
    encoding_put_envelope(head, original->envelope);
    encoding_put_texts(head, original->edited);
    pack_data(head, original->converted, SHA256_SIZE);
    pack_u64(head, g_bytes_get_size(original->mail));
    pack_u32(head, crc_of(original->mail));
    pack_u32(head, checksum_crc32(head->data, head->len));
    return head;
}

/* NULL unless the file is whole, and of our version. The caller owns the result. */
static Original *unpack(GBytes *file)
{
    Cursor in = cursor_over(file);
    g_autoptr(Original) original = g_new0(Original, 1);

    if (!cursor_match(&in, MAGIC, strlen(MAGIC)) || cursor_u8(&in) != FORMAT_VERSION)
        return NULL;
    original->envelope = encoding_get_envelope(&in);
    original->edited = encoding_get_texts(&in);
    const uint8_t *converted = cursor_take(&in, SHA256_SIZE);
    const uint64_t mail_size = cursor_u64(&in);
    const uint32_t mail_crc = cursor_u32(&in);
    const uint32_t head_crc = checksum_crc32(in.data, in.offset);

    if (cursor_u32(&in) != head_crc || in.failed || cursor_left(&in) != mail_size ||
        original->edited == NULL)
        return NULL;
    memcpy(original->converted, converted, SHA256_SIZE);
    original->mail = cursor_bytes(&in, cursor_left(&in));
    return crc_of(original->mail) == mail_crc ? g_steal_pointer(&original) : NULL;
}

void original_free(Original *original)
{
    if (original == NULL)
        return;
    mailscribe_envelope_free(original->envelope);
    g_strfreev(original->edited);
    g_bytes_unref(original->mail);
    g_free(original);
}

/* The spool defers mail at min_free, so as much again is left to it. */
static bool leaves_room(const Config *config, int folder, uint64_t size, GError **error)
{
    struct statvfs disk;

    if (fstatvfs(folder, &disk) != 0)
        return report_errno(error, errno, "cannot measure the disk of %s", config->state_dir);
    const uint64_t available = (uint64_t)disk.f_bavail * disk.f_frsize;

    if (disk.f_blocks == 0 ||
        (available >= size && (available - size) / 2 >= config->spool_min_free))
        return true;
    g_set_error(error, STATE_ERROR, STATE_ERROR_FULL,
                "the disk of %s has less than twice min_free left", config->state_dir);
    return false;
}

/* Returns the id, which the caller frees. */
static char *write_file(const Config *config, const GByteArray *head, GBytes *mail, GError **error)
{
    g_autofree char *path = path_of(config, NULL);
    const size_t size = g_bytes_get_size(mail);
    uint8_t secret[ORIGINAL_ID_LENGTH / 2];

    if (!file_make_dirs(path, error))
        return NULL;
    g_auto(AutoFd) folder = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

    if (folder < 0 || getrandom(secret, sizeof secret, 0) != sizeof secret) {
        report_errno(error, errno, "cannot begin a file in %s", path);
        return NULL;
    }
    if (!leaves_room(config, folder, head->len + size, error))
        return NULL;
    g_autofree char *id = checksum_hex(secret, sizeof secret);
    g_auto(AutoFd) fd =
        openat(folder, id, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, PRIVATE_FILE_MODE);

    if (fd >= 0 && file_write_at(fd, head->data, head->len, 0) &&
        file_write_at(fd, g_bytes_get_data(mail, NULL), size, head->len) && fsync(fd) == 0 &&
        fsync(folder) == 0)
        return g_steal_pointer(&id);
    report_errno(error, errno, "cannot write to %s", path);
    if (fd >= 0)
        unlinkat(folder, id, 0);
    return NULL;
}

/* Never below zero, where a measurement has already missed what is now given back. */
static void give_back(Originals *originals, uint64_t size)
{
    uint64_t seen = originals->size;

    while (!atomic_compare_exchange_weak(&originals->size, &seen, seen - MIN(seen, size)))
        continue;
}

char *originals_keep(Originals *originals, const Config *config, const Original *original,
                     GError **error)
{
    g_autoptr(GByteArray) head = pack_head(original);
    const uint64_t size = head->len + g_bytes_get_size(original->mail);
    char *id = NULL;

    if (atomic_fetch_add(&originals->size, size) + size <= config->originals_max_size)
        id = write_file(config, head, original->mail, error);
    else
        g_set_error_literal(error, STATE_ERROR, STATE_ERROR_FULL, "originals_max_size is reached");
    if (id == NULL)
        give_back(originals, size);
    return id;
}

/* Errors name the folder alone: the id is a secret, and they are logged. */
Original *originals_load(const Config *config, const char *id, GError **error)
{
    g_autofree char *folder = path_of(config, NULL);
    g_autofree char *path = path_of(config, id);
    struct stat status;

    errno = ENOENT;
    g_auto(AutoFd) fd = is_id(id) ? open(path, O_RDONLY | O_NOFOLLOW | O_CLOEXEC) : -1;

    if (fd < 0 || fstat(fd, &status) != 0) {
        report_errno(error, errno, "cannot open it in %s", folder);
        return NULL;
    }
    if (has_expired(config, &status)) {
        g_set_error_literal(error, G_FILE_ERROR, G_FILE_ERROR_NOENT,
                            "it is older than keep_originals");
        return NULL;
    }
    g_autoptr(GBytes) file = state_load(fd, (uint64_t)status.st_size, error);
    Original *original = file != NULL ? unpack(file) : NULL;

    if (file != NULL && original == NULL)
        g_set_error(error, STATE_ERROR, STATE_ERROR_DAMAGED,
                    "its file in %s is damaged, or from a later version", folder);
    return original;
}

void originals_remove(Originals *originals, const Config *config, const char *id)
{
    g_autofree char *path = path_of(config, id);
    struct stat status;

    if (stat(path, &status) == 0 && unlink(path) == 0)
        give_back(originals, (uint64_t)status.st_size);
}

/* The ids of all files; none if there is no folder yet. The caller owns the result. */
static GPtrArray *list_ids(const Config *config, GError **error)
{
    g_autofree char *path = path_of(config, NULL);
    g_autoptr(DIR) folder = opendir(path);

    if (folder == NULL && errno != ENOENT) {
        report_errno(error, errno, "cannot read %s", path);
        return NULL;
    }
    GPtrArray *ids = g_ptr_array_new_with_free_func(g_free);

    for (const struct dirent *entry; folder != NULL && (entry = readdir(folder)) != NULL;) {
        if (is_id(entry->d_name))
            g_ptr_array_add(ids, g_strdup(entry->d_name));
    }
    return ids;
}

bool originals_expire(Originals *originals, const Config *config, GError **error)
{
    const uint64_t before = originals->size;
    g_autoptr(GPtrArray) ids = list_ids(config, error);
    uint64_t measured = 0;
    bool sound = ids != NULL;

    if (ids == NULL)
        return false;
    for (guint i = 0; i < ids->len; i++) {
        g_autofree char *path = path_of(config, ids->pdata[i]);
        struct stat status;

        if (lstat(path, &status) != 0)
            continue;
        if (has_expired(config, &status)) {
            if (unlink(path) == 0 || errno == ENOENT)
                continue;
            if (sound)
                sound = report_errno(error, errno, "cannot remove %s", path);
        }
        measured += (uint64_t)status.st_size;
    }
    /* What other threads have added meanwhile stays counted. */
    originals->size += measured;
    give_back(originals, before);
    return sound;
}

bool originals_erase(const Config *config, OriginalTest is_meant, void *context, bool dry_run,
                     uint32_t *count, GError **error)
{
    g_autoptr(GPtrArray) ids = list_ids(config, error);

    *count = 0;
    for (guint i = 0; ids != NULL && i < ids->len; i++) {
        g_autofree char *path = path_of(config, ids->pdata[i]);
        g_auto(AutoFd) fd = open(path, O_RDONLY | O_NOFOLLOW | O_CLOEXEC);
        struct stat status;

        if (fd < 0 && errno == ENOENT)
            continue;
        if (fd < 0 || fstat(fd, &status) != 0)
            return report_errno(error, errno, "cannot read %s", path);
        g_autoptr(GBytes) file = state_load(fd, (uint64_t)status.st_size, error);

        if (file == NULL)
            return false;
        g_autoptr(Original) original = unpack(file);

        if (original != NULL && !is_meant(original->mail, original->envelope, context))
            continue;
        if (!dry_run && unlink(path) != 0 && errno != ENOENT)
            return report_errno(error, errno, "cannot remove %s", path);
        ++*count;
    }
    return ids != NULL;
}
