/* See read.h. */
#include "journal/read.h"

#include <mailscribe/journal.h>
#include <stddef.h>
#include <string.h>

#include "cfb/cfb.h"
#include "import/import.h"
#include "journal/format.h"
#include "journal/smtp-safe.h"
#include "mime/header.h"
#include "msg/msg.h"
#include "util/base64.h"
#include "util/checksum.h"
#include "util/guard.h"
#include "util/report.h"
#include "util/text.h"
#include "util/utc.h"

enum {
    /* Three in a record of ours; a gateway may add a footer or two. */
    MAX_PARTS = 8
};

static void recipient_free(gpointer data)
{
    MailscribeRecipientLine *recipient = data;

    g_free(recipient->type);
    g_free(recipient->address);
    g_free(recipient->redirection);
    g_free(recipient->original);
    g_free(recipient);
}

GPtrArray *journal_recipients_new(void)
{
    return g_ptr_array_new_with_free_func(recipient_free);
}

void journal_record_free(JournalRecord *record)
{
    if (record == NULL)
        return;
    char *texts[] = {record->sender,         record->on_behalf_of, record->subject,
                     record->message_id,     record->label,        record->mailbox,
                     record->sent,           record->received,     record->queue_id,
                     record->client_address, record->host,         record->sha256,
                     record->fallback,       record->login,        record->envelope_source};

    for (size_t i = 0; i < G_N_ELEMENTS(texts); i++)
        g_free(texts[i]);
    g_strfreev(record->sender_names);
    g_strfreev(record->recipient_names);
    g_ptr_array_unref(record->recipients);
    g_bytes_unref(record->envelope_text);
    g_bytes_unref(record->rfc822);
    g_bytes_unref(record->msg);
    g_bytes_unref(record->found_part);
    g_free(record);
}

/* What follows `name` and a colon at the start of `text`, borrowed, or NULL. */
static const char *value_after(const char *text, const char *name)
{
    if (!text_has_prefix(text, name) || text[strlen(name)] != ':')
        return NULL;
    text += strlen(name) + 1;
    return text + strspn(text, " \t");
}

/* Skips a quoted local part, whose commas separate nothing. Borrowed. */
static const char *after_quoted(const char *address)
{
    if (*address != '"')
        return address;
    for (address++; *address != '\0' && *address != '"'; address++)
        address += *address == '\\' && address[1] != '\0';
    return address;
}

static void add_recipient(JournalRecord *record, const char *type, const char *value)
{
    static const char *const redirections[] = {"Expanded", "Forwarded"};
    MailscribeRecipientLine *recipient = g_new0(MailscribeRecipientLine, 1);

    recipient->type = g_strdup(type);
    g_ptr_array_add(record->recipients, recipient);
    /* A directory name may have commas of its own. */
    for (const char *comma = after_quoted(value); (comma = strchr(comma, ',')) != NULL; comma++) {
        for (size_t i = 0; i < G_N_ELEMENTS(redirections); i++) {
            const char *original = value_after(comma + 1 + strspn(comma + 1, " "), redirections[i]);

            if (original != NULL) {
                recipient->address = g_strndup(value, (size_t)(comma - value));
                recipient->redirection = g_strdup(redirections[i]);
                recipient->original = g_strdup(original);
                return;
            }
        }
    }
    recipient->address = g_strdup(value);
}

