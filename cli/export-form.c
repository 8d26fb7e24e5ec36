/* See export-form.h. */
#include "export-form.h"

#include <mailscribe.h>
#include <string.h>
#include <time.h>

#include "mailbox/mbox.h"

/* Takes over `output`, which may be NULL. The caller owns the result. */
static GBytes *to_bytes(MailscribeOutput *output)
{
    g_autoptr(MailscribeOutput) owned = output;

    return owned != NULL ? mailscribe_output_bytes(owned) : NULL;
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
    size_t kept = 0;

    if (gmtime_r(&received, &utc) != NULL)
        strftime(date, sizeof date, "%a %b %e %T %Y", &utc);
    g_string_printf(entry, "From %s %s\n", g_strdelimit(sender, " ", '_'), date);
    mbox_append_quoted(entry, wire_form, MBOX_QUOTING_RD);
    for (size_t i = 0; i < entry->len; i++) {
        if (entry->str[i] != '\r' || entry->str[i + 1] != '\n')
            entry->str[kept++] = entry->str[i];
    }
    g_string_truncate(entry, kept);
    g_string_append(entry, entry->str[kept - 1] == '\n' ? "\n" : "\n\n");
    return g_string_free_to_bytes(entry);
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
    return mail != NULL && form == EXPORT_MBOX ? as_mbox_entry(mail, match)
                                               : g_steal_pointer(&mail);
}
