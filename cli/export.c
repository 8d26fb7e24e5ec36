/*
 * mailscribe export: writes the matching records into a new folder, with a load file, a report and
 * SHA256SUMS. The threads write each under a provisional name. Once all are known they are numbered
 * by time, or joined into one mbox. SHA256SUMS comes last, so an export without it is unfinished.
 */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "export-report.h"
#include "export/page.h"
#include "input.h"
#include "util/checksum.h"
#include "util/file.h"

#define MBOX_NAME "export.mbox"
#define PROVISIONAL_NAME "unfinished-%zu"
#define NOT_VERIFIED "not verified"

enum {
    DIGEST_DIGITS = 2 * SHA256_SIZE
};

/* What is kept of a record until it has its number. Its Found has the load file's first cells. */
typedef struct {
    char *identity;
    Verdict verdict; /* intact if there are no keys */
    char *digest;    /* of its file; of a page, only once that is placed */
    char *last_cells;
    char *index_cells; /* these two are for a page */
    GPtrArray *files;  /* for each file beside it, its digest followed by its name */
} Entry;

/* A new file of the export, and the SHA-256 of what has been written to it. */
typedef struct {
    char *path;
    FILE *stream;
    Sha256 hash;
} Listed;

typedef struct {
    const char *path;
    ExportForm form;
    GBytes *keys; /* NULL without --keys */
    ExportReport report;
    GHashTable *entries; /* from a serial to its Entry; under the finder's lock */
    atomic_size_t suspects;

    /* While the records get their places. */
    Listed load_file;
    Listed mbox;
    GString *index;
    GString *sums;
} Export;

static void entry_free(gpointer data)
{
    Entry *entry = data;

    g_free(entry->identity);
    g_free(entry->digest);
    g_free(entry->last_cells);
    g_free(entry->index_cells);
    g_clear_pointer(&entry->files, g_ptr_array_unref);
    g_free(entry);
}

static Entry *entry_of(const Export *export, const Found *found)
{
    return g_hash_table_lookup(export->entries, GSIZE_TO_POINTER(found->serial));
}

static void export_clear(Export *export)
{
    g_bytes_unref(export->keys);
    g_free(export->report.command);
    g_free(export->report.keys_digest);
    g_hash_table_unref(export->entries);
    g_string_free(export->index, TRUE);
    g_string_free(export->sums, TRUE);
}

G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(Export, export_clear)

/* Of a file, or of a page's folder. The caller frees the result. */
static char *provisional_path(const Export *export, size_t serial)
{
    return g_strdup_printf("%s/" PROVISIONAL_NAME, export->path, serial);
}

static int fail_to_create(const char *path)
{
    return terminal_fail(EX_CANTCREAT, "%s: cannot create: %s", path, g_strerror(errno));
}

static int fail_to_write(const char *path)
{
    return terminal_fail(EX_IOERR, "%s: cannot write: %s", path, g_strerror(errno));
}

/* The caller frees the result. */
static char *digest_of(const void *data, size_t size)
{
    uint8_t digest[SHA256_SIZE];

    checksum_sha256(data, size, digest);
    return checksum_hex(digest, sizeof digest);
}

static int save(const char *path, const void *data, size_t size)
{
    const int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, DEFFILEMODE);

    if (fd < 0)
        return fail_to_create(path);
    const int status = file_write(fd, data, size) ? EX_OK : fail_to_write(path);

    return close(fd) == 0 || status != EX_OK ? status : fail_to_write(path);
}

/* Sets `*digest`, which the caller frees. */
static int save_bytes(const char *path, GBytes *content, char **digest)
{
    size_t size;
    const void *data = g_bytes_get_data(content, &size);

    *digest = digest_of(data, size);
    return save(path, data, size);
}

