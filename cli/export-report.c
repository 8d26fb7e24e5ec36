/* See export-report.h. */
#include "export-report.h"

#include <string.h>

#include "util/utc.h"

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

/* Spreadsheets skip leading spaces, and in East Asian versions take full-width signs too. */
static bool could_be_computed(const char *text)
{
    g_autofree char *plain = g_strchug(g_utf8_normalize(text, -1, G_NORMALIZE_NFKC));

    const bool is_number = strpbrk(plain, G_CSET_DIGITS) != NULL &&
                           plain[strspn(plain, G_CSET_DIGITS " .,:/-+%$()Ee")] == '\0';

    return is_number || (*plain != '\0' && strchr("=+-@'", *plain) != NULL);
}

static void append_cell(GString *row, const char *text)
{
    g_autofree char *printable = mailscribe_printable(text != NULL ? text : "");

    g_string_append(row, could_be_computed(printable) ? "\"'" : "\"");
    for (const char *c = printable; *c != '\0'; c++) {
        if (*c == '"')
            g_string_append_c(row, '"');
        g_string_append_c(row, *c);
    }
    g_string_append(row, "\",");
}

static void append_recipients(GString *row, const MailscribeMatch *match, const char *type)
{
    g_autoptr(GString) cell = g_string_new(NULL);

    for (guint i = 0; i < match->recipients->len; i++) {
        const MailscribeRecipientLine *recipient = match->recipients->pdata[i];

        if (strcmp(recipient->type, type) != 0)
            continue;
        g_string_append_printf(cell, "%s%s", cell->len > 0 ? "; " : "", recipient->address);
        if (recipient->original != NULL)
            g_string_append_printf(cell, " (via %s)", recipient->original);
    }
    append_cell(row, cell->str);
}

static void append_names(GString *row, char **names)
{
    g_autofree char *cell = names != NULL ? g_strjoinv("; ", names) : NULL;

    append_cell(row, cell);
}

/* Takes over `row`. */
static char *without_last_comma(GString *row)
{
    return g_string_free(g_string_truncate(row, row->len - strlen(",")), FALSE);
}

char *load_file_first_cells(const Place *place, const MailscribeMatch *match, GTimeZone *zone)
{
    static const char *const types[] = {"To", "Cc", "Bcc", "Recipient"};
    g_autofree char *received = period_format_time_in(zone, match->received);
    GString *row = g_string_new(NULL);

    append_cell(row, received);
    append_cell(row, match->sender);
    append_cell(row, match->on_behalf_of);
    for (size_t i = 0; i < G_N_ELEMENTS(types); i++)
        append_recipients(row, match, types[i]);
    append_cell(row, match->subject);
    append_cell(row, match->message_id);
    append_cell(row, match->label);
    append_cell(row, place->location);
    return without_last_comma(row);
}

char *load_file_last_cells(const Finding *finding, const char *signature, GTimeZone *zone)
{
    const MailscribeMatch *match = finding->match;
    g_autofree char *imported = period_format_time_in(zone, match->imported);
    g_autoptr(GString) files = g_string_new(NULL);
    GString *row = g_string_new(NULL);

    for (guint i = 0; i < finding->files->len; i++)
        g_string_append(g_string_append(files, i > 0 ? "; " : ""), finding->files->pdata[i]);
    append_cell(row, match->login);
    append_names(row, match->sender_names);
    append_names(row, match->recipient_names);
    append_cell(row, files->str);
    append_cell(row, signature);
    append_cell(row, imported);
    append_cell(row, match->envelope_source);
    return without_last_comma(row);
}
