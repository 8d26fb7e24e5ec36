/*
 * mailscribe export: writes the matching records into a new folder, with a load file and
 * SHA256SUMS. The threads write each under a provisional name. Once all are known they are numbered
 * by time, or joined into one mbox. SHA256SUMS comes last, so an export without it is unfinished.
 */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "export-form.h"
#include "load-file.h"
#include "util/checksum.h"
#include "util/file.h"

#define LOAD_FILE_NAME "loadfile.csv"
#define MBOX_NAME "export.mbox"
#define SUMS_NAME "SHA256SUMS"
#define PROVISIONAL_NAME "unfinished-%zu"

enum {
    DIGEST_DIGITS = 2 * SHA256_SIZE
};

typedef struct {
    const char *path;
    ExportForm form;
} Export;

/* A new file of the export, and the SHA-256 of what has been written to it. */
typedef struct {
    char *path;
    FILE *stream;
    GChecksum *digest;
} Listed;

/* The caller frees the result. */
static char *provisional_path(const Export *export, size_t serial)
{
    return g_strdup_printf("%s/" PROVISIONAL_NAME, export->path, serial);
}

static int fail_to_write(const char *path)
{
    return terminal_fail(EX_IOERR, "%s: cannot write: %s", path, g_strerror(errno));
}

static int save(const char *path, GBytes *content)
{
    const int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, DEFFILEMODE);

    if (fd < 0)
        return terminal_fail(EX_CANTCREAT, "%s: cannot create: %s", path, g_strerror(errno));
    const int status = file_write(fd, g_bytes_get_data(content, NULL), g_bytes_get_size(content))
                           ? EX_OK
                           : fail_to_write(path);

    return close(fd) == 0 || status != EX_OK ? status : fail_to_write(path);
}

/* Returns the load file's cells from `received` on, the file's digest and the record's identity. */
static char *export_record(Finder *finder, const MailboxMessage *message, const Reply *reply,
                           size_t serial)
{
    const Export *export = finder->context;
    const Finding *finding = reply->finding;
    GBytes *content = reply->exported;
    uint8_t digest[SHA256_SIZE];

    if (content == NULL || finding->identity == NULL || strlen(finding->identity) != DIGEST_DIGITS)
        return NULL;
    g_autofree char *path = provisional_path(export, serial);
    const int status = save(path, content);

    if (status != EX_OK) {
        finder_stop(finder, status);
        return NULL;
    }
    checksum_sha256(g_bytes_get_data(content, NULL), g_bytes_get_size(content), digest);
    g_autofree char *digits = checksum_hex(digest, sizeof digest);
    g_autofree char *cells = load_file_cells(message, finding->match, digits, finder->query->zone);

    return g_strconcat(cells, digits, finding->identity, NULL);
}

/* Of the deliveries of one record, keeps the first in the order of `found`. */
static int drop_repeats(const Export *export, GPtrArray *found)
{
    g_autoptr(GHashTable) seen = g_hash_table_new(g_str_hash, g_str_equal);
    guint kept = 0;

    for (guint i = 0; i < found->len; i++) {
        Found *one = found->pdata[i];
        g_autofree char *path = provisional_path(export, one->serial);

        if (g_hash_table_add(seen, strchr(one->text, '\0') - DIGEST_DIGITS)) {
            found->pdata[i] = found->pdata[kept];
            found->pdata[kept++] = one;
        } else if (unlink(path) != 0) {
            return fail_to_write(path);
        }
    }
    if (kept < found->len)
        terminal_note("%u repeated deliver%s left out", found->len - kept,
                      found->len - kept == 1 ? "y is" : "ies are");
    g_ptr_array_set_size(found, (gint)kept);
    return EX_OK;
}

static int listed_open(Listed *file, const Export *export, const char *name)
{
    file->path = g_build_filename(export->path, name, NULL);
    file->digest = g_checksum_new(G_CHECKSUM_SHA256);
    file->stream = fopen(file->path, "wxe");
    return file->stream != NULL ? EX_OK
                                : terminal_fail(EX_CANTCREAT, "%s: cannot create: %s", file->path,
                                                g_strerror(errno));
}

/* listed_close reports a failure. */
static void listed_write(const Listed *file, const char *data, size_t size)
{
    fwrite(data, 1, size, file->stream);
    g_checksum_update(file->digest, (const guchar *)data, (gssize)size);
}

/* Adds the file's line to `sums`. Returns `status`, unless that is EX_OK and the file is not whole.
 */
static int listed_close(Listed *file, GString *sums, int status)
{
    if (file->stream != NULL) {
        const bool failed = ferror(file->stream) != 0;

        if ((fclose(file->stream) != 0 || failed) && status == EX_OK)
            status = fail_to_write(file->path);
        g_string_append_printf(sums, "%s  %s\n", g_checksum_get_string(file->digest),
                               strrchr(file->path, '/') + 1);
    }
    g_checksum_free(file->digest);
    g_free(file->path);
    return status;
}

