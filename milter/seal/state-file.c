/* See state-file.h. */
#include "seal/state-file.h"

#include <errno.h>
#include <sysexits.h>
#include <unistd.h>

#include "util/state.h"
#include "util/textfile.h"

/* The small files under STATE_DIR/seal, which docs/formats.md describes. */

enum {
    FORMAT_VERSION = 1
};

bool state_file_write(const char *path, const void *data, size_t size, GError **error)
{
    g_autofree char *parent = g_path_get_dirname(path);

    if (!file_make_dirs(parent, error))
        return false;
    if (!file_save(path, data, size, PRIVATE_FILE_MODE, FILE_DURABLE))
        return report_errno(error, errno, "cannot write %s", path);
    return true;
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
    g_set_error(error, STATE_ERROR, STATE_ERROR_DAMAGED, "%s is damaged", path);
    return false;
}

bool state_file_newer(const char *path, GError **error)
{
    g_set_error(error, STATE_ERROR, STATE_ERROR_NEWER, "%s is of a later mailscribe", path);
    return false;
}

static bool parse(GKeyFile *settings, const char *path, const char *kind, const char *const *keys,
                  GError **error)
{
    if (access(path, R_OK) != 0)
        return report_errno(error, errno, "cannot read %s", path);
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
    if (version != FORMAT_VERSION || *keys != NULL)
        return state_file_damaged(path, error);
    return true;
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
        return !g_error_matches(error, G_FILE_ERROR, G_FILE_ERROR_NOENT);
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
