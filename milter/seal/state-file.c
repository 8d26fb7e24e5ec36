/* See state-file.h. */
#include "seal/state-file.h"

#include <fcntl.h>
#include <stdio.h>
#include <sysexits.h>
#include <unistd.h>

#include "util/textfile.h"

/* The small files under STATE_DIR/seal, which docs/evidence-formats.md describes. */

enum {
    FORMAT_VERSION = 1
};

/* Not g_file_set_contents_full, which skips the sync on Btrfs and ignores a folder's failure. */
bool state_file_write(const char *path, const void *data, size_t size, GError **error)
{
    g_autofree char *parent = g_path_get_dirname(path);
    g_autofree char *draft = g_strconcat(path, ".tmp", NULL);

    if (!disk_make_folder(parent, error))
        return false;
    g_auto(DiskFd) folder = open(parent, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    g_auto(DiskFd) fd = open(draft, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, DISK_FILE_MODE);

    if (folder >= 0 && fd >= 0 && disk_write(fd, data, size, 0) && fdatasync(fd) == 0 &&
        rename(draft, path) == 0 && fsync(folder) == 0)
        return true;
    disk_fail(error, "cannot write %s", path);
    unlink(draft);
    return false;
}

GKeyFile *state_file_new(const char *kind)
{
    GKeyFile *settings = g_key_file_new();

    g_key_file_set_integer(settings, kind, "version", FORMAT_VERSION);
    return settings;
}

bool state_file_save(GKeyFile *settings, const char *path, GError **error)
{
    size_t size = 0;
    g_autofree char *text = g_key_file_to_data(settings, &size, NULL);

    return state_file_write(path, text, size, error);
}

bool state_file_damaged(const char *path, GError **error)
{
    g_set_error(error, SPOOL_ERROR, SPOOL_ERROR_DAMAGED, "%s is damaged", path);
    return false;
}

bool state_file_newer(const char *path, GError **error)
{
    g_set_error(error, SPOOL_ERROR, SPOOL_ERROR_NEWER, "%s is of a later mailscribe", path);
    return false;
}

static bool parse(GKeyFile *settings, const char *path, const char *kind, const char *const *keys,
                  GError **error)
{
    if (access(path, R_OK) != 0)
        return disk_fail(error, "cannot read %s", path);
    g_autofree char *text = textfile_read_text(path, error);

    if (text == NULL)
        return false;
    const int version = g_key_file_load_from_data(settings, text, (gsize)-1, 0, NULL)
                            ? g_key_file_get_integer(settings, kind, "version", NULL)
                            : 0;

    if (version > FORMAT_VERSION)
        return state_file_newer(path, error);
    while (*keys != NULL && g_key_file_has_key(settings, kind, *keys, NULL))
        keys++;
    return (version == FORMAT_VERSION && *keys == NULL) || state_file_damaged(path, error);
}

GKeyFile *state_file_load(const char *path, const char *kind, const char *const *keys,
                          GError **error)
{
    g_autoptr(GKeyFile) settings = g_key_file_new();

    return parse(settings, path, kind, keys, error) ? g_steal_pointer(&settings) : NULL;
}

/*
 * The outcome of a rule's last "mailscribe-ctl audit", in STATE_DIR/audit, for status and metrics.
 */

#define KIND "result"

char *audit_result_path(const Config *config, const char *rule, const char *suffix)
{
    g_autofree char *name = g_uri_escape_string(rule, NULL, TRUE);

    return g_strdup_printf("%s/audit/%s.%s", config->state_dir, name, suffix);
}

bool audit_result_read(const Config *config, const char *rule, AuditResult *result)
{
    static const char *const keys[] = {"time", "status", "findings", NULL};
    g_autofree char *path = audit_result_path(config, rule, KIND);
    g_autoptr(GError) error = NULL;
    g_autoptr(GKeyFile) settings = state_file_load(path, KIND, keys, &error);

    *result = (AuditResult){.status = EX_IOERR};
    if (settings == NULL)
        return !g_error_matches(error, SPOOL_ERROR, SPOOL_ERROR_MISSING);
    result->time = g_key_file_get_int64(settings, KIND, "time", NULL);
    result->status = g_key_file_get_integer(settings, KIND, "status", NULL);
    result->findings = g_key_file_get_uint64(settings, KIND, "findings", NULL);
    return true;
}

bool audit_result_write(const Config *config, const char *rule, const AuditResult *result,
                        GError **error)
{
    g_autofree char *path = audit_result_path(config, rule, KIND);
    g_autoptr(GKeyFile) settings = state_file_new(KIND);

    g_key_file_set_int64(settings, KIND, "time", result->time);
    g_key_file_set_integer(settings, KIND, "status", result->status);
    g_key_file_set_uint64(settings, KIND, "findings", result->findings);
    return state_file_save(settings, path, error);
}
