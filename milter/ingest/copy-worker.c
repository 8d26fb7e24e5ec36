/* What a worker does with a stored copy: it reads its delivery, or makes its record. See copy.h. */
#include <string.h>

#include "address/address.h"
#include "evidence/statement.h"
#include "ingest/copy.h"
#include "journal/format.h"
#include "journal/read.h"
#include "journal/write.h"
#include "mime/header.h"
#include "msg/msg.h"
#include "util/state.h"
#include "util/utc.h"

enum {
    /* 1980. A clock that was never set shows an earlier time. */
    EARLIEST_TIME = 315532800,
    /* A clock in the wrong zone is up to this much ahead. */
    MAX_LEAD_SECONDS = 24 * 3600,
    /* Mail servers give up on a mail after five days. */
    MAX_TRANSIT_SECONDS = 5 * 24 * 3600
};

/* The mail in a stored message. */

static const char *const author_headers[] = {"From", "Sender", NULL};
static const char *const shown_headers[] = {"To", "Cc", "Resent-To", "Resent-Cc", NULL};
static const char *const blind_headers[] = {"Bcc", "Resent-Bcc", NULL};
static const char *const sender_headers[] = {"Return-Path", "X-Envelope-From", NULL};
static const char *const mailbox_headers[] = {"Delivered-To", NULL};
static const char *const rcpt_headers[] = {"X-Original-To", "Envelope-To", "X-Envelope-To", NULL};

/* The value of the first of the headers that the mail has, or NULL. The caller frees it. */
static char *first_value(const MimePart *head, const char *const *names)
{
    char *value = NULL;

    for (; value == NULL && *names != NULL; names++)
        value = mime_header_value(head, *names);
    return value;
}

/* Lower headers of the same name tell of earlier journeys. The caller owns the array. */
static GPtrArray *topmost_mailboxes(const MimePart *head, const char *const *names)
{
    g_autofree char *value = first_value(head, names);
    g_auto(GStrv) items = g_strsplit(value != NULL ? value : "", ",", 0);
    GPtrArray *mailboxes = g_ptr_array_new_with_free_func(g_free);

    for (char **item = items; *item != NULL; item++) {
        g_autofree char *address = address_clean(*item);

        if (address_is_valid(address))
            g_ptr_array_add(mailboxes, g_steal_pointer(&address));
    }
    return mailboxes;
}

typedef struct {
    GBytes *saved;         /* the mail as it goes into the record */
    MimePart *head;        /* its headers */
    JournalRecord *report; /* that it came in, or NULL */
    MimePart *report_head;
    bool is_converted; /* from a .msg or winmail.dat that does not hold the mail's bytes */
    const char *doubt; /* why `report` is not believed; `saved` is then all of it */
    int64_t delivered; /* by a .msg, or 0 */
} Opened;

static void opened_clear(Opened *opened)
{
    g_bytes_unref(opened->saved);
    g_clear_pointer(&opened->head, mime_part_free);
    journal_record_free(opened->report);
    g_clear_pointer(&opened->report_head, mime_part_free);
}
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(Opened, opened_clear)

/* The caller owns the result. */
static GBytes *mail_of_file(Opened *opened, GBytes *file, GPtrArray *warnings, GError **error)
{
    g_autoptr(MapiMessage) message = msg_has_signature(file) ? msg_read(file, NULL, NULL) : NULL;
    g_autoptr(Rope) mail = message != NULL ? mailscribe_original(file, NULL, NULL) : NULL;

    if (message != NULL &&
        !mapi_get_time(message->props, PID_MESSAGE_DELIVERY_TIME, &opened->delivered))
        opened->delivered = 0;
    opened->is_converted = mail == NULL;
    if (mail == NULL)
        mail = mailscribe_convert(file, MAILSCRIBE_FORMAT_MIME, NULL, warnings, error);
    return mail != NULL ? rope_flatten(mail) : NULL;
}

static bool has_mail_headers(const MimePart *head)
{
    static const char *const names[] = {"From", "Date", "Message-ID", "Received", "Return-Path"};

    for (size_t i = 0; i < G_N_ELEMENTS(names); i++) {
        if (mime_header_find(head, names[i]) != NULL)
            return true;
    }
    return false;
}