/* The folder gets the attachments, and the page without its start, which needs the number. */
static int save_page(const char *folder, GBytes *rendered, const PageRecord *record, Entry *entry)
{
    g_autofree char *mail = NULL;
    g_autoptr(GPtrArray) files = export_form_read_page(rendered, &mail);
    g_autofree char *page = g_build_filename(folder, PAGE_NAME, NULL);
    g_autoptr(GString) html = g_string_new(NULL);

    if (files == NULL)
        return terminal_fail(EX_SOFTWARE, "%s: the worker's page is malformed", record->source);
    if (mkdir(folder, ACCESSPERMS) != 0)
        return fail_to_create(folder);
    page_append_envelope(html, record);
    g_string_append(html, mail);
    entry->index_cells = page_index_cells(record);
    entry->files = g_ptr_array_new_with_free_func(g_free);
    int status = save(page, html->str, html->len);

    for (guint i = 0; status == EX_OK && i < files->len; i++) {
        const PageFile *file = files->pdata[i];
        g_autofree char *path = g_build_filename(folder, file->name, NULL);
        g_autofree char *digest = NULL;

        status = save_bytes(path, file->data, &digest);
        g_ptr_array_add(entry->files, g_strconcat(digest, file->name, NULL));
    }
    return status;
}

/* Names a bad verdict. Returns it in words, which the caller frees. */
static char *judge_record(Finder *finder, const Place *place, const Reply *reply)
{
    Export *export = finder->context;

    if (export->keys == NULL)
        return g_strdup(NOT_VERIFIED);
    if (reply->verdict < VERDICT_ALTERED)
        return g_strconcat(audit_verdict_name(reply->verdict), " when it was exported", NULL);
    char *words = g_strconcat(audit_verdict_name(reply->verdict), ": ", reply->detail, NULL);

    terminal_fail(EX_DATAERR, "%s: %s", place->location, words);
    finder_remark(finder, place->location, words);
    export->suspects++;
    return words;
}

static char *export_record(Finder *finder, const Place *place, const Reply *reply, size_t serial)
{
    const Export *export = finder->context;
    const Finding *finding = reply->finding;
    GTimeZone *zone = finder->query->zone;
    Entry *entry = g_new0(Entry, 1);
    g_autofree char *verdict = judge_record(finder, place, reply);

    entry->verdict = reply->verdict;
    g_mutex_lock(&finder->lock);
    g_hash_table_insert(export->entries, GSIZE_TO_POINTER(serial), entry);
    g_mutex_unlock(&finder->lock);
    if (reply->exported == NULL || finding->identity == NULL)
        return NULL;
    for (guint i = 0; i < reply->warnings->len; i++)
        finder_remark(finder, place->location, reply->warnings->pdata[i]);
    /* A copy that was tampered with is no repeat of the sound one. */
    entry->identity =
        g_strdup_printf("%s %d", finding->identity, entry->verdict >= VERDICT_ALTERED);
    entry->last_cells = load_file_last_cells(
        finding, export->keys != NULL ? audit_verdict_name(entry->verdict) : NOT_VERIFIED, zone);
    g_autofree char *path = provisional_path(export, serial);
    const PageRecord record = {finding, zone, place->location, verdict,
                               entry->verdict >= VERDICT_ALTERED};
    const int status = export->form == EXPORT_HTML
                           ? save_page(path, reply->exported, &record, entry)
                           : save_bytes(path, reply->exported, &entry->digest);

    if (status == EX_OK)
        return load_file_first_cells(place, finding->match, zone);
    finder_stop(finder, status);
    return NULL;
}

static int discard(const Export *export, const Found *found)
{
    g_autofree char *path = provisional_path(export, found->serial);
    g_autoptr(GDir) folder = export->form == EXPORT_HTML ? g_dir_open(path, 0, NULL) : NULL;

    for (const char *name; folder != NULL && (name = g_dir_read_name(folder)) != NULL;) {
        g_autofree char *file = g_build_filename(path, name, NULL);

        if (unlink(file) != 0)
            return fail_to_write(file);
    }
    return remove(path) == 0 ? EX_OK : fail_to_write(path);
}

