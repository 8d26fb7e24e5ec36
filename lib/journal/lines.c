/* Writes the Envelope-Part. No value can add a line to it, or a field to a line. */
#include "journal/write.h"

#include <string.h>

#include "address/address.h"
#include "util/text.h"

/* An address with one of these is quoted, or a reader would take it for several fields. */
#define SEPARATORS " ,\""

enum {
    MAX_LABEL = 255
};

static void append_quoted(GString *out, const char *text, size_t length)
{
    const bool was_quoted = length >= 2 && text[0] == '"' && text[length - 1] == '"';
    const char *end = text + length - was_quoted;

    g_string_append_c(out, '"');
    for (text += was_quoted; text < end; text++) {
        text += was_quoted && *text == '\\' && text + 1 < end;
        /* Colons are escaped so that a simple parser cannot find "Expanded:" in an address. */
        if (strchr("\"\\:", *text) != NULL)
            g_string_append_c(out, '\\');
        g_string_append_c(out, *text);
    }
    g_string_append_c(out, '"');
}

static void append_address(GString *out, const char *address)
{
    g_autofree char *line = text_one_line(address != NULL ? address : "");

    if (strpbrk(line, SEPARATORS) == NULL) {
        g_string_append(out, *line != '\0' ? line : "<>");
        return;
    }
    const char *at = strrchr(line, '@');
    const char *domain = at != NULL && strpbrk(at, SEPARATORS) == NULL ? at : "";

    append_quoted(out, line, strlen(line) - strlen(domain));
    g_string_append(out, domain);
}

static void append_address_line(GString *out, const char *name, const char *address)
{
    g_string_append_printf(out, "%s: ", name);
    append_address(out, address);
    g_string_append_c(out, '\n');
}

static void append_senders(GString *out, const JournalSummary *summary, const char *sender)
{
    const MimeAddress *from = journal_author(summary);
    const char *author = from != NULL ? from->address : NULL;

    if (sender == NULL || *sender == '\0')
        sender = author;
    append_address_line(out, "Sender", sender);
    if (author != NULL && !address_equal(author, sender))
        append_address_line(out, "On-Behalf-Of", author);
}

static void append_label(GString *out, const char *label)
{
    g_autofree char *line = text_one_line(label != NULL ? label : "");

    if (g_utf8_strlen(line, -1) > MAX_LABEL)
        *g_utf8_offset_to_pointer(line, MAX_LABEL) = '\0';
    if (*line != '\0')
        g_string_append_printf(out, "Label: %s\n", line);
}

/* Takes over `text`, and returns whether it was new. */
static bool add_once(GTree *set, char *text)
{
    const gint before = g_tree_nnodes(set);

    g_tree_insert(set, text, set);
    return g_tree_nnodes(set) > before;
}

static void add_named(GTree *types, const GPtrArray *addresses, const char *type)
{
    for (guint i = 0; i < addresses->len; i++) {
        const MimeAddress *named = addresses->pdata[i];

        g_tree_insert(types, address_key(named->address), (gpointer)type);
    }
}

static bool are_mailboxes(const GPtrArray *addresses)
{
    for (guint i = 0; i < addresses->len; i++) {
        const MimeAddress *named = addresses->pdata[i];

        if (!address_is_valid(named->address))
            return false;
    }
    return true;
}

/* What To or Cc has in place of a mailbox may stand for any recipient, so nobody is then Bcc. */
static bool knows_bcc(const JournalSummary *summary, const MailscribeEnvelope *envelope)
{
    return envelope->sender_is_local && envelope->forwarder == NULL && summary->parsed &&
           !summary->is_resent && are_mailboxes(summary->to) && are_mailboxes(summary->cc);
}