static bool open_mail(Opened *opened, GBytes *content, GPtrArray *warnings, GError **error)
{
    const bool is_mime = mailscribe_detect(content) == MAILSCRIBE_FORMAT_MIME;

    opened->saved = is_mime ? g_bytes_ref(content) : mail_of_file(opened, content, warnings, error);
    if (opened->saved == NULL)
        return false;
    g_autoptr(GBytes) mail = mime_to_wire_form(opened->saved, NULL);

    opened->head = mime_scan_headers(mail, error);
    if (opened->head == NULL)
        return false;
    return !is_mime || has_mail_headers(opened->head) ||
           report_error(error, MAILSCRIBE_ERROR_FORMAT, "it is no mail");
}

/* The caller owns the result. */
static GBytes *original_of(const JournalRecord *report, GBytes *whole, GError **error)
{
    if (report->sha256 == NULL)
        return g_bytes_ref(report->rfc822 != NULL ? report->rfc822 : report->msg);
    g_autoptr(Rope) exact = mailscribe_original(whole, NULL, error);

    return exact != NULL ? rope_flatten(exact) : NULL;
}

/* The caller owns the array. */
static GPtrArray *delivered_to(const MimePart *head)
{
    GPtrArray *mailboxes = topmost_mailboxes(head, mailbox_headers);

    g_ptr_array_extend_and_steal(mailboxes, topmost_mailboxes(head, rcpt_headers));
    return mailboxes;
}

/* Every address in its lines. The caller owns the array. */
static GPtrArray *people_of(const JournalRecord *report)
{
    GPtrArray *people = g_ptr_array_new_with_free_func(g_free);

    g_ptr_array_add(people, address_clean(report->sender));
    for (guint i = 0; i < report->recipients->len; i++) {
        const MailscribeRecipientLine *line = report->recipients->pdata[i];

        g_ptr_array_add(people, address_clean(line->address));
        if (line->original != NULL)
            g_ptr_array_add(people, address_clean(line->original));
    }
    return people;
}

static bool was_delivered_to_a_party(const JournalRecord *report, const MimePart *head)
{
    g_autoptr(GPtrArray) mailboxes = delivered_to(head);
    g_autoptr(GPtrArray) people = people_of(report);

    for (guint i = 0; i < mailboxes->len; i++) {
        for (guint j = 0; j < people->len; j++) {
            if (address_equal(mailboxes->pdata[i], people->pdata[j]))
                return true;
        }
    }
    return false;
}

/* The time in a Received header's value, or 0. */
static int64_t time_of_stamp(const char *received)
{
    const char *date = received != NULL ? strrchr(received, ';') : NULL;
    int64_t time = 0;

    return date != NULL && mime_parse_date(date + 1, &time) ? time : 0;
}

/* The time that a report claims, or 0. */
static int64_t time_of_report(const JournalRecord *report, const MimePart *head)
{
    int64_t time = 0;

    return utc_parse(report->received, &time) || mime_header_date(head, "Date", &time) ? time : 0;
}

/*
 * Anybody can send a mail in the form of a report, and people forward real ones. Returns what
 * shows that no server made this one for a journal's mailbox, or NULL.
 */
static const char *find_doubt(const JournalRecord *report, const MimePart *head)
{
    g_autofree char *stamp = mime_header_value(head, "Received");
    const int64_t arrived = time_of_stamp(stamp);
    const int64_t claimed = time_of_report(report, head);

    if (report->has_more)
        return "it holds more than a report does";
    if (was_delivered_to_a_party(report, head))
        return "it was delivered to somebody whom it names";
    if (arrived != 0 && (claimed == 0 || ABS(arrived - claimed) > MAX_TRANSIT_SECONDS))
        return "its date is not when it arrived";
    return NULL;
}

/* A report that holds no original, or is in doubt, is taken for the mail itself. */
static bool open_message(Opened *opened, GBytes *content, GPtrArray *warnings, GError **error)
{
    if (!open_mail(opened, content, warnings, error))
        return false;
    g_autoptr(JournalRecord) report = journal_read(opened->head, warnings);

    if (report == NULL || (report->rfc822 == NULL && report->msg == NULL))
        return true;
    opened->doubt = find_doubt(report, opened->head);
    opened->report = g_steal_pointer(&report);
    if (opened->doubt != NULL)
        return true;
    g_autoptr(GBytes) original = original_of(opened->report, opened->head->source, error);

    opened->report_head = g_steal_pointer(&opened->head);
    g_clear_pointer(&opened->saved, g_bytes_unref);
    return original != NULL && open_mail(opened, original, warnings, error);
}

