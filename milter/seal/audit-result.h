/* The outcome of a rule's last "mailscribe-ctl audit", in STATE_DIR/audit, for status and metrics.
 */
#ifndef SEAL_AUDIT_RESULT_H
#define SEAL_AUDIT_RESULT_H

#include "config/config.h"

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