/* Of the deliveries of one record, keeps the first in the order of `found`. */
static int drop_repeats(Export *export, GPtrArray *found)
{
    g_autoptr(GHashTable) seen = g_hash_table_new(g_str_hash, g_str_equal);
    guint kept = 0;

    for (guint i = 0; i < found->len; i++) {
        Found *one = found->pdata[i];
        const Entry *entry = entry_of(export, one);

        if (g_hash_table_add(seen, entry->identity)) {
            found->pdata[i] = found->pdata[kept];
            found->pdata[kept++] = one;
            export->report.verdicts[entry->verdict]++;
        } else if (discard(export, one) != EX_OK) {
            return EX_IOERR;
        }
    }
    export->report.repeats = found->len - kept;
    if (kept < found->len)
        terminal_note("%u repeated deliver%s left out", found->len - kept,
                      found->len - kept == 1 ? "y is" : "ies are");
    g_ptr_array_set_size(found, (gint)kept);
    return EX_OK;
}

static void add_sum(const Export *export, const char *digest, const char *name)
{
    g_string_append_printf(export->sums, "%.*s  %s\n", DIGEST_DIGITS, digest, name);
}

static int listed_open(Listed *file, const Export *export, const char *name)
{
    file->path = g_build_filename(export->path, name, NULL);
    checksum_begin(&file->hash);
    file->stream = fopen(file->path, "wxe");
    return file->stream != NULL ? EX_OK : fail_to_create(file->path);
}

/* listed_close reports a failure. */
static void listed_write(Listed *file, const char *data, size_t size)
{
    fwrite(data, 1, size, file->stream);
    checksum_add(&file->hash, data, size);
}

/* Adds the file's checksum. Returns `status`, unless that is EX_OK and the file is not whole. */
static int listed_close(Listed *file, const Export *export, int status)
{
    if (file->stream != NULL) {
        const bool failed = ferror(file->stream) != 0;
        uint8_t digest[SHA256_SIZE];

        if ((fclose(file->stream) != 0 || failed) && status == EX_OK)
            status = fail_to_write(file->path);
        checksum_end(&file->hash, digest);
        g_autofree char *digits = checksum_hex(digest, sizeof digest);

        add_sum(export, digits, strrchr(file->path, '/') + 1);
    }
    g_free(file->path);
    return status;
}

static int save_listed(const Export *export, const char *name, const char *text)
{
    g_autofree char *path = g_build_filename(export->path, name, NULL);
    g_autofree char *digest = digest_of(text, strlen(text));

    add_sum(export, digest, name);
    return save(path, text, strlen(text));
}

/* Appends a provisional file to `content`, and removes it. */
static int take_back(const char *path, GString *content)
{
    g_autoptr(GError) error = NULL;
    g_autofree char *data = NULL;
    gsize size;

    if (!g_file_get_contents(path, &data, &size, &error))
        return terminal_fail(EX_IOERR, "%s", error->message);
    g_string_append_len(content, data, (gssize)size);
    return unlink(path) == 0 ? EX_OK : fail_to_write(path);
}

static int place_in_mbox(Export *export, const char *provisional)
{
    g_autoptr(GString) entry = g_string_new(NULL);
    const int status = take_back(provisional, entry);

    listed_write(&export->mbox, entry->str, entry->len);
    return status;
}

static int place_page(const Export *export, const char *provisional, Entry *entry, guint number,
                      guint count)
{
    g_autofree char *folder = g_strdup_printf("%s/%06u", export->path, number);
    g_autofree char *page = g_build_filename(folder, PAGE_NAME, NULL);
    g_autoptr(GString) html = g_string_new(NULL);

    if (rename(provisional, folder) != 0)
        return fail_to_write(folder);
    for (guint i = 0; i < entry->files->len; i++) {
        const char *file = entry->files->pdata[i];
        g_autofree char *name = g_strdup_printf("%06u/%s", number, file + DIGEST_DIGITS);

        add_sum(export, file, name);
    }
    page_index_row(export->index, number, entry->index_cells);
    page_append_start(html, number, count);
    const int status = take_back(page, html);

    entry->digest = digest_of(html->str, html->len);
    return status != EX_OK ? status : save(page, html->str, html->len);
}

/* A mail server takes the time of a Maildir's file for the time of receipt. */
static int place_file(const Export *export, const char *provisional, const char *name,
                      int64_t received)
{
    g_autofree char *path = g_build_filename(export->path, name, NULL);
    const struct timespec times[] = {{.tv_nsec = UTIME_OMIT}, {.tv_sec = received}};

    if (export->form == EXPORT_MAILDIR && received != 0 &&
        utimensat(AT_FDCWD, provisional, times, 0) != 0)
        return fail_to_write(provisional);
    return rename(provisional, path) == 0 ? EX_OK : fail_to_write(path);
}