/* What a mail tells of itself. */

static void hash_text(Sha256 *hash, const char *text)
{
    text = text != NULL ? text : "";
    checksum_add(hash, text, strlen(text) + 1);
}

static void hash_addresses(Sha256 *hash, const MimePart *head, const char *const *names)
{
    for (; *names != NULL; names++) {
        g_autoptr(GPtrArray) addresses = mime_header_addresses(head, *names);

        for (guint i = 0; i < addresses->len; i++) {
            g_autofree char *key = address_key(((const MimeAddress *)addresses->pdata[i])->address);

            hash_text(hash, key);
        }
        hash_text(hash, NULL);
    }
}

/* Mailboxes differ in their line ends, their quoting of From lines, and empty lines at the end. */
static void hash_body(Sha256 *hash, const MimePart *head)
{
    const char *line = (const char *)g_bytes_get_data(head->source, NULL) + head->body;
    const char *end = line + (head->end - head->body);

    while (end > line && (end[-1] == '\n' || end[-1] == '\r'))
        end--;
    for (const char *stop; line < end; line = stop + 1) {
        const char *text = line;

        stop = memchr(line, '\n', (size_t)(end - line));
        stop = stop != NULL ? stop : end;
        while (text < stop && *text == '>')
            text++;
        if (stop - text < (ptrdiff_t)strlen("From ") || memcmp(text, "From ", strlen("From ")) != 0)
            text = line;
        checksum_add(hash, text, (size_t)(stop - text) - (stop > text && stop[-1] == '\r'));
        checksum_add(hash, "\n", 1);
    }
}

/* Registers and records' ids hold the result, so this must not change. A Message-ID alone would
 * not do: programs repeat them. */
static void identify(Copy *copy, const MimePart *head)
{
    static const char *const names[] = {"Message-ID", "Date", "Subject", "Resent-Message-ID",
                                        "Resent-Date"};
    Sha256 hash;

    checksum_begin(&hash);
    for (size_t i = 0; i < G_N_ELEMENTS(names); i++) {
        g_autofree char *value = mime_header_value(head, names[i]);

        /* Servers fold headers anew. */
        for (char *rest = value, *word; (word = strsep(&rest, " \t")) != NULL;)
            checksum_add(&hash, word, strlen(word));
        hash_text(&hash, NULL);
    }
    /* Such mail, as from a script, may be the same every day. */
    if (mime_header_find(head, "Message-ID") == NULL && mime_header_find(head, "Date") == NULL &&
        copy->dating >= DATED_BY_SERVER)
        hash_text(&hash, utc_text(copy->received).text);
    hash_addresses(&hash, head, author_headers);
    hash_addresses(&hash, head, shown_headers);
    hash_body(&hash, head);
    checksum_end(&hash, copy->identity);
}

/* Of several of the same weight the first counts. */
static void offer_time(Copy *copy, int64_t time, Dating dating)
{
    if (dating > copy->dating && time >= EARLIEST_TIME && time <= utc_now() + MAX_LEAD_SECONDS) {
        copy->received = time;
        copy->dating = dating;
    }
}

static void offer_date(Copy *copy, const MimePart *head, const char *name, Dating dating)
{
    int64_t time = 0;

    if (mime_header_date(head, name, &time))
        offer_time(copy, time, dating);
}

static bool is_by_any(const char *received, GStrv hosts)
{
    for (const char *by = received; (by = strstr(by, "by ")) != NULL; by++) {
        if (by > received && !g_ascii_isspace(by[-1]))
            continue;
        g_autofree char *host = g_strndup(by + strlen("by "), strcspn(by + strlen("by "), " \t;"));

        for (GStrv name = hosts; name != NULL && *name != NULL; name++) {
            if (text_equal(host, *name))
                return true;
        }
    }
    return false;
}