static int move_into_mbox(const char *entry_path, const Listed *mbox)
{
    g_autoptr(GError) error = NULL;
    g_autofree char *entry = NULL;
    gsize size;

    if (!g_file_get_contents(entry_path, &entry, &size, &error))
        return terminal_fail(EX_IOERR, "%s", error->message);
    listed_write(mbox, entry, size);
    return unlink(entry_path) == 0 ? EX_OK : fail_to_write(entry_path);
}

/* Gives the record its final place, and its row in the load file. */
static int place(const Export *export, const Found *found, guint number, const Listed *load_file,
                 const Listed *mbox, GString *sums)
{
    g_autofree char *provisional = provisional_path(export, found->serial);
    g_autofree char *name =
        export->form == EXPORT_MBOX
            ? g_strdup(MBOX_NAME)
            : g_strdup_printf("%06u.%s", number, export->form == EXPORT_MSG ? "msg" : "eml");
    g_autofree char *path = g_build_filename(export->path, name, NULL);
    const size_t length = strlen(found->text) - 2 * (size_t)DIGEST_DIGITS;
    g_autofree char *row =
        g_strdup_printf("%u,%s,%.*s\r\n", number, name, (int)length, found->text);

    listed_write(load_file, row, strlen(row));
    if (export->form == EXPORT_MBOX)
        return move_into_mbox(provisional, mbox);
    g_string_append_printf(sums, "%.*s  %s\n", DIGEST_DIGITS, found->text + length, name);
    return rename(provisional, path) == 0 ? EX_OK : fail_to_write(path);
}

static int finish(const Export *export, const GPtrArray *found)
{
    GString *sums = g_string_new(NULL);
    Listed load_file = {0};
    Listed mbox = {0};
    int status = listed_open(&load_file, export, LOAD_FILE_NAME);

    if (status == EX_OK && export->form == EXPORT_MBOX)
        status = listed_open(&mbox, export, MBOX_NAME);
    if (status == EX_OK)
        listed_write(&load_file, LOAD_FILE_HEADER, strlen(LOAD_FILE_HEADER));
    for (guint i = 0; status == EX_OK && i < found->len; i++)
        status = place(export, found->pdata[i], i + 1, &load_file, &mbox, sums);
    status = listed_close(&load_file, sums, listed_close(&mbox, sums, status));
    g_autoptr(GBytes) content = g_string_free_to_bytes(sums);
    g_autofree char *path = g_build_filename(export->path, SUMS_NAME, NULL);

    return status != EX_OK ? status : save(path, content);
}

/* Other people's mail is private, so a new folder is closed to other users. */
static int prepare_folder(const char *path)
{
    if (g_mkdir_with_parents(path, S_IRWXU) != 0)
        return terminal_fail(EX_CANTCREAT, "%s: cannot create: %s", path, g_strerror(errno));
    g_autoptr(GDir) folder = g_dir_open(path, 0, NULL);

    if (folder != NULL && g_dir_read_name(folder) != NULL)
        return terminal_fail(EX_CANTCREAT, "%s: is not empty; an export needs a folder of its own",
                             path);
    return EX_OK;
}

int cli_export(int argc, char **argv)
{
    static const char *const forms[] = {[EXPORT_RECORD] = "record",
                                        [EXPORT_EML] = "eml",
                                        [EXPORT_MSG] = "msg",
                                        [EXPORT_MBOX] = "mbox",
                                        NULL};
    g_autofree char *form = NULL;
    g_autofree char *directory = NULL;
    const GOptionEntry options[] = {
        {"as", 0, 0, G_OPTION_ARG_STRING, &form, "record, eml (the exact originals), msg or mbox",
         "FORM"},
        {"directory", 'C', 0, G_OPTION_ARG_FILENAME, &directory, "Write into DIR", "DIR"},
        {0}};
    Export export = {0};
    g_auto(Finder) finder;

    finder_init(&finder, export_record, &export);
    finder_parse(&finder, options, "--as FORM -C DIR ARCHIVE...",
                 "Write the matching journal records into a new or empty folder, with a load file\n"
                 "(" LOAD_FILE_NAME ") and " SUMS_NAME ".\n" FILTER_SUMMARY,
                 argc, argv);
    if (form == NULL)
        options_fail("export needs --as record, eml, msg or mbox");
    if (directory == NULL)
        options_fail("export needs -C and a folder");
    export.path = directory;
    export.form = (ExportForm)options_choose("--as", form, forms);
    finder.request.form = export.form;
    finder.request.details = true;
    int status = prepare_folder(export.path);

    if (status == EX_OK)
        status = finder_run(&finder);
    if (status == EX_OK)
        status = drop_repeats(&export, finder.found);
    if (status == EX_OK)
        status = finish(&export, finder.found);
    return status != EX_OK ? status : finder_summarize(&finder, "exported");
}