/* The first of a repeated line counts, and an unknown one is passed over. */
static void read_line(JournalRecord *record, const char *line)
{
    static const char *const types[] = {"To", "Cc", "Bcc", "Recipient"};
    const struct {
        const char *name;
        char **field;
    } fields[] = {
        {"Sender", &record->sender},        {"On-Behalf-Of", &record->on_behalf_of},
        {"Subject", &record->subject},      {"Message-ID", &record->message_id},
        {"Label", &record->label},          {"Mailbox", &record->mailbox},
        {"SentUtc", &record->sent},         {"Sent", &record->sent},
        {"ReceivedUtc", &record->received}, {"Received", &record->received},
    };

    /* Exchange has further lines, all in this form. */
    const size_t name = strspn(line, G_CSET_A_2_Z G_CSET_a_2_z "-");

    record->has_more |= *line != '\0' && line[name] != ':';
    for (size_t i = 0; i < G_N_ELEMENTS(fields); i++) {
        if (*fields[i].field == NULL)
            *fields[i].field = g_strdup(value_after(line, fields[i].name));
    }
    for (size_t i = 0; i < G_N_ELEMENTS(types); i++) {
        const char *value = value_after(line, types[i]);

        if (value != NULL)
            add_recipient(record, types[i], value);
    }
}

static void read_envelope(JournalRecord *record, const MimePart *part)
{
    g_autofree char *text = mime_part_text(part);
    char *state = NULL;

    record->envelope_text = g_bytes_new(text, strlen(text));
    for (char *line = strtok_r(text, "\r\n", &state); line != NULL;
         line = strtok_r(NULL, "\r\n", &state))
        read_line(record, g_strchomp(line));
}

/* The Envelope-Part may be nested: Outlook-based archives add an HTML alternative to it. */
static void find_envelope(JournalRecord *record, GBytes *first_part)
{
    g_autoptr(MimePart) tree = mime_scan(first_part, NULL);
    const MimePart *part = tree;

    while (part != NULL && part->kind == MIME_PART_MULTIPART)
        part = part->children->pdata[0];
    if (part != NULL && strcmp(part->type, "text/plain") == 0)
        read_envelope(record, part);
}

static bool is_found_part(const JournalRecord *record, const MimePart *part)
{
    g_autofree char *mark =
        record->imported != 0
            ? mime_header_parameter(part, "Content-Disposition", JOURNAL_FOUND_PARAMETER)
            : NULL;

    return mark != NULL;
}

/* Sets `is_copy` if the mail that it finds was re-encoded. False if the part is of no use. */
static bool find_original(JournalRecord *record, GBytes *later_part, bool *is_copy)
{
    g_autoptr(MimePart) part = mime_scan_headers(later_part, NULL);

    if (part != NULL && record->found_part == NULL && is_found_part(record, part)) {
        record->found_part = g_bytes_ref(later_part);
        return true;
    }
    g_autoptr(GBytes) content = part != NULL ? mime_part_decode(part) : NULL;

    if (content == NULL)
        return false;
    if (text_equal(part->type, "message/rfc822") || text_equal(part->type, "message/global")) {
        if (record->rfc822 != NULL)
            return false;
        g_autofree char *copy =
            mime_header_parameter(part, "Content-Disposition", JOURNAL_COPY_PARAMETER);

        record->rfc822 = g_steal_pointer(&content);
        *is_copy = copy != NULL;
    } else if (record->msg == NULL && (text_equal(part->type, "application/vnd.ms-outlook") ||
                                       cfb_has_signature(content))) {
        record->msg = g_steal_pointer(&content);
    }
    return content == NULL;
}

/* The top-level parts, found without looking into them. */
typedef struct {
    GPtrArray *parts; /* of GBytes, each with its headers */
    const char *epilogue;
    size_t epilogue_size;
    bool closed;
} TopParts;

/* What follows the boundary line at `line`, or NULL if it is none. */
static const char *after_delimiter(const char *line, const char *end, const char *boundary,
                                   bool *closing)
{
    const size_t length = strlen(boundary);

    if ((size_t)(end - line) < length + 2 || line[1] != '-' ||
        strncmp(line + 2, boundary, length) != 0)
        return NULL;
    const char *at = line + 2 + length;
    const bool hyphens = end - at >= 2 && at[0] == '-' && at[1] == '-';

    for (at += hyphens ? 2 : 0; at < end && *at != '\n'; at++) {
        if (!g_ascii_isspace(*at))
            return NULL;
    }
    *closing = hyphens;
    return at < end ? at + 1 : end;
}

