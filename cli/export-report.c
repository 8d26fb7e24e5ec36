/* See export-report.h. */
#include "export-report.h"

#include <string.h>

#include "util/period.h"

static const char proof_of_records[] =
    "Each file is a journal record. If it is signed, 'mailscribe verify --keys KEYS FOLDER'\n"
    "proves that a server with one of those keys made it, and that it is unchanged. Get the\n"
    "keys from the archive's owner, not from whoever hands over this folder.\n";

static const char proof_of_copies[] =
    "The files were made from journal records, and do not carry their signatures. Only an\n"
    "export with '--as record' lets a reader check where each mail came from.\n";

static const char proof_of_list[] =
    "\n" EXPORT_SUMS_NAME
    " lists every other file, this report included, but nothing signs it. It\n"
    "shows a change or a removal only as long as it was not rewritten too. Its own SHA-256 is\n"
    "the export's digest, which was printed when the export was made. If you got that by\n"
    "another way, 'mailscribe verify --keys KEYS --digest DIGEST FOLDER' proves that nothing\n"
    "has been changed, added or removed since.\n"
    "\n"
    "No export proves that it holds all the mail that matches, or that this report is true: a\n"
    "record that was removed from the archive, or edited so that it no longer matches, is not\n"
    "seen here. 'mailscribe verify' on the archive itself finds both.\n";

char *export_report_command(int argc, char **argv)
{
    static const char plain[] = G_CSET_A_2_Z G_CSET_a_2_z G_CSET_DIGITS "@%+=:,./_-";
    g_autoptr(GString) command = g_string_new("mailscribe");

    for (int i = 0; i < argc; i++) {
        const bool is_plain = argv[i][0] != '\0' && argv[i][strspn(argv[i], plain)] == '\0';
        g_autofree char *word = is_plain ? g_strdup(argv[i]) : g_shell_quote(argv[i]);

        g_string_append_printf(command, " %s", word);
    }
    return mailscribe_printable(command->str);
}

static void append_verdicts(GString *text, const ExportReport *report)
{
    const char *separator = "the signature of each exported record: ";

    if (report->keys_digest == NULL) {
        g_string_append(text, "nothing was verified, since no --keys were given");
        return;
    }
    for (Verdict i = 0; i < G_N_ELEMENTS(report->verdicts); i++) {
        if (i != VERDICT_INTACT && report->verdicts[i] == 0)
            continue;
        g_string_append_printf(text, "%s%u %s", separator, report->verdicts[i],
                               audit_verdict_name(i));
        separator = ", ";
    }
}

char *export_report_summary(const ExportReport *report, const Finder *finder)
{
    g_autofree char *time = period_format_time_in(finder->query->zone, report->time);
    g_autofree char *causes = finder_causes(finder);
    const size_t damaged = finder->damaged;
    const size_t unreadable = finder->unreadable;
    GString *text = g_string_new(NULL);

    g_string_append_printf(text, "Query:      %s\nTime:       %s", report->command, time);
    g_string_append_printf(text, EXPORT_COUNT_LINE "%u of %zu records", finder->found->len,
                           (size_t)finder->records);
    if (report->repeats > 0)
        g_string_append_printf(text, ", and %u more were repeated deliveries", report->repeats);
    append_verdicts(g_string_append(text, "\nVerified:   "), report);
    if (finder->unsearched > 0)
        g_string_append_printf(text, "\nUnsearched: %zu could not be searched in full (%s)",
                               (size_t)finder->unsearched, causes);
    if (damaged + unreadable > 0)
        g_string_append_printf(text, "\nIncomplete: %zu damaged and %zu unreadable", damaged,
                               unreadable);
    return g_string_free(text, FALSE);
}

static int compare_lines(gconstpointer left, gconstpointer right)
{
    return strcmp(*(char *const *)left, *(char *const *)right);
}

char *export_report_text(const ExportReport *report, const Finder *finder)
{
    g_autofree char *summary = export_report_summary(report, finder);
    GString *text = g_string_new("Report of a mailscribe export, version 1\n\n");

    g_string_append_printf(text, "%s" EXPORT_FORM_LINE "%s\nProgram:    mailscribe %s\n", summary,
                           report->form, mailscribe_version());
    if (report->keys_digest != NULL)
        g_string_append_printf(text, "Keys:       a file with the SHA-256 %s\n",
                               report->keys_digest);
    g_string_append(text, "\nWhat could not be searched, read, converted or verified\n\n");
    g_ptr_array_sort(finder->remarks, compare_lines);
    for (guint i = 0; i < finder->remarks->len; i++)
        g_string_append_printf(text, "%s\n", (char *)finder->remarks->pdata[i]);
    if (finder->remarks->len == 0)
        g_string_append(text, "No record fell short.\n");
    if (!query_reads_text(finder->query))
        g_string_append(text, "The query has no words, so no text was searched.\n");
    g_string_append(text, "\nWhat this export proves\n\n");
    g_string_append(text, strcmp(report->form, "record") == 0 ? proof_of_records : proof_of_copies);
    return g_string_free(g_string_append(text, proof_of_list), FALSE);
}
