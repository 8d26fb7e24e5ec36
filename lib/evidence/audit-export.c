/*
 * Checks an export. Only its records are signed: whoever exports has no private key. So its list of
 * checksums, its load file and its report vouch for each other, which shows a slip or a careless
 * forgery, and the digest of the list, if that came by another way, vouches for them all.
 */
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>

#include "evidence/audit.h"
#include "util/file.h"
#include "util/text.h"

enum {
    DIGEST_DIGITS = 2 * SHA256_SIZE,
    /* After the digest come a space, and a space or an asterisk. */
    NAME_OFFSET = DIGEST_DIGITS + 2,
    MAX_COPIED = 64 * 1024 * 1024
};

typedef struct {
    MailscribeAudit *audit;
    const char *root;
    GHashTable *sums;     /* from each listed name to its digest; both borrowed */
    GHashTable *replaced; /* the names of records for which the load file has another digest */
    bool holds_records;
} ExportAudit;

static void report(const ExportAudit *export, Verdict verdict, const char *name, const char *detail)
{
    g_autofree char *location = g_build_filename(export->root, name, NULL);

    audit_report(export->audit, verdict,
                 (MailscribeVerdict){.location = location,
                                     .detail = verdict >= VERDICT_ALTERED ? detail : NULL});
}

static bool holds(const char *folder, const char *name)
{
    g_autofree char *path = g_build_filename(folder, name, NULL);

    return g_file_test(path, G_FILE_TEST_EXISTS);
}

bool audit_is_export(const char *path)
{
    const int marks = holds(path, EXPORT_SUMS_NAME) + holds(path, EXPORT_LOAD_FILE_NAME) +
                      holds(path, EXPORT_REPORT_NAME);

    return marks >= 2 && !holds(path, "new") && !holds(path, "cur");
}

