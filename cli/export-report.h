/*
 * The report of an export: what was asked, when, what came out, what fell short, and what the
 * export does and does not prove. It is UTF-8 text for people; verify reads two of its lines.
 */
#ifndef CLI_EXPORT_REPORT_H
#define CLI_EXPORT_REPORT_H

#include "evidence/audit.h"
#include "finder.h"

typedef struct {
    char *command; /* as it was typed */
    const char *form;
    int64_t time;
    char *keys_digest; /* the SHA-256 of the file of --keys; NULL if nothing is verified */
    guint repeats;
    guint verdicts[VERDICT_NO_MANIFESTS + 1]; /* of the exported records */
} ExportReport;

/* The caller frees each result. */

/* A command line that a shell would take, from the arguments of `export` before they are parsed. */
char *export_report_command(int argc, char **argv);
/* The few lines that head the report and the index. */
char *export_report_summary(const ExportReport *report, const Finder *finder);
/* Sorts the finder's remarks. */
char *export_report_text(const ExportReport *report, const Finder *finder);

#endif