/* Within the export. The caller frees the result. */
static char *final_name(const Export *export, const Found *found, guint number)
{
    switch (export->form) {
    case EXPORT_MBOX:
        return g_strdup(MBOX_NAME);
    case EXPORT_HTML:
        return g_strdup_printf("%06u/" PAGE_NAME, number);
    case EXPORT_MAILDIR:
        /* A server would rename a file in new/. The digest keeps the names of two exports apart. */
        return g_strdup_printf("cur/%010" PRId64 ".%06u_%.16s.mailscribe:2,",
                               MAX(found->received, 0), number, entry_of(export, found)->digest);
    default:
        return g_strdup_printf("%06u.%s", number, export->form == EXPORT_MSG ? "msg" : "eml");
    }
}

/* Gives the record its final place, and its row in the load file. */
static int place_record(Export *export, const Found *found, guint number, guint count)
{
    g_autofree char *provisional = provisional_path(export, found->serial);
    g_autofree char *name = final_name(export, found, number);
    Entry *entry = entry_of(export, found);
    int status;

    if (export->form == EXPORT_MBOX)
        status = place_in_mbox(export, provisional);
    else if (export->form == EXPORT_HTML)
        status = place_page(export, provisional, entry, number, count);
    else
        status = place_file(export, provisional, name, found->received);
    if (status != EX_OK)
        return status;
    const char *quote = strchr(name, ',') != NULL ? "\"" : "";
    g_autofree char *row = g_strdup_printf("%u,%s%s%s,%s,%s,%s\r\n", number, quote, name, quote,
                                           found->text, entry->digest, entry->last_cells);

    listed_write(&export->load_file, row, strlen(row));
    if (export->form != EXPORT_MBOX)
        add_sum(export, entry->digest, name);
    return EX_OK;
}

static int place_all(Export *export, const GPtrArray *found)
{
    int status = listed_open(&export->load_file, export, EXPORT_LOAD_FILE_NAME);

    if (status == EX_OK && export->form == EXPORT_MBOX)
        status = listed_open(&export->mbox, export, MBOX_NAME);
    if (status == EX_OK)
        listed_write(&export->load_file, LOAD_FILE_HEADER, strlen(LOAD_FILE_HEADER));
    for (guint i = 0; status == EX_OK && i < found->len; i++)
        status = place_record(export, found->pdata[i], i + 1, found->len);
    return listed_close(&export->load_file, export, listed_close(&export->mbox, export, status));
}

static int finish(Export *export, const Finder *finder)
{
    g_autofree char *summary = export_report_summary(&export->report, finder);
    g_autofree char *report = export_report_text(&export->report, finder);
    g_autofree char *sums = g_build_filename(export->path, EXPORT_SUMS_NAME, NULL);

    page_index_start(export->index, summary, report);
    int status = place_all(export, finder->found);

    page_index_end(export->index);
    if (status == EX_OK && export->form == EXPORT_HTML)
        status = save_listed(export, PAGE_INDEX_NAME, export->index->str);
    if (status == EX_OK)
        status = save_listed(export, EXPORT_REPORT_NAME, report);
    return status != EX_OK ? status : save(sums, export->sums->str, export->sums->len);
}

static int summarize(const Export *export, const Finder *finder)
{
    const int status = finder_summarize(finder, "exported");
    const size_t suspects = export->suspects;
    g_autofree char *digest = digest_of(export->sums->str, export->sums->len);

    if (export->form == EXPORT_HTML)
        terminal_note("open %s/" PAGE_INDEX_NAME, export->path);
    terminal_note("hand over this digest apart from the export: %s", digest);
    if (suspects == 0)
        return status;
    return terminal_fail(EX_DATAERR, "%zu record%s not verify; see %s/" EXPORT_REPORT_NAME,
                         suspects, suspects == 1 ? " does" : "s do", export->path);
}

