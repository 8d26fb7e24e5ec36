/* What mailscribe verify prints: each finding as it comes, and then a summary, as text or JSON. */
#ifndef CLI_VERIFY_REPORT_H
#define CLI_VERIFY_REPORT_H

#include <jansson.h>

#include "cli.h"

typedef struct {
    bool as_json;
    uint64_t findings;
    json_t *counts;    /* of the verdicts, by name */
    GString *erasures; /* in JSON, which has them after the findings */
} VerifyReport;

/* The caller ends it with verify_report_finish. */
VerifyReport verify_report_begin(bool as_json);
/* The MailscribeVerdictFunc, given the VerifyReport. */
void verify_report_add(const MailscribeVerdict *verdict, void *context);
/* `chains` is of MailscribeChain. */
void verify_report_finish(VerifyReport *report, const GPtrArray *chains);

#endif