/* The topmost is the last server's. The sender can write only below it. */
static void read_received(Copy *copy, const MimePart *head, GStrv hosts)
{
    for (guint i = 0; i < head->headers->len; i++) {
        const MimeHeader *header = &g_array_index(head->headers, MimeHeader, i);

        if (!mime_header_is(head, header, "Received"))
            continue;
        g_autofree char *value = mime_header_unfold(head, header);
        const bool is_ours = copy->passed_host == 0 && is_by_any(value, hosts);
        const int64_t time = is_ours || copy->dating < DATED_BY_SERVER ? time_of_stamp(value) : 0;

        offer_time(copy, time, DATED_BY_SERVER);
        if (is_ours && time <= utc_now() + MAX_LEAD_SECONDS)
            copy->passed_host = time;
    }
}

static void find_time(Copy *copy, const Opened *opened, int64_t filed, GStrv hosts)
{
    if (opened->report_head != NULL) {
        g_autofree char *stamp = mime_header_value(opened->report_head, "Received");

        offer_time(copy, time_of_report(opened->report, opened->report_head), DATED_BY_REPORT);
        offer_time(copy, time_of_stamp(stamp), DATED_BY_REPORT);
    }
    read_received(copy, opened->head, hosts);
    offer_date(copy, opened->head, "Delivery-Date", DATED_BY_SERVER);
    offer_time(copy, opened->delivered, DATED_BY_SERVER);
    offer_date(copy, opened->head, "Resent-Date", DATED_BY_SENDER);
    offer_date(copy, opened->head, "Date", DATED_BY_SENDER);
    offer_time(copy, filed, DATED_BY_FILE);
}

static void read_delivery(Copy *copy, const MimePart *head)
{
    g_autofree char *path = first_value(head, sender_headers);
    g_autoptr(GPtrArray) mailboxes = topmost_mailboxes(head, mailbox_headers);
    g_autoptr(GPtrArray) given = topmost_mailboxes(head, rcpt_headers);

    if (path != NULL) {
        copy->sender = address_clean(path);
        copy->sender_basis = BASIS_DELIVERY;
    }
    if (mailboxes->len == 1 && given->len == 1 &&
        !address_equal(mailboxes->pdata[0], given->pdata[0])) {
        const MailscribeRecipient recipient = {.address = mailboxes->pdata[0],
                                               .redirection = MAILSCRIBE_REDIRECTION_EXPANDED,
                                               .original = given->pdata[0]};

        party_array_add(copy->parties, &recipient, BASIS_DELIVERY);
        return;
    }
    g_ptr_array_extend_and_steal(mailboxes, g_steal_pointer(&given));
    for (guint i = 0; i < mailboxes->len; i++)
        party_array_add(copy->parties, &(MailscribeRecipient){.address = mailboxes->pdata[i]},
                        BASIS_DELIVERY);
}

static void add_header_parties(Copy *copy, const MimePart *head, const char *const *names,
                               Basis basis)
{
    for (; *names != NULL; names++) {
        g_autoptr(GPtrArray) addresses = mime_header_addresses(head, *names);

        for (guint i = 0; i < addresses->len; i++) {
            const MailscribeRecipient recipient = {
                .address = ((const MimeAddress *)addresses->pdata[i])->address,
                .type = basis == BASIS_BCC ? "Bcc" : NULL};

            if (!text_is_blank(recipient.address))
                party_array_add(copy->parties, &recipient, basis);
        }
    }
}

static void read_headers(Copy *copy, const MimePart *head)
{
    g_autoptr(GPtrArray) authors = mime_header_addresses(head, "Sender");

    g_ptr_array_extend_and_steal(authors, mime_header_addresses(head, "From"));
    read_delivery(copy, head);
    if (copy->sender == NULL && authors->len > 0)
        copy->sender = g_strdup(((const MimeAddress *)authors->pdata[0])->address);
    add_header_parties(copy, head, shown_headers, BASIS_HEADER);
    add_header_parties(copy, head, blind_headers, BASIS_BCC);
}

/* A directory name, [EX:...], stays as it is written. The caller frees the result. */
static char *report_address(const char *text)
{
    return text == NULL || *text == '[' ? g_strdup(text) : address_clean(text);
}

