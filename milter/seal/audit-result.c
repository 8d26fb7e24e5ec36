/* See audit-result.h. */
#include "seal/audit-result.h"

#include <sysexits.h>

#include "seal/state-file.h"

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
