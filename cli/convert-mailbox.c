/*
 * Writes a converted copy of an mbox or a folder. A folder's copy is built in a subfolder of the
 * target and moved up when it is whole, so that a run that was cut short cannot be taken for a
 * finished one. See convert.h.
 */
#include "convert.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "mailbox/mailbox.h"

#define STAGE "mailscribe-incomplete"

typedef struct {
    Conversion *conversion;
    const char *name;
    const Output *output;
    GPtrArray *entries; /* the present batch */
    size_t first_number;
    GMutex lock;
    GCond turn_passed;
    size_t turn; /* the entry that is written next */
    int status;
} MboxCopy;

/* Reports and counts it too. NULL if it is to be copied as it is. The caller owns the result. */
static MailscribeOutput *convert_one(Conversion *conversion, const char *name, GBytes *message)
{
    if (mailscribe_detect(message) != MAILSCRIBE_FORMAT_MIME) {
        conversion->unchanged++;
        return NULL;
    }
    g_autoptr(GPtrArray) warnings = g_ptr_array_new_with_free_func(g_free);
    g_autoptr(GError) error = NULL;
    g_autoptr(MailscribeOutput) output =
        mailscribe_convert(message, MAILSCRIBE_FORMAT_MIME, conversion->options, warnings, &error);

    terminal_warn_of(name, warnings);
    conversion->warned += warnings->len > 0;
    if (output == NULL) {
        terminal_fail(EX_DATAERR, "%s: copied as it is: %s", name, error->message);
        conversion->failed++;
        return NULL;
    }
    if (output_equals(output, message)) {
        conversion->unchanged++;
        return NULL;
    }
    conversion->converted++;
    return g_steal_pointer(&output);
}

static GBytes *convert_entry(const MboxCopy *copy, size_t index)
{
    GBytes *entry = copy->entries->pdata[index];
    size_t size;
    const char *data = g_bytes_get_data(entry, &size);
    const MboxExtent extent = mbox_find_message(entry);
    g_autofree char *name =
        g_strdup_printf("%s, message %zu", copy->name, copy->first_number + index);
    g_autoptr(GBytes) message =
        g_bytes_new_from_bytes(entry, extent.start, extent.end - extent.start);
    g_autoptr(MailscribeOutput) output = convert_one(copy->conversion, name, message);

    if (output == NULL)
        return g_bytes_ref(entry);
    g_autoptr(GBytes) converted = mailscribe_output_bytes(output);
    GString *out = g_string_sized_new(g_bytes_get_size(converted) + 2 * extent.start);

    g_string_append_len(out, data, (gssize)extent.start);
    /* Lines that were quoted have stayed so, and only new ones need it. */
    mbox_append_quoted(out, converted, MBOX_QUOTING_O);
    if (out->str[out->len - 1] != '\n')
        g_string_append(out, data[extent.start - 2] == '\r' ? "\r\n" : "\n");
    g_string_append_len(out, data + extent.end, (gssize)(size - extent.end));
    return g_string_free_to_bytes(out);
}

/* Each thread waits for its turn to write, so it never holds more than one message. */
static int copy_entry(size_t index, void *context)
{
    MboxCopy *copy = context;
    g_autoptr(GBytes) converted = convert_entry(copy, index);

    g_mutex_lock(&copy->lock);
    while (copy->turn != index)
        g_cond_wait(&copy->turn_passed, &copy->lock);
    if (copy->status == EX_OK)
        copy->status = output_write_bytes(copy->output, converted);
    const int status = copy->status;

    copy->turn++;
    g_cond_broadcast(&copy->turn_passed);
    g_mutex_unlock(&copy->lock);
    return status;
}

int convert_mbox(Conversion *conversion, const ParallelOptions *parallel, const char *name,
                 MailboxStream *mbox, const Output *output)
{
    MboxCopy copy = {.conversion = conversion, .name = name, .output = output, .first_number = 1};
    const ParallelOptions silent = {.jobs = parallel->jobs};
    g_autoptr(GError) error = NULL;

    g_mutex_init(&copy.lock);
    g_cond_init(&copy.turn_passed);
    while (copy.status == EX_OK) {
        g_autoptr(GPtrArray) entries = mailbox_stream_read_entries(mbox, &error);

        if (entries == NULL)
            break;
        copy.entries = entries;
        copy.turn = 0;
        parallel_run(&silent, entries->len, copy_entry, &copy);
        copy.first_number += entries->len;
        mailbox_stream_show_progress(mbox, parallel->progress);
    }
    g_cond_clear(&copy.turn_passed);
    g_mutex_clear(&copy.lock);
    return error != NULL ? terminal_fail_with(name, error) : copy.status;
}

typedef struct {
    Conversion *conversion;
    const char *source_name;
    const char *target_name;
    int source;
    int target;
    int stage;
    GPtrArray *folders; /* of relative paths, parents first */
    GPtrArray *files;   /* of MailboxFile: all the rest */
} FolderCopy;