static void read_report(Copy *copy, const JournalRecord *report)
{
    /* An import's guess does not become a fact by being imported again. */
    const bool is_guess =
        report->imported != 0 && !text_equal(report->envelope_source, JOURNAL_SOURCE_REPORT);

    copy->sender = report_address(report->sender);
    copy->sender_basis = is_guess ? BASIS_HEADER : BASIS_REPORT;
    copy->login = report_address(report->mailbox);
    if (copy->login == NULL)
        copy->login = g_strdup(report->login);
    copy->sender_names = g_strdupv(report->sender_names);
    copy->recipient_names = g_strdupv(report->recipient_names);
    for (guint i = 0; i < report->recipients->len; i++) {
        const MailscribeRecipientLine *line = report->recipients->pdata[i];
        g_autofree char *address = report_address(line->address);
        g_autofree char *original = report_address(line->original);
        MailscribeRecipient recipient = {
            .address = address, .original = original, .type = copy_line_type(line->type)};

        if (original != NULL)
            recipient.redirection = text_equal(line->redirection, "Expanded")
                                        ? MAILSCRIBE_REDIRECTION_EXPANDED
                                        : MAILSCRIBE_REDIRECTION_FORWARDED;
        party_array_add(copy->parties, &recipient, is_guess ? BASIS_BCC : BASIS_REPORT);
    }
}

/* Holds and searches then cover them, though no line says that they got the mail. */
static void add_recipient_names(Copy *copy, const GPtrArray *addresses)
{
    g_autoptr(GStrvBuilder) names = g_strv_builder_new();

    if (copy->recipient_names != NULL)
        g_strv_builder_addv(names, (const char **)copy->recipient_names);
    for (guint i = 0; i < addresses->len; i++) {
        if (address_is_valid(addresses->pdata[i]))
            g_strv_builder_add(names, addresses->pdata[i]);
    }
    g_strfreev(copy->recipient_names);
    copy->recipient_names = g_strv_builder_end(names);
}

static void read_envelope(Copy *copy, const Opened *opened)
{
    const bool is_believed = opened->report_head != NULL;

    if (is_believed)
        read_report(copy, opened->report);
    else
        read_headers(copy, opened->head);
    if (opened->report == NULL)
        return;
    g_autoptr(GPtrArray) others =
        is_believed ? delivered_to(opened->report_head) : people_of(opened->report);

    add_recipient_names(copy, others);
}

static bool was_sent(GBytes *content)
{
    g_autoptr(MimePart) head = mime_scan_headers(content, NULL);

    return head != NULL && mime_header_find(head, "Received") != NULL;
}

/* Anybody can send a mail that looks like one, so such a mail must have our signature. */
static bool read_statement(Copy *copy, GBytes *content, GBytes *keys, bool in_archive)
{
    bool stamped = false;

    if (!mailscribe_is_note(content))
        return false;
    g_autoptr(GBytes) text =
        statement_is_bare(content) ? g_bytes_ref(content) : statement_mail_read(content, &stamped);
    g_autoptr(Statement) statement = text != NULL ? statement_parse(text, NULL) : NULL;

    if (statement == NULL)
        return false;
    if (!in_archive && was_sent(content)) {
        g_autoptr(GPtrArray) keyring = keyring_parse(keys, NULL);

        if (keyring == NULL || statement_check(statement, keyring) != STATEMENT_TRUSTED)
            return false;
    }
    g_autoptr(GStrvBuilder) ids = g_strv_builder_new();

    for (guint i = 0; i < statement->records->len; i++) {
        const char *id = g_array_index(statement->records, ListedRecord, i).message_id;

        if (!g_str_has_prefix(id, "<" JOURNAL_IMPORT_ID_PREFIX))
            continue;
        g_autofree char *own_part = g_strndup(id + 1, strcspn(id + 1, "@"));

        g_strv_builder_add(ids, own_part);
    }
    copy->kind = statement->kind == STATEMENT_MANIFEST ? COPY_MANIFEST : COPY_NOTICE;
    copy->listed = g_strv_builder_end(ids);
    return true;
}

/* An altered record must not get a fresh signature. */
static bool check_record(Copy *copy, GBytes *record, GBytes *keys, bool in_archive, GError **error)
{
    g_auto(SignedMail) mail = dkim_read(record);
    g_autoptr(GPtrArray) keyring = keyring_parse(keys, error);

    if (keyring == NULL)
        return false;
    const PublicKey *key = mail.state != DKIM_ABSENT ? keyring_find(keyring, mail.key_id) : NULL;

    if ((mail.state != DKIM_ABSENT && mail.state != DKIM_BODY_INTACT) ||
        (key != NULL && !key_verify(key, mail.header_hash, SHA256_SIZE, mail.signature)))
        return report_error(error, MAILSCRIBE_ERROR_ALTERED,
                            "it is a record that was altered after it was signed");
    if (key != NULL || in_archive)
        copy->kind = COPY_OWN_RECORD;
    return true;
}