static void add_part(TopParts *top, const MimePart *mail, const char *start, const char *end)
{
    const char *data = g_bytes_get_data(mail->source, NULL);

    if (start != NULL && top->parts->len < MAX_PARTS) {
        g_ptr_array_add(top->parts, g_bytes_new_from_bytes(mail->source, (size_t)(start - data),
                                                           (size_t)(MAX(start, end) - start)));
    }
}

static void split_parts(TopParts *top, const MimePart *mail)
{
    const char *data = g_bytes_get_data(mail->source, NULL);
    const char *end = data + mail->end;
    const char *start = NULL;

    /* The headers precede the body, so two bytes before any of it can be read. */
    for (const char *at = data + mail->body;
         !top->closed && (at = memchr(at, '-', (size_t)(end - at))) != NULL;) {
        const char *next =
            at[-1] == '\n' ? after_delimiter(at, end, mail->boundary, &top->closed) : NULL;

        if (next != NULL) {
            add_part(top, mail, start, at - (at[-2] == '\r' ? 2 : 1));
            start = next;
        }
        at = next != NULL ? next : at + 1;
    }
    if (top->closed) {
        top->epilogue = start;
        top->epilogue_size = (size_t)(end - start);
    } else {
        add_part(top, mail, start, end);
    }
}

/* NULL if there are none. zlib finds the end of the list, so a footer after it does no harm. */
static GBytes *read_repairs(const TopParts *top)
{
    const size_t length = strlen(JOURNAL_REPAIRS_LINE);
    const char *mark = top->closed
                           ? memmem(top->epilogue, top->epilogue_size, JOURNAL_REPAIRS_LINE, length)
                           : NULL;

    return mark != NULL ? base64_decode(mark + length, top->epilogue_size - length -
                                                           (size_t)(mark - top->epilogue))
                        : NULL;
}

static void restore_rfc822(JournalRecord *record, const MimePart *mail, const TopParts *top,
                           GPtrArray *warnings)
{
    g_autofree char *newline = mime_header_value(mail, JOURNAL_NEWLINE_HEADER);
    g_autoptr(GBytes) repairs = read_repairs(top);
    const SmtpRepairs key = {text_equal(newline, JOURNAL_NEWLINE_LF), repairs};
    GBytes *restored = smtp_safe_decode(record->rfc822, &key);

    if (restored == NULL) {
        report_warning(warnings, "the record's list of repairs does not fit its message/rfc822");
        return;
    }
    g_bytes_unref(record->rfc822);
    record->rfc822 = restored;
}

/* The value of a field in the epilogue, still folded, or NULL. The caller frees the result. */
static char *epilogue_value(const TopParts *top, const char *name)
{
    g_autofree char *mark = g_strconcat(name, ":", NULL);
    const char *start =
        top->closed ? memmem(top->epilogue, top->epilogue_size, mark, strlen(mark)) : NULL;

    if (start == NULL)
        return NULL;
    const char *end = top->epilogue + top->epilogue_size;
    const char *at = start += strlen(mark);

    while (at < end && (at[-1] != '\n' || *at == ' ' || *at == '\t'))
        at++;
    return g_strndup(start, (size_t)(at - start));
}

/* NULL if the record has no such field. The caller owns the result. */
static GStrv read_names(const MimePart *mail, const TopParts *top, const char *field)
{
    g_autofree char *list = mime_header_value(mail, field);

    if (list == NULL)
        list = epilogue_value(top, field);
    if (list == NULL)
        return NULL;
    char *end = list;

    for (const char *c = list; *c != '\0'; c++) {
        if (!g_ascii_isspace(*c))
            *end++ = *c;
    }
    *end = '\0';
    GStrv names = g_strsplit(list, ",", 0);

    for (char **name = names; *name != NULL; name++) {
        g_autofree char *encoded = *name;
        g_autofree char *decoded = g_uri_unescape_string(encoded, NULL);

        *name = text_one_line(decoded != NULL ? decoded : encoded);
    }
    return names;
}