static void copy_clear(FolderCopy *copy)
{
    const int descriptors[] = {copy->source, copy->target, copy->stage};

    for (size_t i = 0; i < G_N_ELEMENTS(descriptors); i++) {
        if (descriptors[i] >= 0)
            close(descriptors[i]);
    }
    g_clear_pointer(&copy->folders, g_ptr_array_unref);
    g_clear_pointer(&copy->files, g_ptr_array_unref);
}

G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(FolderCopy, copy_clear)

/* The file's path below the source, which is also that below the target. */
static const char *relative_path(const FolderCopy *copy, const MailboxFile *file)
{
    const char *path = file->path + strlen(copy->source_name);

    return *path == '/' ? path + 1 : path;
}

static int open_folder(int parent, const char *path)
{
    return openat(parent, path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
}

static int fail_to_create(const FolderCopy *copy, const char *path)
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
    const char *name = strrchr(path, '/');
    const char *found = strstr(name != NULL ? name : path, field);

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

static int create_file(const FolderCopy *copy, const char *path, Output *output)
{
    output->fd = openat(copy->stage, path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    return output->fd >= 0 ? EX_OK : fail_to_create(copy, path);
}

/* Closes the file, and removes it unless all went well. */
static int finish_file(const FolderCopy *copy, const char *path, Output *output,
                       const struct stat *model, int status)
{
    copy_metadata(output->fd, model);
    status = output_finish(output, status);
    if (status != EX_OK)
        unlinkat(copy->stage, path, 0);
    return status;
}

/* Writes `converted`, or `original` if that is NULL. */
static int write_file(const FolderCopy *copy, const char *path, const struct stat *model,
                      GBytes *original, const MailscribeOutput *converted)
{
    g_autofree char *name = g_build_filename(copy->target_name, path, NULL);
    Output output = {.name = name};
    int status = create_file(copy, path, &output);

    if (status != EX_OK)
        return status;
    status = converted != NULL ? output_write(&output, converted)
                               : output_write_bytes(&output, original);
    return finish_file(copy, path, &output, model, status);
}

/* What is written unpacked must not keep the suffix of a compressed file. The caller frees it. */
static char *unpacked_path(const FolderCopy *copy, const MailboxFile *file)
{
    static const char *const suffixes[] = {".gz", ".bz2", ".xz", ".zst", NULL};
    const char *path = relative_path(copy, file);
    const char *dot = strrchr(path, '.');

    if (file->in_maildir || dot == NULL || !g_strv_contains(suffixes, dot))
        return g_strdup(path);
    g_autofree char *shorter = g_strndup(path, (size_t)(dot - path));
    const bool is_taken = faccessat(copy->source, shorter, F_OK, AT_SYMLINK_NOFOLLOW) == 0;

    return is_taken ? g_strconcat(path, ".unpacked", NULL) : g_steal_pointer(&shorter);
}

static int copy_mbox(const FolderCopy *copy, const MailboxFile *file, MailboxStream *mbox,
                     const struct stat *model)
{
    /* The threads that other files do not use. */
    const ParallelOptions share = {
        .jobs = MAX(parallel_jobs(&copy->conversion->parallel) / copy->files->len, 1)};
    g_autofree char *path = unpacked_path(copy, file);
    g_autofree char *name = g_build_filename(copy->target_name, path, NULL);
    Output output = {.name = name};
    int status = create_file(copy, path, &output);

    if (status != EX_OK)
        return status;
    status = convert_mbox(copy->conversion, &share, file->path, mbox, &output);
    return finish_file(copy, path, &output, model, status);
}

static int copy_unchanged(const FolderCopy *copy, const MailboxFile *file, int fd,
                          const struct stat *model)
{
    g_autoptr(GError) error = NULL;

    lseek(fd, 0, SEEK_SET);
    g_autoptr(GBytes) stored = mailscribe_read_fd(fd, &error);

    if (stored != NULL)
        return write_file(copy, relative_path(copy, file), model, stored, NULL);
    terminal_fail_with(file->path, error);
    copy->conversion->unread++;
    return EX_OK;
}

static int copy_mail(const FolderCopy *copy, const MailboxFile *file, int fd,
                     const struct stat *model)
{
    g_autoptr(MailboxStream) stream = mailbox_stream_new(fd);
    g_autoptr(GBytes) message = NULL;
    g_autoptr(GError) error = NULL;

    if (!mailbox_stream_read_one(stream, file->in_maildir, &message, &error)) {
        terminal_fail(EX_DATAERR, "%s: copied as it is: %s", file->path, error->message);
        copy->conversion->failed++;
        return copy_unchanged(copy, file, fd, model);
    }
    if (message == NULL)
        return copy_mbox(copy, file, stream, model);
    if (!file->in_maildir && mailbox_is_binary(message))
        return copy_unchanged(copy, file, fd, model);
    g_autoptr(MailscribeOutput) converted = convert_one(copy->conversion, file->path, message);

    if (converted == NULL && mailbox_stream_is_compressed(stream))
        return copy_unchanged(copy, file, fd, model);
    if (converted == NULL)
        return write_file(copy, relative_path(copy, file), model, message, NULL);
    g_autofree char *path = unpacked_path(copy, file);
    g_autofree char *renamed = with_new_sizes(path, converted);

    return write_file(copy, renamed, model, NULL, converted);
}

static int copy_file(const FolderCopy *copy, const MailboxFile *file)
{
    /* Shells tell new mail by its access time. Only a file's owner may ask to keep that. */
    int fd = open(file->path, O_RDONLY | O_CLOEXEC | O_NOATIME);
    struct stat model = {0};

    if (fd < 0 && errno == EPERM)
        fd = open(file->path, O_RDONLY | O_CLOEXEC);
    if (fd < 0) {
        terminal_fail(EX_NOINPUT, "%s: cannot open: %s", file->path, g_strerror(errno));
        copy->conversion->unread++;
        return EX_OK;
    }
    fstat(fd, &model);
    const int status = file->kind == MAILBOX_MAIL ? copy_mail(copy, file, fd, &model)
                                                  : copy_unchanged(copy, file, fd, &model);

    close(fd);
    return status;
}

static int copy_link(const FolderCopy *copy, const MailboxFile *link)
{
    const char *path = relative_path(copy, link);
    char content[PATH_MAX] = "";

    if (readlink(link->path, content, sizeof content - 1) < 0 ||
        symlinkat(content, copy->stage, path) != 0)
        return fail_to_create(copy, path);
    terminal_note("%s: warning: copied as a link; what it points to is not converted", link->path);
    return EX_OK;
}

static int copy_listed(size_t index, void *context)
{
    const FolderCopy *copy = context;
    const MailboxFile *file = copy->files->pdata[index];

    if (file->failure != 0) {
        terminal_fail(EX_NOINPUT, "%s: cannot read: %s", file->path, g_strerror(file->failure));
        copy->conversion->unread++;
        return EX_OK;
    }
    if (file->kind == MAILBOX_SPECIAL) {
        terminal_note("%s: warning: left out, as it is neither a file nor a folder", file->path);
        return EX_OK;
    }
    return file->kind == MAILBOX_LINK ? copy_link(copy, file) : copy_file(copy, file);
}

/* Whether the existing folder `path` is `source` or lies inside it. */
static bool is_inside(const char *path, const char *source)
{
    g_autofree char *inner = realpath(path, NULL);
    g_autofree char *outer = realpath(source, NULL);

    return inner != NULL && outer != NULL && g_str_has_prefix(inner, outer) &&
           (inner[strlen(outer)] == '\0' || inner[strlen(outer)] == '/');
}

static int check_target(const FolderCopy *copy)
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

static void list_source(FolderCopy *copy)
{
    g_autoptr(GPtrArray) tree = mailbox_list_tree(copy->source_name);

    copy->folders = g_ptr_array_new_with_free_func(g_free);
    copy->files = g_ptr_array_new_with_free_func(g_free);
    g_ptr_array_add(copy->folders, g_strdup("."));
    for (guint i = 0; i < tree->len; i++) {
        const MailboxFile *file = tree->pdata[i];

        if (file->kind == MAILBOX_FOLDER)
            g_ptr_array_add(copy->folders, g_strdup(relative_path(copy, file)));
        else
            g_ptr_array_add(copy->files, g_steal_pointer(&tree->pdata[i]));
    }
}

static int create_folders(FolderCopy *copy)
{
    if ((mkdir(copy->target_name, S_IRWXU) != 0 && errno != EEXIST) ||
        (copy->target = open_folder(AT_FDCWD, copy->target_name)) < 0)
        return terminal_fail(EX_CANTCREAT, "%s: cannot create: %s", copy->target_name,
                             g_strerror(errno));
    if (mkdirat(copy->target, STAGE, S_IRWXU) != 0 ||
        (copy->stage = open_folder(copy->target, STAGE)) < 0)
        return fail_to_create(copy, STAGE);
    for (guint i = 1; i < copy->folders->len; i++) {
        if (mkdirat(copy->stage, copy->folders->pdata[i], S_IRWXU) != 0)
            return fail_to_create(copy, copy->folders->pdata[i]);
    }
    return EX_OK;
}

static int publish(const FolderCopy *copy)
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
    for (guint i = copy->folders->len; i-- > 0;) {
        const char *path = copy->folders->pdata[i];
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

int convert_folder(Conversion *conversion, const char *source, const char *target)
{
    g_auto(FolderCopy) copy = {.conversion = conversion,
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
    list_source(&copy);
    status = create_folders(&copy);
    if (status == EX_OK)
        status = parallel_run(&conversion->parallel, copy.files->len, copy_listed, &copy);
    if (status == EX_OK)
        status = publish(&copy);
    if (status != EX_OK && copy.stage >= 0)
        terminal_fail(status, "%s: the copy is incomplete; remove it before trying again", target);
    return status;
}
