/* The small files under STATE_DIR/seal, which docs/formats.md describes. */
#ifndef SEAL_STATE_FILE_H
#define SEAL_STATE_FILE_H

#include "config/config.h"
#include "util/state.h"

#define SEAL_FOLDER "seal"

/* Afterwards the file is whole and on stable storage, in a folder that is made if need be. */
bool state_file_write(const char *path, const void *data, size_t size, GError **error);

/* Settings for the group `kind`, with the format's version. The caller owns the result. */
GKeyFile *state_file_new(const char *kind);
bool state_file_save(GKeyFile *settings, const char *path, GError **error);
/*
 * Fails with G_FILE_ERROR_NOENT if there is no such file, and unless it has each of the
 * NULL-terminated `keys`. The caller owns the result.
 */
GKeyFile *state_file_load(const char *path, const char *kind, const char *const *keys,
                          GError **error);

/* These set `error`, and return false. */
bool state_file_damaged(const char *path, GError **error);
bool state_file_newer(const char *path, GError **error);

/*
 * The outcome of a rule's last "mailscribe-ctl audit", in STATE_DIR/audit, for status and metrics.
 */

typedef struct {
    int64_t time;
    int status; /* 0, EX_DATAERR for findings, or why the audit could not be made */
    uint64_t findings;
} AuditResult;

/* STATE_DIR/audit/RULE.SUFFIX. The caller frees the result. */
char *audit_result_path(const Config *config, const char *rule, const char *suffix);

/* False if the rule was never audited. A result that cannot be read counts as a failure. */
bool audit_result_read(const Config *config, const char *rule, AuditResult *result);
bool audit_result_write(const Config *config, const char *rule, const AuditResult *result,
                        GError **error);

#endif
