/* See load-file.h. */
#include "load-file.h"

#include <string.h>

#include "util/period.h"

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

char *load_file_first_cells(const MailboxMessage *message, const MailscribeMatch *match,
                            GTimeZone *zone)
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
    append_cell(row, message->location);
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