/* NULL with errno set. A pipe reads as empty. The caller owns the result. */
static GBytes *load(const ExportAudit *export, const char *name)
{
    g_autofree char *path = g_build_filename(export->root, name, NULL);
    g_auto(AutoFd) fd = open(path, O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
    struct stat status;

    return fd >= 0 && fstat(fd, &status) == 0 ? file_load(fd, (uint64_t)status.st_size, MAX_COPIED)
                                              : NULL;
}

/* Empty if `file` is NULL. The caller frees the result. */
static char *text_of(GBytes *file)
{
    const size_t size = file != NULL ? g_bytes_get_size(file) : 0;

    return g_strndup(size > 0 ? g_bytes_get_data(file, NULL) : "", size);
}

static char *digest_of(GBytes *file)
{
    uint8_t digest[SHA256_SIZE];

    checksum_sha256(g_bytes_get_data(file, NULL), g_bytes_get_size(file), digest);
    return checksum_hex(digest, sizeof digest);
}

/* The table borrows from `text`, which is cut up. */
static void read_sums(const ExportAudit *export, char *text)
{
    bool is_sound = true;

    for (char *line; (line = strsep(&text, "\r\n")) != NULL;) {
        if (strlen(line) > NAME_OFFSET && line[DIGEST_DIGITS] == ' ') {
            line[DIGEST_DIGITS] = '\0';
            g_hash_table_insert(export->sums, line + NAME_OFFSET, line);
        } else if (*line != '\0') {
            is_sound = false;
        }
    }
    if (!is_sound)
        report(export, VERDICT_ALTERED, EXPORT_SUMS_NAME, "it has a line that is no checksum");
}

/* Each row starts with its number and its file, and has its digest. Returns how many there are. */
static uint64_t check_load_file(const ExportAudit *export)
{
    g_autoptr(GBytes) file = load(export, EXPORT_LOAD_FILE_NAME);
    g_autofree char *text = text_of(file);
    char *rest = text;
    uint64_t rows = 0;

    strsep(&rest, "\n");
    for (char *row; (row = strsep(&rest, "\n")) != NULL && *row != '\0'; rows++) {
        strsep(&row, ",");
        const bool is_quoted = row != NULL && *row == '"';

        if (is_quoted)
            row++;
        const char *name = row != NULL ? strsep(&row, is_quoted ? "\"" : ",") : "";

        const char *listed = g_hash_table_lookup(export->sums, name);

        if (listed == NULL && !holds(export->root, name))
            report(export, VERDICT_MISSING, name, "the load file lists it");
        if (listed != NULL && export->holds_records && row != NULL &&
            strcasestr(row, listed) == NULL)
            g_hash_table_add(export->replaced, g_strdup(name));
    }
    if (file == NULL && !g_hash_table_contains(export->sums, EXPORT_LOAD_FILE_NAME))
        report(export, VERDICT_MISSING, EXPORT_LOAD_FILE_NAME, "every export has one");
    return rows;
}

/* An export of the first release has no report, and is taken to hold records. */
static void check_report(ExportAudit *export)
{
    g_autoptr(GBytes) file = load(export, EXPORT_REPORT_NAME);
    g_autofree char *text = text_of(file);
    const char *form = strstr(text, EXPORT_FORM_LINE);
    const char *count = strstr(text, EXPORT_COUNT_LINE);

    export->holds_records =
        form == NULL || g_str_has_prefix(form + strlen(EXPORT_FORM_LINE), "record");
    const uint64_t rows = check_load_file(export);

    if (count != NULL && g_ascii_strtoull(count + strlen(EXPORT_COUNT_LINE), NULL, 10) != rows)
        report(export, VERDICT_MISSING, EXPORT_LOAD_FILE_NAME,
               "it does not list as many records as the report counts");
}

static void check_file(const ExportAudit *export, const char *name, const char *listed)
{
    const bool is_mail =
        strcmp(name, EXPORT_LOAD_FILE_NAME) != 0 && strcmp(name, EXPORT_REPORT_NAME) != 0;
    g_autoptr(GBytes) file = load(export, name);

    if (file == NULL) {
        report(export, VERDICT_UNREADABLE, name, g_strerror(errno));
        return;
    }
    g_autofree char *digest = digest_of(file);
    const char *detail = "it does not match its checksum";
    Verdict verdict = text_equal(digest, listed) ? VERDICT_INTACT : VERDICT_ALTERED;

    if (verdict == VERDICT_INTACT && is_mail && export->holds_records)
        verdict = audit_check_record(export->audit, file, &detail);
    /* Another record has a sound signature too. */
    if (verdict < VERDICT_ALTERED && g_hash_table_contains(export->replaced, name)) {
        verdict = VERDICT_ALTERED;
        detail = "it is not the record that the load file describes";
    }
    if (is_mail || verdict != VERDICT_INTACT)
        report(export, verdict, name, detail);
}

/* What a desktop or Dovecot leaves in a folder that it has shown or read. */
static bool is_litter(const char *name)
{
    return strcmp(name, ".DS_Store") == 0 || text_equal(name, "Thumbs.db") ||
           text_equal(name, "desktop.ini") || g_str_has_prefix(name, "dovecot-uid") ||
           g_str_has_prefix(name, "dovecot.index") || g_str_has_prefix(name, "dovecot.list.index");
}

/* Takes what it finds out of the table. No name from the list is ever opened. */
static void check_folder(const ExportAudit *export, const char *folder)
{
    g_autofree char *path = g_build_filename(export->root, folder, NULL);
    g_autoptr(GDir) entries = g_dir_open(path, 0, NULL);

    if (entries == NULL)
        report(export, VERDICT_UNREADABLE, folder, "the folder cannot be listed");
    for (const char *entry; entries != NULL && (entry = g_dir_read_name(entries)) != NULL;) {
        g_autofree char *name = g_build_filename(folder, entry, NULL);
        g_autofree char *place = g_build_filename(path, entry, NULL);
        const char *listed = g_hash_table_lookup(export->sums, name);
        struct stat status;

        if (lstat(place, &status) == 0 && S_ISDIR(status.st_mode)) {
            check_folder(export, name);
        } else if (listed != NULL) {
            check_file(export, name, listed);
            g_hash_table_remove(export->sums, name);
        } else if (strcmp(name, EXPORT_SUMS_NAME) != 0 && !is_litter(entry)) {
            report(export, VERDICT_UNLISTED, name, "it is no part of the export");
        }
    }
}

char *audit_export(MailscribeAudit *audit, const char *path, const char *digest,
                   MailscribeVerdictFunc report_verdict, void *context)
{
    g_autoptr(GHashTable) sums = g_hash_table_new(g_str_hash, g_str_equal);
    g_autoptr(GHashTable) replaced = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
    ExportAudit export = {.audit = audit, .root = path, .sums = sums, .replaced = replaced};
    g_autoptr(GBytes) list = load(&export, EXPORT_SUMS_NAME);

    audit->report = report_verdict;
    audit->context = context;
    if (list == NULL) {
        report(&export, errno == ENOENT ? VERDICT_MISSING : VERDICT_UNREADABLE, EXPORT_SUMS_NAME,
               "without it, the export is unfinished or cannot be checked");
        return NULL;
    }
    g_autofree char *text = text_of(list);
    char *actual = digest_of(list);

    if (digest != NULL && !text_equal(digest, actual))
        report(&export, VERDICT_ALTERED, EXPORT_SUMS_NAME, "it does not have the given digest");
    read_sums(&export, text);
    check_report(&export);
    if (digest == NULL && !export.holds_records)
        report(&export, VERDICT_UNSIGNED, "",
               "only an export as records has signatures; check this one with --digest");
    check_folder(&export, "");
    g_autoptr(GList) missing = g_list_sort(g_hash_table_get_keys(sums), (GCompareFunc)strcmp);

    for (const GList *name = missing; name != NULL; name = name->next)
        report(&export, VERDICT_MISSING, name->data, EXPORT_SUMS_NAME " lists it");
    return actual;
}
