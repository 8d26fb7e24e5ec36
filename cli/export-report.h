/*
 * What an export says of itself.
 *
 * The report tells what was asked, when, what came out, what fell short, and what the export does
 * and does not prove. It is UTF-8 text for people; verify reads two of its lines.
 *
 * The load file has one CSV row (RFC 4180) for each record, as review tools and spreadsheets import
 * it. No cell is taken for a formula or a number.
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

/* The byte-order mark tells Excel that the file is UTF-8. */
#define LOAD_FILE_HEADER                                                                           \
    "\xEF\xBB\xBF"                                                                                 \
    "number,file,received,sender,on_behalf_of,to,cc,bcc,other_recipients,subject,message_id,"      \
    "label,source,sha256,login,sender_names,recipient_names,attachments,signature,imported,"       \
    "envelope_source\r\n"

/* The cells from `received` to `source`. `zone` may be NULL. The caller frees the result. */
char *load_file_first_cells(const Place *place, const MailscribeMatch *match, GTimeZone *zone);
/* Those after `sha256`. The caller frees the result. */
char *load_file_last_cells(const Finding *finding, const char *signature, GTimeZone *zone);

#endif