static bool examine(Cursor *request, GByteArray *result, GError **error)
{
    g_autofree char *verifiers = encoding_get_text(request);
    g_autoptr(GBytes) keys = g_bytes_new_static(verifiers, strlen(verifiers));
    g_auto(GStrv) hosts = encoding_get_texts(request);
    const int64_t filed = (int64_t)cursor_u64(request);
    const bool in_archive = cursor_u8(request) != 0;
    g_autoptr(GBytes) content = cursor_bytes(request, cursor_left(request));
    g_autoptr(Copy) copy = copy_new();
    g_auto(Opened) opened = {0};

    if (!read_statement(copy, content, keys, in_archive)) {
        if (!open_message(&opened, content, NULL, error))
            return false;
        if (opened.report != NULL && opened.report->sha256 != NULL &&
            !check_record(copy, content, keys, in_archive, error))
            return false;
        find_time(copy, &opened, filed, hosts);
        identify(copy, opened.head);
        read_envelope(copy, &opened);
    }
    copy_pack(result, copy);
    return true;
}

/* The record. */

/*
 * What the record would lose of `content`, or NULL. A report need not repeat the mail in it. The
 * caller owns the result.
 */
static GBytes *found_as(const Opened *opened, GBytes *content)
{
    if (opened->report_head == NULL)
        return opened->is_converted ? g_bytes_ref(content) : NULL;
    size_t size;
    size_t mail_size;
    const char *report = g_bytes_get_data(content, &size);
    const char *mail = g_bytes_get_data(opened->saved, &mail_size);
    const char *place = memmem(report, size, mail, mail_size);

    if (place == NULL)
        return g_bytes_ref(content);
    g_autoptr(Rope) cover = rope_new();
    const size_t start = (size_t)(place - report);

    rope_append_slice(cover, content, 0, start);
    rope_append_slice(cover, content, start + mail_size, size - start - mail_size);
    return rope_flatten(cover);
}

static bool append_chunk(const uint8_t *data, size_t size, void *result)
{
    pack_data(result, data, size);
    return true;
}

static bool render(Cursor *request, GByteArray *result, GError **error)
{
    g_autoptr(MailscribeEnvelope) envelope = encoding_get_envelope(request);

    for (guint i = 0; i < envelope->recipients->len; i++)
        ((MailscribeRecipient *)envelope->recipients->pdata[i])->type = copy_get_line_type(request);
    g_autoptr(MailscribeRecordOptions) options = wire_get_record_options(request);
    g_autofree char *source = encoding_get_text(request);

    options->envelope_source = source;
    options->imported = (int64_t)cursor_u64(request);
    g_autoptr(GBytes) content = cursor_bytes(request, cursor_left(request));
    g_autoptr(GPtrArray) warnings = g_ptr_array_new_with_free_func(g_free);
    g_auto(Opened) opened = {0};

    if (!open_message(&opened, content, warnings, error))
        return false;
    g_autoptr(GBytes) mail = options->withheld != NULL
                                 ? journal_conceal(opened.head, options->withheld)
                                 : g_bytes_ref(opened.saved);
    g_autoptr(GBytes) found = found_as(&opened, content);

    if (opened.doubt != NULL)
        report_warning(warnings, "it is taken as ordinary mail, not as a journal report: %s",
                       opened.doubt);
    if (found != NULL && options->withheld != NULL)
        report_warning(warnings, "only the mail in it is kept, since a recipient is withheld");
    else
        options->found_as = found;
    g_autoptr(Rope) record = mailscribe_journal(mail, envelope, options, NULL, error);

    wire_put_warnings(result, warnings);
    return record != NULL && rope_emit(record, append_chunk, result);
}

static void serve(Cursor *request, GByteArray *reply)
{
    g_autoptr(GError) error = NULL;
    const CopyTask task = cursor_u8(request);

    encoding_put_text(reply, NULL);
    if (task == COPY_TASK_EXAMINE ? examine(request, reply, &error)
                                  : render(request, reply, &error))
        return;
    g_byte_array_set_size(reply, 0);
    encoding_put_text(reply, error->message);
}

void copy_offer_job(void)
{
    confined_offer_second(serve);
}
