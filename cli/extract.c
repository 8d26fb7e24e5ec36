/* mailscribe extract: bodies and attachments as new files in one folder. */
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "input.h"
#include "mailbox/mailbox.h"

enum {
    MAX_EXTENSION = 16
};

typedef struct {
    const char *path;
    int fd;               /* -1 until there is something to write */
    GHashTable *attempts; /* for each name, how many of its spellings are taken */
} Folder;

static int open_folder(Folder *folder)
{
    if (folder->fd < 0 && g_mkdir_with_parents(folder->path, ACCESSPERMS) == 0)
        folder->fd = open(folder->path, O_PATH | O_DIRECTORY | O_CLOEXEC);
    if (folder->fd >= 0)
        return EX_OK;
    return terminal_fail(EX_CANTCREAT, "%s: cannot create: %s", folder->path, g_strerror(errno));
}

/* "name.ext", then "name (2).ext" and so on, cut to fit the file system. The caller frees it. */
static char *spell_name(const char *name, unsigned attempt)
{
    const char *dot = strrchr(name, '.');
    const char *extension = dot != NULL && dot != name && strlen(dot) <= MAX_EXTENSION ? dot : "";
    g_autofree char *tail =
        attempt > 1 ? g_strdup_printf(" (%u)%s", attempt, extension) : g_strdup(extension);
    const char *stem_end;

    g_utf8_validate_len(name, MIN(strlen(name) - strlen(extension), NAME_MAX - strlen(tail)),
                        &stem_end);
    return g_strdelimit(g_strdup_printf("%.*s%s", (int)(stem_end - name), name, tail), "/", '_');
}

/* O_EXCL fails on whatever has the name, a dangling symbolic link included. */
static int create_file(Folder *folder, const char *name, char **spelling)
{
    unsigned *attempt = g_hash_table_lookup(folder->attempts, name);
    int fd;

    if (attempt == NULL) {
        attempt = g_new0(unsigned, 1);
        g_hash_table_insert(folder->attempts, g_strdup(name), attempt);
    }
    do {
        g_free(*spelling);
        *spelling = spell_name(name, ++*attempt);
        fd = openat(folder->fd, *spelling, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, DEFFILEMODE);
    } while (fd < 0 && errno == EEXIST);
    return fd;
}

static int fill_file(int fd, const MailscribeFile *file, const char *path)
{
    const struct timespec times[] = {{.tv_nsec = UTIME_OMIT}, {.tv_sec = file->modified}};
    g_autoptr(GError) error = NULL;
    const int status = mailscribe_output_write(file->content, fd, &error)
                           ? EX_OK
                           : terminal_fail_with(path, error);

    if (file->modified != 0)
        futimens(fd, times);
    if (close(fd) != 0 && status == EX_OK)
        return terminal_fail(EX_IOERR, "%s: cannot write: %s", path, g_strerror(errno));
    return status;
}

static int save_file(Folder *folder, const MailscribeFile *file)
{
    g_autofree char *name = NULL;
    const int fd = create_file(folder, file->name, &name);

    if (fd < 0)
        return terminal_fail(EX_CANTCREAT, "%s/%s: cannot create: %s", folder->path, name,
                             g_strerror(errno));
    g_autofree char *path = strcmp(folder->path, ".") == 0
                                ? g_strdup(name)
                                : g_build_filename(folder->path, name, NULL);
    const int status = fill_file(fd, file, path);

    if (status != EX_OK) {
        unlinkat(folder->fd, name, 0);
    } else if (!terminal_is_quiet) {
        g_autofree char *printable = mailscribe_printable(path);

        puts(printable);
    }
    return status;
}

static int first_failure(int earlier, int later)
{
    return earlier != EX_OK ? earlier : later;
}

static int extract_message(Folder *folder, Input *input, GBytes *message)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(GPtrArray) files = mailscribe_extract(message, input->warnings, &error);
    int status = input_report(input, error);

    if (files == NULL)
        return status;
    if (files->len == 0) {
        terminal_note("%s: warning: there is nothing to extract", input->name);
        return EX_OK;
    }
    status = open_folder(folder);
    for (guint i = 0; folder->fd >= 0 && i < files->len; i++)
        status = first_failure(status, save_file(folder, files->pdata[i]));
    return status;
}

static int extract_mbox(Folder *folder, Input *input)
{
    g_autoptr(GError) error = NULL;
    int status = EX_OK;
    GPtrArray *entries;

    while ((entries = mailbox_stream_read_entries(input->stream, &error)) != NULL) {
        for (guint i = 0; i < entries->len; i++) {
            g_autoptr(GPtrArray) readings = mbox_read_message(entries->pdata[i]);

            status = first_failure(status, extract_message(folder, input, readings->pdata[0]));
        }
        g_ptr_array_unref(entries);
    }
    return first_failure(status, input_report(input, error));
}

static int extract_file(Folder *folder, const char *path)
{
    g_auto(Input) input = {0};
    int status = input_open(&input, path);

    if (status == EX_OK)
        status = input_require_message(&input);
    if (status != EX_OK)
        return status;
    if (input.bytes == NULL)
        return extract_mbox(folder, &input);
    return extract_message(folder, &input, input.bytes);
}

static int compare_paths(gconstpointer left, gconstpointer right)
{
    return strcmp((*(MailboxFile *const *)left)->path, (*(MailboxFile *const *)right)->path);
}

/* In the order of the paths, so that the same names get the same numbers in every run. */
static int extract_input(Folder *folder, const char *path)
{
    if (path == NULL || !g_file_test(path, G_FILE_TEST_IS_DIR))
        return extract_file(folder, path);
    g_autoptr(GError) error = NULL;
    g_autoptr(GPtrArray) files = mailbox_list((const char *const[]){path, NULL}, &error);
    int status = EX_OK;

    if (files == NULL)
        return terminal_fail(EX_NOINPUT, "%s", error->message);
    g_ptr_array_sort(files, compare_paths);
    for (guint i = 0; i < files->len; i++) {
        const MailboxFile *file = files->pdata[i];

        status = first_failure(status, extract_file(folder, file->path));
    }
    return status;
}

int cli_extract(int argc, char **argv)
{
    g_autofree char *directory = NULL;
    const GOptionEntry options[] = {{"directory", 'C', 0, G_OPTION_ARG_FILENAME, &directory,
                                     "Write into DIR, and create it if need be", "DIR"},
                                    {0}};
    const Usage usage = {
        .operands = "[FILE | FOLDER]...",
        .summary = "Save the attachments and bodies of each message, and print their paths.\n"
                   "A name that is taken gets a number; no file is ever overwritten.",
        .tables = {{options, NULL}, {cli_quiet_option, NULL}}};

    argc = options_parse(&usage, argc, argv);
    g_autoptr(GHashTable) attempts = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, g_free);
    Folder folder = {.path = directory != NULL ? directory : ".", .fd = -1, .attempts = attempts};
    int status = argc > 1 ? EX_OK : extract_input(&folder, NULL);

    for (int i = 1; i < argc; i++)
        status = first_failure(status, extract_input(&folder, argv[i]));
    if (folder.fd >= 0)
        close(folder.fd);
    return terminal_flush(status);
}
