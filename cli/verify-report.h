/*
 * What mailscribe verify prints: each finding as it comes, and then a summary, as text or JSON. A
 * later audit reads the JSON back.
 */
#ifndef CLI_VERIFY_REPORT_H
#define CLI_VERIFY_REPORT_H

#include <jansson.h>

#include "cli.h"

/* The lists that follow the findings in JSON. */
typedef enum {
    SECTION_KNOWN,
    SECTION_ERASURES,
    SECTION_RESTORES,
    SECTION_UNLISTED,
    SECTION_COUNT
} ReportSection;

typedef struct {
    bool as_json;
    bool has_lines;
    uint64_t findings;
    json_t *counts;   /* of the verdicts, by name */
    json_t *accepted; /* how many findings of each identity are still to be taken as known */
    GString *sections[SECTION_COUNT];
} VerifyReport;

/* Prints nothing yet. The caller clears the result. */
VerifyReport verify_report_new(bool as_json);
void verify_report_clear(VerifyReport *report);

/* Both read an earlier report. They print their errors, and return the exit status. */
int verify_report_read_previous(const char *path, MailscribeAudit *audit);
int verify_report_accept(VerifyReport *report, const char *path);

void verify_report_add(VerifyReport *report, const MailscribeVerdict *verdict);
/* `chains` is of MailscribeChain. */
void verify_report_finish(const VerifyReport *report, const GPtrArray *chains);

#endif