/* Other people's mail is private, so a new folder is closed to other users. */
static int prepare_folder(const Export *export)
{
    static const char *const subfolders[] = {"cur", "new", "tmp"};

    if (g_mkdir_with_parents(export->path, PRIVATE_DIR_MODE) != 0)
        return fail_to_create(export->path);
    g_autoptr(GDir) folder = g_dir_open(export->path, 0, NULL);

    if (folder != NULL && g_dir_read_name(folder) != NULL)
        return terminal_fail(EX_CANTCREAT, "%s: is not empty; an export needs a folder of its own",
                             export->path);
    for (size_t i = 0; export->form == EXPORT_MAILDIR && i < G_N_ELEMENTS(subfolders); i++) {
        g_autofree char *path = g_build_filename(export->path, subfolders[i], NULL);

        if (mkdir(path, ACCESSPERMS) != 0)
            return fail_to_create(path);
    }
    return EX_OK;
}

static int read_keys(Export *export, const char *path)
{
    g_auto(Input) keys = {0};
    g_autoptr(MailscribeAudit) audit = NULL;
    const int status = input_read_keys(&keys, path, &audit);

    if (status != EX_OK)
        return status;
    export->keys = g_bytes_ref(keys.file);
    export->report.keys_digest =
        digest_of(g_bytes_get_data(keys.file, NULL), g_bytes_get_size(keys.file));
    return EX_OK;
}

int cli_export(int argc, char **argv)
{
    static const char *const forms[] = {[EXPORT_RECORD] = "record",
                                        [EXPORT_EML] = "eml",
                                        [EXPORT_MSG] = "msg",
                                        [EXPORT_MBOX] = "mbox",
                                        [EXPORT_MAILDIR] = "maildir",
                                        [EXPORT_HTML] = "html",
                                        NULL};
    g_autofree char *form = NULL;
    g_autofree char *directory = NULL;
    g_auto(GStrv) keys = NULL;
    const GOptionEntry options[] = {
        {"as", 0, 0, G_OPTION_ARG_STRING, &form,
         "html, record, eml (the exact originals), msg, mbox or maildir", "FORM"},
        {"directory", 'C', 0, G_OPTION_ARG_FILENAME, &directory, "Write into DIR", "DIR"},
        {"keys", 0, 0, G_OPTION_ARG_FILENAME_ARRAY, &keys,
         "Verify each record with these trusted keys", "FILE"},
        {0}};
    g_auto(Export) export = {.report = {.command = export_report_command(argc, argv),
                                        .time = g_get_real_time() / G_USEC_PER_SEC},
                             .entries = g_hash_table_new_full(NULL, NULL, NULL, entry_free),
                             .index = g_string_new(NULL),
                             .sums = g_string_new(NULL)};
    g_auto(Finder) finder;

    finder_init(&finder, export_record, &export);
    finder_parse(&finder, options, "--as FORM -C DIR ARCHIVE...",
                 "Write the matching journal records into a new or empty folder, with a load file\n"
                 "(" EXPORT_LOAD_FILE_NAME "), a report (" EXPORT_REPORT_NAME
                 ") and " EXPORT_SUMS_NAME ".\n" FILTER_SUMMARY,
                 argc, argv);
    if (form == NULL)
        options_fail("export needs --as html, record, eml, msg, mbox or maildir");
    if (directory == NULL)
        options_fail("export needs -C and a folder");
    if (keys != NULL && keys[1] != NULL)
        options_fail("--keys is given twice; put all keys into one file");
    export.path = directory;
    export.form = (ExportForm)options_choose("--as", form, forms);
    export.report.form = forms[export.form];
    finder.request.form = export.form;
    finder.request.details = true;
    finder.remarks = g_ptr_array_new_with_free_func(g_free);
    int status = keys != NULL ? read_keys(&export, keys[0]) : EX_OK;

    finder.request.keys = export.keys;
    if (status == EX_OK)
        status = prepare_folder(&export);
    if (status == EX_OK)
        status = finder_run(&finder);
    if (status == EX_OK)
        status = drop_repeats(&export, finder.found);
    if (status == EX_OK)
        status = finish(&export, &finder);
    return status != EX_OK ? status : summarize(&export, &finder);
}
