/*
 * Writes a converted copy of a Maildir. The copy is built in a subfolder of the target and moved up
 * when it is whole, so that a run that was cut short cannot be taken for a finished one.
 */
#include "maildir.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <unistd.h>

#include "output.h"

#define STAGE "mailscribe-incomplete"

typedef struct {
    Conversion *conversion;
    const char *source_name;
    const char *target_name;
    int source;
    int target;
    int stage;
    MaildirListing listing;
} Copy;

static void copy_clear(Copy *copy)
{
    const int descriptors[] = {copy->source, copy->target, copy->stage};

    for (size_t i = 0; i < G_N_ELEMENTS(descriptors); i++) {
        if (descriptors[i] >= 0)
            close(descriptors[i]);
    }
    maildir_listing_clear(&copy->listing);
}

G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(Copy, copy_clear)

static int open_folder(int parent, const char *path)
{
    return openat(parent, path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
}

static int fail_to_create(const Copy *copy, const char *path)
{
    return terminal_fail(EX_CANTCREAT, "%s/%s: cannot create: %s", copy->target_name, path,
                         g_strerror(errno));
}

/* The size with CRLF line ends. */
static uint64_t wire_size(const MailscribeOutput *output)
{
    g_autoptr(GBytes) bytes = mailscribe_output_bytes(output);
    size_t size;
    const char *data = g_bytes_get_data(bytes, &size);
    uint64_t total = size;

    for (const char *c = data; (c = memchr(c, '\n', size - (size_t)(c - data))) != NULL; c++)
        total += c == data || c[-1] != '\r';
    return total;
}

/* The digits of a size such as ",S=1234" in the last part of `path`, or NULL. */
static const char *find_size(const char *path, const char *field)
{
    const char *found = strstr(strrchr(path, '/'), field);

    return found != NULL && g_ascii_isdigit(found[strlen(field)]) ? found + strlen(field) : NULL;
}

static void replace_number(GString *text, const char *digits, uint64_t value)
{
    const gssize position = digits - text->str;
    g_autofree char *number = g_strdup_printf("%" G_GUINT64_FORMAT, value);

    g_string_erase(text, position, (gssize)strspn(digits, "0123456789"));
    g_string_insert(text, position, number);
}

/* Servers trust the sizes in a file's name, and Dovecot refuses a message that has another. */
static char *with_new_sizes(const char *path, const MailscribeOutput *output)
{
    GString *renamed = g_string_new(path);
    const char *digits = find_size(renamed->str, ",S=");

    if (digits != NULL)
        replace_number(renamed, digits, mailscribe_output_size(output));
    digits = find_size(renamed->str, ",W=");
    if (digits != NULL)
        replace_number(renamed, digits, wire_size(output));
    return g_string_free(renamed, FALSE);
}

/* Best effort: only root can give a file away, and not every file system has modes. */
static void copy_metadata(int fd, const struct stat *model)
{
    const struct timespec times[] = {model->st_atim, model->st_mtim};
    const bool same_owner = fchown(fd, model->st_uid, model->st_gid) == 0;

    fchmod(fd, model->st_mode & (same_owner ? ACCESSPERMS : S_IRWXU));
    futimens(fd, times);
}

/* Writes `converted`, or `original` if that is NULL. */
static int write_file(const Copy *copy, const char *path, const struct stat *model,
                      GBytes *original, const MailscribeOutput *converted)
{
    g_autoptr(GError) error = NULL;
    const int fd = openat(copy->stage, path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);

    if (fd < 0)
        return fail_to_create(copy, path);
    const bool written = converted != NULL ? mailscribe_output_write(converted, fd, &error)
                                           : write_bytes(fd, original);
    const int failure = errno;

    copy_metadata(fd, model);
    if (close(fd) == 0 && written)
        return EX_OK;
    if (error != NULL)
        terminal_fail(EX_IOERR, "%s/%s: %s", copy->target_name, path, error->message);
    else
        terminal_fail(EX_IOERR, "%s/%s: cannot write: %s", copy->target_name, path,
                      g_strerror(written ? errno : failure));
    unlinkat(copy->stage, path, 0);
    return EX_IOERR;
}

/* Reports a failure and returns NULL. The caller owns the result. */
static GBytes *read_file(const Copy *copy, const char *path, const char *name, struct stat *status)
{
    g_autoptr(GError) error = NULL;
    /* Shells tell new mail by its access time. Only a file's owner may ask to keep that. */
    int fd = openat(copy->source, path, O_RDONLY | O_CLOEXEC | O_NOATIME);

    if (fd < 0 && errno == EPERM)
        fd = openat(copy->source, path, O_RDONLY | O_CLOEXEC);
    if (fd < 0) {
        terminal_fail(EX_NOINPUT, "%s: cannot open: %s", name, g_strerror(errno));
        return NULL;
    }
    fstat(fd, status);
    GBytes *bytes = mailscribe_read_fd(fd, &error);

    if (bytes == NULL)
        terminal_fail_with(name, error);
    close(fd);
    return bytes;
}

static int copy_file(size_t index, void *context)
{
    const Copy *copy = context;
    const MaildirFile *file = &g_array_index(copy->listing.files, MaildirFile, index);
    g_autofree char *name = g_build_filename(copy->source_name, file->path, NULL);
    struct stat status = {0};
    g_autoptr(GBytes) bytes = read_file(copy, file->path, name, &status);

    if (bytes == NULL) {
        copy->conversion->unread++;
        return EX_OK;
    }
    g_autoptr(MailscribeOutput) converted =
        file->is_message ? conversion_run(copy->conversion, name, bytes) : NULL;
    g_autofree char *renamed = converted != NULL ? with_new_sizes(file->path, converted) : NULL;

    return write_file(copy, renamed != NULL ? renamed : file->path, &status, bytes, converted);
}

static int copy_links(const Copy *copy)
{
    for (guint i = 0; i < copy->listing.links->len; i++) {
        const char *path = copy->listing.links->pdata[i];
        char content[PATH_MAX] = "";

        if (readlinkat(copy->source, path, content, sizeof content - 1) < 0 ||
            symlinkat(content, copy->stage, path) != 0)
            return fail_to_create(copy, path);
        terminal_note("%s/%s: warning: copied as a link; what it points to is not converted",
                      copy->source_name, path);
    }
    return EX_OK;
}

/* Whether the existing folder `path` is `source` or lies inside it. */
static bool is_inside(const char *path, const char *source)
{
    g_autofree char *inner = realpath(path, NULL);
    g_autofree char *outer = realpath(source, NULL);

    return inner != NULL && outer != NULL && g_str_has_prefix(inner, outer) &&
           (inner[strlen(outer)] == '\0' || inner[strlen(outer)] == '/');
}

static int check_target(const Copy *copy)
{
    g_autofree char *target = g_canonicalize_filename(copy->target_name, NULL);
    g_autofree char *parent = g_path_get_dirname(target);
    g_autoptr(GDir) existing = g_dir_open(copy->target_name, 0, NULL);

    if (is_inside(existing != NULL ? copy->target_name : parent, copy->source_name))
        return terminal_fail(EX_CANTCREAT, "%s: the copy cannot be inside the source",
                             copy->target_name);
    if (existing != NULL && g_dir_read_name(existing) != NULL)
        return terminal_fail(EX_CANTCREAT, "%s: is not empty; choose a new folder",
                             copy->target_name);
    return EX_OK;
}

static int create_folders(Copy *copy)
{
    if ((mkdir(copy->target_name, S_IRWXU) != 0 && errno != EEXIST) ||
        (copy->target = open_folder(AT_FDCWD, copy->target_name)) < 0)
        return terminal_fail(EX_CANTCREAT, "%s: cannot create: %s", copy->target_name,
                             g_strerror(errno));
    if (mkdirat(copy->target, STAGE, S_IRWXU) != 0 ||
        (copy->stage = open_folder(copy->target, STAGE)) < 0)
        return fail_to_create(copy, STAGE);
    for (guint i = 1; i < copy->listing.folders->len; i++) {
        if (mkdirat(copy->stage, copy->listing.folders->pdata[i], S_IRWXU) != 0)
            return fail_to_create(copy, copy->listing.folders->pdata[i]);
    }
    return EX_OK;
}

static int publish(const Copy *copy)
{
    g_autofree char *stage_name = g_build_filename(copy->target_name, STAGE, NULL);
    g_autoptr(GDir) stage = g_dir_open(stage_name, 0, NULL);
    const char *name;

    while (stage != NULL && (name = g_dir_read_name(stage)) != NULL) {
        if (renameat(copy->stage, name, copy->target, name) != 0)
            return fail_to_create(copy, name);
    }
    if (unlinkat(copy->target, STAGE, AT_REMOVEDIR) != 0)
        return fail_to_create(copy, ".");
    /* Subfolders come first, since their parent's new mode may deny us access. */
    for (guint i = copy->listing.folders->len; i-- > 0;) {
        const char *path = copy->listing.folders->pdata[i];
        const int fd = open_folder(copy->target, path);
        struct stat model;

        if (fd < 0)
            return fail_to_create(copy, path);
        if (fstatat(copy->source, path, &model, 0) == 0)
            copy_metadata(fd, &model);
        close(fd);
    }
    return EX_OK;
}

int maildir_convert(Conversion *conversion, const char *source, const char *target)
{
    g_auto(Copy) copy = {.conversion = conversion,
                         .source_name = source,
                         .target_name = target,
                         .target = -1,
                         .stage = -1};

    copy.source = open_folder(AT_FDCWD, source);
    if (copy.source < 0)
        return terminal_fail(EX_NOINPUT, "%s: cannot open: %s", source, g_strerror(errno));
    int status = check_target(&copy);

    if (status != EX_OK)
        return status;
    maildir_list(&copy.listing, copy.source, source);
    conversion->unread = copy.listing.unread;
    if (!copy.listing.has_mail_folder)
        return terminal_fail(EX_DATAERR, "%s: is no Maildir: it holds no folder cur or new",
                             source);
    status = create_folders(&copy);
    if (status == EX_OK)
        status = parallel_run(&conversion->parallel, copy.listing.files->len, copy_file, &copy);
    if (status == EX_OK)
        status = copy_links(&copy);
    if (status == EX_OK)
        status = publish(&copy);
    if (status != EX_OK && copy.stage >= 0)
        terminal_fail(status, "%s: the copy is incomplete; remove it before trying again", target);
    return status;
}