static void read_import(JournalRecord *record, const MimePart *mail, GPtrArray *warnings)
{
    g_autofree char *time = mime_header_value(mail, JOURNAL_IMPORTED_HEADER);

    record->envelope_source = mime_header_value(mail, JOURNAL_SOURCE_HEADER);
    if (!utc_parse(time, &record->imported))
        report_warning(warnings, "the record does not say when it was imported");
}

static void read_own_headers(JournalRecord *record, const MimePart *mail, const TopParts *top,
                             GPtrArray *warnings)
{
    g_autofree char *version = mime_header_value(mail, JOURNAL_VERSION_HEADER);
    g_auto(GStrv) login = NULL;

    if (text_equal(version, JOURNAL_VERSION_IMPORTED))
        read_import(record, mail, warnings);
    if (text_equal(version, JOURNAL_VERSION_WITH_NAMES) ||
        text_equal(version, JOURNAL_VERSION_IMPORTED)) {
        login = read_names(mail, top, JOURNAL_LOGIN_HEADER);
        record->sender_names = read_names(mail, top, JOURNAL_SENDER_NAMES_HEADER);
        record->recipient_names = read_names(mail, top, JOURNAL_RECIPIENT_NAMES_HEADER);
    } else if (version != NULL && strcmp(version, JOURNAL_VERSION) != 0) {
        report_warning(warnings, "the record is of version %s, which we do not know", version);
    }
    record->login = g_strdup(login != NULL ? login[0] : record->mailbox);
    record->queue_id = mime_header_value(mail, JOURNAL_QUEUE_ID_HEADER);
    record->client_address = mime_header_value(mail, JOURNAL_CLIENT_HEADER);
    record->host = mime_header_value(mail, JOURNAL_HOST_HEADER);
    record->sha256 = mime_header_value(mail, JOURNAL_DIGEST_HEADER);
    record->fallback = mime_header_value(mail, MAILSCRIBE_FALLBACK_HEADER);
}

JournalRecord *journal_read_if(const MimePart *mail, JournalTest needs_original,
                               const void *context, GPtrArray *warnings)
{
    if (mail->boundary == NULL)
        return NULL;
    const bool marked = mime_header_find(mail, JOURNAL_MARKER_HEADER) != NULL ||
                        mime_header_find(mail, JOURNAL_VERSION_HEADER) != NULL;
    g_autoptr(GPtrArray) parts = g_ptr_array_new_with_free_func((GDestroyNotify)g_bytes_unref);
    g_autoptr(JournalRecord) record = g_new0(JournalRecord, 1);
    TopParts top = {.parts = parts};

    record->recipients = journal_recipients_new();
    split_parts(&top, mail);
    if (parts->len > 0)
        find_envelope(record, parts->pdata[0]);
    /* The Envelope-Part decides, since anyone can write the marker and some servers strip it. */
    if (record->sender == NULL ||
        (!marked && (record->message_id == NULL || record->recipients->len == 0)))
        return NULL;
    read_own_headers(record, mail, &top, warnings);
    const bool reads_original =
        !marked || needs_original == NULL || needs_original(record, context);
    bool is_copy = false;

    for (guint i = 1; reads_original && i < parts->len; i++)
        record->has_more |= !find_original(record, parts->pdata[i], &is_copy);
    if (is_copy && record->msg != NULL)
        g_clear_pointer(&record->rfc822, g_bytes_unref);
    if (!marked && record->rfc822 == NULL && record->msg == NULL)
        return NULL;
    if (!top.closed)
        report_warning(warnings, "the record is cut short");
    if (record->sha256 != NULL && record->rfc822 != NULL)
        restore_rfc822(record, mail, &top, warnings);
    return g_steal_pointer(&record);
}

JournalRecord *journal_read(const MimePart *mail, GPtrArray *warnings)
{
    return journal_read_if(mail, NULL, NULL, warnings);
}