/* The recipient, or as the forwarder's if nothing else has redirected it. Borrowed. */
static MailscribeRecipient with_forwarder(const MailscribeRecipient *recipient, char *forwarder)
{
    if (recipient->redirection != MAILSCRIBE_REDIRECTION_NONE && recipient->original != NULL)
        return *recipient;
    return (MailscribeRecipient){recipient->address, MAILSCRIBE_REDIRECTION_FORWARDED, forwarder,
                                 recipient->type};
}

static void append_recipient(GString *out, const char *type, const MailscribeRecipient *recipient)
{
    g_string_append_printf(out, "%s: ", type);
    append_address(out, recipient->address);
    if (recipient->original != NULL) {
        g_string_append(out, recipient->redirection == MAILSCRIBE_REDIRECTION_EXPANDED
                                 ? ", Expanded: "
                                 : ", Forwarded: ");
        append_address(out, recipient->original);
    }
    g_string_append_c(out, '\n');
}

static void append_recipients(GString *out, const JournalSummary *summary,
                              const MailscribeEnvelope *envelope, GStrv withheld, GPtrArray *bcc)
{
    const bool others_are_blind = knows_bcc(summary, envelope);
    g_autoptr(GTree) types = address_tree_new(NULL);
    g_autoptr(GTree) written = address_tree_new(NULL);
    g_autoptr(GTree) blind = address_tree_new(NULL);
    g_autoptr(GTree) hidden = address_tree_new(NULL);

    for (; withheld != NULL && *withheld != NULL; withheld++)
        add_once(hidden, g_strdup(*withheld));
    /* The headers of forwarded mail tell of its first journey, not of this one. */
    if (envelope->forwarder == NULL) {
        add_named(types, summary->cc, "Cc");
        add_named(types, summary->to, "To");
    }
    for (guint i = 0; i < envelope->recipients->len; i++) {
        const MailscribeRecipient recipient =
            with_forwarder(envelope->recipients->pdata[i], envelope->forwarder);
        g_autofree char *key =
            address_key(recipient.original != NULL ? recipient.original : recipient.address);
        const char *type = g_tree_lookup(types, key);
        const size_t start = out->len;

        if (type == NULL && recipient.address != NULL && g_tree_lookup(hidden, recipient.address))
            continue;
        if (recipient.type != NULL)
            type = recipient.type;
        else if (type == NULL)
            type = others_are_blind ? "Bcc" : "Recipient";
        if (strcmp(type, "Bcc") == 0 && recipient.address != NULL &&
            add_once(blind, address_key(recipient.address)))
            g_ptr_array_add(bcc, recipient.address);
        append_recipient(out, type, &recipient);
        if (!add_once(written, g_strdup(out->str + start)))
            g_string_truncate(out, start);
    }
}

static void append_time(GString *out, const char *name, int64_t unix_time)
{
    g_autoptr(GDateTime) time = g_date_time_new_from_unix_utc(unix_time);

    if (time == NULL)
        return;
    g_string_append_printf(out, "%s: %04d-%02d-%02dT%02d:%02d:%02dZ\n", name,
                           g_date_time_get_year(time), g_date_time_get_month(time),
                           g_date_time_get_day_of_month(time), g_date_time_get_hour(time),
                           g_date_time_get_minute(time), g_date_time_get_second(time));
}

char *journal_lines(const JournalSummary *summary, const MailscribeEnvelope *envelope,
                    const MailscribeRecordOptions *options, GPtrArray *bcc)
{
    GString *out = g_string_new(NULL);

    append_senders(out, summary, envelope->sender);
    g_string_append_printf(out, "Subject: %s\nMessage-Id: %s\n", summary->subject,
                           summary->message_id);
    append_label(out, options->label);
    if (address_is_mailbox(envelope->login))
        append_address_line(out, "Mailbox", envelope->login);
    append_recipients(out, summary, envelope, options->withheld, bcc);
    if (summary->has_date)
        append_time(out, "SentUtc", summary->date);
    append_time(out, "ReceivedUtc", envelope->received);
    return g_string_free(out, FALSE);
}
