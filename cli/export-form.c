/* See export-form.h. */
#include "export-form.h"

#include <mailscribe.h>
#include <string.h>
#include <time.h>

#include "export/page.h"
#include "journal/read.h"
#include "journal/write.h"
#include "mailbox/mbox.h"
#include "util/state.h"
#include "util/text.h"

/* Takes over `output`, which may be NULL. The caller owns the result. */
static GBytes *to_bytes(MailscribeOutput *output)
{
    g_autoptr(MailscribeOutput) owned = output;

    return owned != NULL ? mailscribe_output_bytes(owned) : NULL;
}

static void drop_carriage_returns(GString *text)
{
    size_t kept = 0;

    for (size_t i = 0; i < text->len; i++) {
        if (text->str[i] != '\r' || text->str[i + 1] != '\n')
            text->str[kept++] = text->str[i];
    }
    g_string_truncate(text, kept);
}

/* A From line, the mail with LF line ends and mboxrd's quoting, and a blank line. */
static GBytes *as_mbox_entry(GBytes *mail, const MailscribeMatch *match)
{
    const time_t received = match->received;
    const bool has_sender = match->sender[0] != '\0' && strcmp(match->sender, "<>") != 0;
    g_autofree char *sender = mailscribe_printable(has_sender ? match->sender : "MAILER-DAEMON");
    g_autoptr(GBytes) wire_form = mailscribe_undo_saving(mail, NULL);
    GString *entry = g_string_new(NULL);
    char date[sizeof "Thu Jan  1 00:00:00 -2147483648"] = "";
    struct tm utc;

    if (gmtime_r(&received, &utc) != NULL)
        strftime(date, sizeof date, "%a %b %e %T %Y", &utc);
    g_string_printf(entry, "From %s %s\n", g_strdelimit(sender, " ", '_'), date);
    mbox_append_quoted(entry, wire_form, MBOX_QUOTING_RD);
    drop_carriage_returns(entry);
    g_string_append(entry, entry->str[entry->len - 1] == '\n' ? "\n" : "\n\n");
    return g_string_free_to_bytes(entry);
}

/*
 * An imported record holds one person's copy, and may be restored to another, who must not learn of
 * hidden recipients. The caller owns the result.
 */
static GBytes *as_anybodys_copy(GBytes *mail, const MailscribeMatch *match, GError **error)
{
    g_autoptr(GBytes) wire_form = mailscribe_undo_saving(mail, NULL);

    if (match->imported == 0 || match->recipients->len < 2)
        return g_steal_pointer(&wire_form);
    g_autoptr(MimePart) head = mime_scan_headers(wire_form, error);
    g_autoptr(GPtrArray) hidden = g_ptr_array_new();

    for (guint i = 0; i < match->recipients->len; i++) {
        const MailscribeRecipientLine *line = match->recipients->pdata[i];

        if (text_equal(line->type, "To") || text_equal(line->type, "Cc"))
            continue;
        g_ptr_array_add(hidden, line->address);
        if (line->original != NULL)
            g_ptr_array_add(hidden, line->original);
    }
    g_ptr_array_add(hidden, NULL);
    return head != NULL ? journal_conceal(head, (GStrv)hidden->pdata) : NULL;
}

/* As the milter's defaults have it, programs stay inside winmail.dat. */
static GBytes *as_delivered(GBytes *mail, const MailscribeMatch *match, GPtrArray *warnings,
                            GError **error)
{
    const MailscribeConvertOptions options = {.blocked_types = (const char *[]){"default", NULL}};
    g_autoptr(GBytes) wire_form = as_anybodys_copy(mail, match, error);

    if (wire_form == NULL)
        return NULL;
    g_autoptr(GBytes) converted =
        to_bytes(mailscribe_convert(wire_form, MAILSCRIBE_FORMAT_MIME, &options, warnings, error));

    if (converted == NULL)
        return NULL;
    size_t size;
    const char *data = g_bytes_get_data(converted, &size);
    GString *text = g_string_new_len(data, (gssize)size);

    /* In a binary part, CRLF is data. */
    if (strlen(text->str) == size)
        drop_carriage_returns(text);
    return g_string_free_to_bytes(text);
}

static GBytes *as_page(GBytes *mail, GPtrArray *warnings, GError **error)
{
    g_autoptr(GString) html = g_string_new(NULL);
    g_autoptr(GPtrArray) files = page_render_mail(html, mail, warnings, error);

    if (files == NULL)
        return NULL;
    GByteArray *out = g_byte_array_new();

    encoding_put_text(out, html->str);
    for (guint i = 0; i < files->len; i++) {
        const PageFile *file = files->pdata[i];

        encoding_put_text(out, file->name);
        pack_counted(out, file->data);
    }
    return g_byte_array_free_to_bytes(out);
}

GPtrArray *export_form_read_page(GBytes *rendered, char **html)
{
    g_autoptr(GPtrArray) files = page_files_new();
    Cursor in = cursor_over(rendered);

    *html = encoding_get_text(&in);
    while (!in.failed && cursor_left(&in) > 0) {
        PageFile *file = g_new(PageFile, 1);

        file->name = encoding_get_text(&in);
        file->data = cursor_counted(&in);
        g_ptr_array_add(files, file);
        if (file->name == NULL || !page_is_file_name(file->name))
            return NULL;
    }
    return in.failed || *html == NULL ? NULL : g_steal_pointer(&files);
}

GBytes *export_form_render(ExportForm form, GBytes *message, const Finding *finding,
                           GPtrArray *warnings, GError **error)
{
    const MailscribeMatch *match = finding->match;
    g_autoptr(GError) failure = NULL;

    if (form == EXPORT_RECORD)
        return g_bytes_ref(message);
    g_autoptr(GBytes) mail = finding->kind == MESSAGE_MAIL
                                 ? g_bytes_ref(message)
                                 : to_bytes(mailscribe_original(message, warnings, &failure));
    /* Exchange's own .msg files do not keep the mail's bytes. */
    const bool has_only_msg =
        mail == NULL && match->msg != NULL &&
        g_error_matches(failure, MAILSCRIBE_ERROR, MAILSCRIBE_ERROR_NO_ORIGINAL);

    if (mail == NULL && !has_only_msg) {
        g_propagate_error(error, g_steal_pointer(&failure));
        return NULL;
    }
    GBytes *found = form == EXPORT_MSG && match->imported != 0 ? journal_found_msg(message) : NULL;

    if (found != NULL)
        return found;
    if (form == EXPORT_MSG)
        return match->msg != NULL ? g_bytes_ref(match->msg)
                                  : to_bytes(mailscribe_convert(mail, MAILSCRIBE_FORMAT_MSG, NULL,
                                                                warnings, error));
    if (has_only_msg) {
        g_ptr_array_add(warnings,
                        g_strdup("the record has no exact original, so its .msg is converted"));
        mail =
            to_bytes(mailscribe_convert(match->msg, MAILSCRIBE_FORMAT_MIME, NULL, warnings, error));
    }
    if (mail == NULL || form == EXPORT_EML)
        return g_steal_pointer(&mail);
    if (form == EXPORT_MBOX)
        return as_mbox_entry(mail, match);
    return form == EXPORT_MAILDIR ? as_delivered(mail, match, warnings, error)
                                  : as_page(mail, warnings, error);
}