GBytes *journal_found_msg(GBytes *record)
{
    g_autoptr(MimePart) mail = mime_scan_headers(record, NULL);
    const bool is_imported =
        mail != NULL && mime_header_find(mail, JOURNAL_IMPORTED_HEADER) != NULL;
    g_autoptr(JournalRecord) read = is_imported ? journal_read(mail, NULL) : NULL;
    g_autoptr(MimePart) part =
        read != NULL && read->found_part != NULL ? mime_scan_headers(read->found_part, NULL) : NULL;
    g_autoptr(GBytes) file = part != NULL ? mime_part_decode(part) : NULL;

    return file != NULL && msg_has_signature(file) ? g_steal_pointer(&file) : NULL;
}

/* The exact mail inside a record or a .msg, checked against its stored SHA-256. */

/* Takes over `mail`, which may be NULL, and returns it if it is what the record says. */
static Rope *verified(Rope *mail, const JournalRecord *record, const char *form, GError **error)
{
    uint8_t digest[SHA256_SIZE];

    if (mail == NULL || record->sha256 == NULL)
        return mail;
    checksum_sha256_rope(mail, digest);
    g_autofree char *digits = checksum_hex(digest, sizeof digest);

    if (text_equal(digits, record->sha256))
        return mail;
    rope_free(mail);
    report_error(error, MAILSCRIBE_ERROR_ALTERED,
                 "the record was altered: the mail in its %s does not match its SHA-256", form);
    return NULL;
}

static Rope *from_rfc822(const JournalRecord *record, GPtrArray *warnings, GError **error)
{
    if (record->sha256 == NULL)
        report_warning(warnings, "the record has no SHA-256, so its original cannot be checked");
    return verified(rope_of_bytes(record->rfc822), record, "message/rfc822", error);
}

static Rope *from_msg(const JournalRecord *record, GPtrArray *warnings, GError **error)
{
    return verified(import_original(record->msg, warnings, error), record, ".msg", error);
}

/* One intact original is enough; a damaged second one gives a warning. */
static Rope *from_both(const JournalRecord *record, GPtrArray *warnings, GError **error)
{
    g_autoptr(GError) msg_error = NULL;
    g_autoptr(GError) rfc822_error = NULL;
    g_autoptr(Rope) in_msg = from_msg(record, warnings, &msg_error);
    g_autoptr(Rope) in_rfc822 = from_rfc822(record, warnings, &rfc822_error);

    if (in_msg == NULL && in_rfc822 == NULL) {
        g_propagate_error(error, g_steal_pointer(&rfc822_error));
        return NULL;
    }
    const GError *fault = msg_error != NULL ? msg_error : rfc822_error;

    if (fault != NULL)
        report_warning(warnings, "only one of the record's two originals is sound: %s",
                       fault->message);
    return in_msg != NULL ? g_steal_pointer(&in_msg) : g_steal_pointer(&in_rfc822);
}

MailscribeOutput *mailscribe_original(GBytes *input, GPtrArray *warnings, GError **error)
{
    if (!GUARD(input != NULL, error))
        return NULL;
    if (msg_has_signature(input))
        return import_original(input, warnings, error);
    g_autoptr(MimePart) mail = mime_scan_headers(input, error);

    if (mail == NULL)
        return NULL;
    g_autoptr(JournalRecord) record = journal_read(mail, warnings);

    if (record == NULL || (record->rfc822 == NULL && record->msg == NULL)) {
        report_error(error, MAILSCRIBE_ERROR_NO_ORIGINAL, "%s",
                     record == NULL ? "the input is neither a journal record nor a .msg file"
                                    : "the journal record holds no original");
        return NULL;
    }
    if (record->rfc822 != NULL && record->msg != NULL)
        return from_both(record, warnings, error);
    return record->msg != NULL ? from_msg(record, warnings, error)
                               : from_rfc822(record, warnings, error);
}
