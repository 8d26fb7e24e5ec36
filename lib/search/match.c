/* See match.h. */
#include "search/match.h"

#include <mailscribe.h>
#include <string.h>

#include "address/address.h"
#include "journal/format.h"
#include "journal/read.h"
#include "mime/header.h"
#include "msg/msg.h"
#include "util/checksum.h"
#include "util/guard.h"
#include "util/report.h"
#include "util/text.h"

enum {
    /* The details of one message. Past these, only the causes are kept. */
    MAX_HITS = 50,
    MAX_GAPS = 50
};

/* One message under test. */
typedef struct {
    const Query *query;
    MatchOptions options;
    const MatchTrace *trace; /* or NULL */
    Finding *finding;
    GPtrArray *faults;
    const MimePart *head;
    const JournalRecord *record; /* NULL for plain mail */

    /* The mail, once it has been opened. */
    bool is_open;
    MimePart *mail_head;
    MapiMessage *mail_message;

    Truth people[QUERY_PEOPLE_FILTERS];
    Truth *terms;
    GString *folded;
} Test;

static const Side filter_sides[] = {[MAILSCRIBE_FILTER_PERSON] = SIDE_ANY,
                                    [MAILSCRIBE_FILTER_FROM] = SIDE_SENDER,
                                    [MAILSCRIBE_FILTER_TO] = SIDE_RECIPIENTS};

const char *match_cause_name(DocumentGap cause)
{
    static const char *const names[GAP_CAUSES] = {
        [DOCUMENT_ENCRYPTED] = "encrypted",        [DOCUMENT_SCANNED] = "scanned",
        [DOCUMENT_UNKNOWN] = "unknown file",       [DOCUMENT_DAMAGED] = "damaged file",
        [DOCUMENT_NO_PROGRAM] = "missing program", [DOCUMENT_LIMIT] = "over a limit"};

    return names[cause];
}

const char *match_field_name(Field field)
{
    static const char *const names[FIELD_COUNT] = {[FIELD_SUBJECT] = "subject",
                                                   [FIELD_HEADER] = "header",
                                                   [FIELD_ADDRESS] = "address",
                                                   [FIELD_BODY] = "text",
                                                   [FIELD_FILE_NAME] = "file name"};

    return names[field];
}

static void hit_clear(gpointer data)
{
    Hit *hit = data;

    g_free(hit->path);
    g_free(hit->excerpt.before);
    g_free(hit->excerpt.words);
    g_free(hit->excerpt.after);
}

static void gap_clear(gpointer gap)
{
    g_free(((Gap *)gap)->path);
}

Finding *finding_new(void)
{
    Finding *finding = g_new(Finding, 1);

    *finding = (Finding){.hits = g_array_new(FALSE, FALSE, sizeof(Hit)),
                         .gaps = g_array_new(FALSE, FALSE, sizeof(Gap)),
                         .files = g_ptr_array_new_with_free_func(g_free)};
    g_array_set_clear_func(finding->hits, hit_clear);
    g_array_set_clear_func(finding->gaps, gap_clear);
    return finding;
}

void finding_free(Finding *finding)
{
    g_free(finding->fault);
    mailscribe_match_free(finding->match);
    g_array_unref(finding->hits);
    g_array_unref(finding->gaps);
    g_ptr_array_unref(finding->files);
    g_free(finding->identity);
    g_free(finding);
}

void mailscribe_match_free(MailscribeMatch *match)
{
    if (match == NULL)
        return;
    g_free(match->sender);
    g_free(match->on_behalf_of);
    g_free(match->mailbox);
    g_free(match->subject);
    g_free(match->message_id);
    g_free(match->label);
    g_ptr_array_unref(match->recipients);
    g_bytes_unref(match->msg);
    g_free(match->login);
    g_strfreev(match->sender_names);
    g_strfreev(match->recipient_names);
    g_free(match->envelope_source);
    g_free(match);
}

static void add_name(GPtrArray *names, const char *name)
{
    if (name != NULL)
        g_ptr_array_add(names, (gpointer)name);
}

static void add_names(GPtrArray *names, char *const *more)
{
    for (; more != NULL && *more != NULL; more++)
        add_name(names, *more);
}

static GPtrArray *names_on(Side side, const MailscribeMatch *match)
{
    GPtrArray *names = g_ptr_array_new();

    if (side & SIDE_SENDER) {
        add_name(names, match->sender);
        add_name(names, match->on_behalf_of);
        add_name(names, match->login != NULL ? address_login_name(match->login) : NULL);
        add_names(names, match->sender_names);
    }
    if (side & SIDE_RECIPIENTS) {
        for (guint i = 0; i < match->recipients->len; i++) {
            const MailscribeRecipientLine *line = match->recipients->pdata[i];

            add_name(names, line->address);
            add_name(names, line->original);
        }
        add_names(names, match->recipient_names);
    }
    return names;
}

GPtrArray *match_names(const MailscribeMatch *match)
{
    return names_on(SIDE_ANY, match);
}

/* Exchange leaves the line out, or writes it in the server's locale. 0 if the time is unknown. */
static int64_t received_time(const JournalRecord *record, const MimePart *head)
{
    g_autoptr(GDateTime) line =
        record->received != NULL ? g_date_time_new_from_iso8601(record->received, NULL) : NULL;
    int64_t date;

    if (line != NULL)
        return g_date_time_to_unix(line);
    return mime_header_date(head, "Date", &date) ? date : 0;
}

/* The caller owns the result. */
static MailscribeMatch *match_of_record(const JournalRecord *record, const MimePart *head)
{
    MailscribeMatch *match = g_new(MailscribeMatch, 1);

    *match = (MailscribeMatch){.received = received_time(record, head),
                               .sender = g_strdup(record->sender),
                               .on_behalf_of = g_strdup(record->on_behalf_of),
                               .mailbox = g_strdup(record->mailbox),
                               .subject = g_strdup(record->subject),
                               .message_id = g_strdup(record->message_id),
                               .label = g_strdup(record->label),
                               .recipients = g_ptr_array_ref(record->recipients),
                               .msg = record->msg != NULL ? g_bytes_ref(record->msg) : NULL,
                               .login = g_strdup(record->login),
                               .sender_names = g_strdupv(record->sender_names),
                               .recipient_names = g_strdupv(record->recipient_names),
                               .imported = record->imported,
                               .envelope_source = g_strdup(record->envelope_source)};
    return match;
}

/* NULL if there is none. The caller frees the result. */
static char *first_address(const MimePart *head, const char *header)
{
    g_autoptr(GPtrArray) list = mime_header_addresses(head, header);

    return list->len > 0 ? text_one_line(((const MimeAddress *)list->pdata[0])->address) : NULL;
}

static GPtrArray *recipients_of_mail(const MimePart *head)
{
    static const char *const headers[][2] = {{"To", "To"},
                                             {"Cc", "Cc"},
                                             {"Bcc", "Bcc"},
                                             {"Delivered-To", "Recipient"},
                                             {"X-Original-To", "Recipient"},
                                             {"Envelope-To", "Recipient"}};
    g_autoptr(GTree) seen = address_tree_new(NULL);
    GPtrArray *lines = journal_recipients_new();

    for (size_t i = 0; i < G_N_ELEMENTS(headers); i++) {
        g_autoptr(GPtrArray) list = mime_header_addresses(head, headers[i][0]);

        for (guint k = 0; k < list->len; k++) {
            const char *address = ((const MimeAddress *)list->pdata[k])->address;

            g_tree_insert(seen, address_key(address), NULL);
            if ((guint)g_tree_nnodes(seen) == lines->len)
                continue;
            MailscribeRecipientLine *added = g_new0(MailscribeRecipientLine, 1);

            added->type = g_strdup(headers[i][1]);
            added->address = text_one_line(address);
            g_ptr_array_add(lines, added);
        }
    }
    return lines;
}

/* By the last server that it passed, else by its author. 0 if the time is unknown. */
static int64_t delivery_time(const MimePart *head)
{
    g_autofree char *trace = mime_header_value(head, "Received");
    const char *semicolon = trace != NULL ? strrchr(trace, ';') : NULL;
    int64_t date;

    if (semicolon != NULL && mime_parse_date(semicolon + 1, &date))
        return date;
    return mime_header_date(head, "Date", &date) ? date : 0;
}

/* The caller owns the result. */
static MailscribeMatch *match_of_mail(const MimePart *head)
{
    g_autofree char *return_path = first_address(head, "Return-Path");
    g_autofree char *author = first_address(head, "From");
    const char *sender = !text_is_blank(return_path) ? return_path : author;
    MailscribeMatch *match = g_new(MailscribeMatch, 1);

    *match =
        (MailscribeMatch){.received = delivery_time(head),
                          .sender = g_strdup(sender != NULL ? sender : "<>"),
                          .on_behalf_of = address_equal(sender, author) ? NULL : g_strdup(author),
                          .subject = mime_header_text(head, "Subject"),
                          .message_id = mime_header_value(head, "Message-ID"),
                          .recipients = recipients_of_mail(head)};
    return match;
}

static bool is_listed(GPtrArray *wanted, const char *text, char *(*normalize)(const char *))
{
    g_autofree char *normal = wanted->len > 0 && text != NULL ? normalize(text) : NULL;

    return wanted->len == 0 ||
           (normal != NULL && g_ptr_array_find_with_equal_func(wanted, normal, g_str_equal, NULL));
}

/* A message without a time passes: an auditor must not miss it. */
static bool passes_simple_filters(const Query *query, const char *message_id, const char *label,
                                  int64_t received)
{
    return is_listed(query->message_ids, message_id, query_message_id) &&
           is_listed(query->labels, label, words_fold) &&
           (received == 0 || (received >= query->period.first && received <= query->period.last));
}

static bool needs_original(const JournalRecord *record, const void *context)
{
    const Test *test = context;

    return passes_simple_filters(test->query, record->message_id, record->label,
                                 received_time(record, test->head));
}

static bool has_digest(GBytes *mail, const char *digits)
{
    uint8_t digest[SHA256_SIZE];

    checksum_sha256(g_bytes_get_data(mail, NULL), g_bytes_get_size(mail), digest);
    g_autofree char *actual = checksum_hex(digest, sizeof digest);

    return text_equal(actual, digits);
}

/* The digest tells which reading of an mbox is right, and whether a second original is better. */
static void open_original(Test *test)
{
    const JournalRecord *record = test->record;
    const bool is_altered = record->rfc822 != NULL && record->sha256 != NULL &&
                            !has_digest(record->rfc822, record->sha256);
    g_autoptr(GError) error = NULL;

    if (is_altered)
        report_warning(test->faults, "the record was altered: the mail in its message/rfc822 does "
                                     "not match its SHA-256");
    if (record->msg != NULL && (record->rfc822 == NULL || is_altered))
        test->mail_message = msg_read(record->msg, test->faults, &error);
    else if (record->rfc822 != NULL)
        test->mail_head = mime_scan_headers(record->rfc822, &error);
    else
        report_warning(test->faults, "the journal record holds no original");
    if (error != NULL)
        report_warning(test->faults, "its mail cannot be read: %s", error->message);
}

/* False, with a fault, if there is none that can be read. */
static bool open_mail(Test *test, SearchedMail *mail)
{
    if (test->record != NULL && !test->is_open)
        open_original(test);
    test->is_open = true;
    *mail = (SearchedMail){test->record != NULL ? test->mail_head : test->head, test->mail_message};
    return mail->head != NULL || mail->message != NULL;
}

static bool envelope_has(const Persons *people, Side side, const MailscribeMatch *match)
{
    g_autoptr(GPtrArray) names = names_on(side, match);

    for (guint i = 0; i < names->len; i++) {
        if (persons_have_address(people, names->pdata[i]))
            return true;
    }
    return false;
}

static void test_party(Side side, const char *name, const char *address, void *context)
{
    Test *test = context;

    for (size_t i = 0; i < QUERY_PEOPLE_FILTERS; i++) {
        const Persons *people = &test->query->people[i];

        if (test->people[i] == TRUTH_NO && (side & filter_sides[i]) &&
            ((address != NULL && persons_have_address(people, address)) ||
             persons_have_name(people, name)))
            test->people[i] = TRUTH_LOOSE;
    }
}

static Truth least_of_people(const Test *test)
{
    Truth least = TRUTH_YES;

    for (size_t i = 0; i < QUERY_PEOPLE_FILTERS; i++)
        least = MIN(least, test->people[i]);
    return least;
}

static Truth test_people(Test *test, const MailscribeMatch *match)
{
    SearchedMail mail;

    for (size_t i = 0; i < QUERY_PEOPLE_FILTERS; i++) {
        const Persons *people = &test->query->people[i];

        if (persons_are_none(people) || envelope_has(people, filter_sides[i], match))
            test->people[i] = TRUTH_YES;
    }
    if (least_of_people(test) == TRUTH_NO && open_mail(test, &mail))
        mail_parties(mail, test_party, test);
    return least_of_people(test);
}

/* "Ann" is a word of no mail just because ann@example.com has sent it, but "example.com" is. */
static bool is_in_scope(const Term *term, Field field, const char *path)
{
    if (field == FIELD_ADDRESS && strpbrk(term->text, "@.") == NULL)
        return false;
    return term->scope == TERM_ANYWHERE ||
           (term->scope == TERM_IN_SUBJECT ? field == FIELD_SUBJECT : path != NULL);
}

static Truth strength_of(const Term *term, Field field, const char *folded)
{
    if (field == FIELD_HEADER || field == FIELD_ADDRESS)
        return TRUTH_LOOSE;
    const bool is_whole = term->edges != WORDS_ANYWHERE ||
                          words_find(folded, term->text, WORDS_WHOLE | WORDS_EVIDENT) != NULL;

    return is_whole ? TRUTH_YES : TRUTH_LOOSE;
}

static void test_piece(Field field, const char *path, const char *text, void *context)
{
    Test *test = context;
    const GArray *terms = test->query->terms;
    GArray *hits = test->finding->hits;

    if (test->trace != NULL)
        test->trace->text(text, test->trace->context);
    if (terms->len > 0)
        words_fold_into(test->folded, text);
    for (guint i = 0; i < terms->len; i++) {
        const Term *term = &g_array_index(terms, Term, i);

        if (test->terms[i] == TRUTH_YES || !is_in_scope(term, field, path))
            continue;
        const char *found = words_find(test->folded->str, term->text, term->edges);

        if (found == NULL)
            continue;
        if (test->terms[i] == TRUTH_NO && test->options.details && !term->is_negated &&
            hits->len < MAX_HITS) {
            const size_t offset = (size_t)(found - test->folded->str);
            const Hit hit = {field, g_strdup(path),
                             words_excerpt(text, offset, strlen(term->text))};

            g_array_append_val(hits, hit);
        }
        test->terms[i] = MAX(test->terms[i], strength_of(term, field, test->folded->str));
    }
}

static void note_gap(const char *path, DocumentGap cause, void *context)
{
    const Test *test = context;
    Finding *finding = test->finding;

    finding->causes |= 1U << cause;
    if (test->options.details && finding->gaps->len < MAX_GAPS)
        g_array_append_vals(finding->gaps, &(Gap){cause, g_strdup(path)}, 1);
}

/* All of the mail is read even after a hit, so that what cannot be read is always counted. */
static Truth test_text(Test *test, const MailscribeMatch *match)
{
    const Query *query = test->query;
    const bool reads_text = query_reads_text(query) || test->trace != NULL;
    const MailSink sink = {.text = reads_text ? test_piece : NULL,
                           .gap = note_gap,
                           .context = test,
                           .convert = test->options.convert,
                           .files = test->options.details ? test->finding->files : NULL};
    SearchedMail mail;

    if (reads_text && match->subject != NULL)
        test_piece(FIELD_SUBJECT, NULL, match->subject, test);
    if ((reads_text || sink.files != NULL) && open_mail(test, &mail))
        mail_read(mail, &sink);
    if (query->wants_unsearched)
        return test->finding->causes != 0 ? TRUTH_YES : TRUTH_NO;
    for (guint i = 0; test->finding->causes != 0 && i < query->terms->len; i++) {
        if (g_array_index(query->terms, Term, i).scope != TERM_IN_SUBJECT)
            test->terms[i] = MAX(test->terms[i], TRUTH_UNKNOWN);
    }
    return expression_evaluate(query->text, test->terms);
}

static void add_without_cr(Sha256 *hash, GBytes *text)
{
    size_t size;
    const char *data = g_bytes_get_data(text, &size);

    while (size > 0 && g_ascii_isspace(data[size - 1]))
        size--;
    for (size_t start = 0, end; start < size; start = end + 1) {
        const char *cr = memchr(data + start, '\r', size - start);

        end = cr != NULL ? (size_t)(cr - data) : size;
        checksum_add(hash, data + start, end - start);
    }
}

/* A delivery adds headers and may change line ends, but leaves the Message-ID and the body. */
static char *identity_of(const Test *test)
{
    g_autofree char *id = mime_header_value(test->head, "Message-ID");
    g_autoptr(GBytes) content =
        test->record != NULL ? mime_part_raw(test->head) : g_bytes_ref(test->head->source);
    uint8_t digest[SHA256_SIZE];
    Sha256 hash;

    checksum_begin(&hash);
    if (id != NULL)
        checksum_add(&hash, id, strlen(id) + 1);
    add_without_cr(&hash, content);
    checksum_end(&hash, digest);
    return checksum_hex(digest, sizeof digest);
}

static void trace_party(G_GNUC_UNUSED Side side, G_GNUC_UNUSED const char *name,
                        const char *address, void *context)
{
    const MatchTrace *trace = ((const Test *)context)->trace;

    if (address != NULL)
        trace->address(address, trace->context);
}

static void trace_people(Test *test, const MailscribeMatch *match)
{
    g_autoptr(GPtrArray) names = match_names(match);
    SearchedMail mail;

    for (guint i = 0; i < names->len; i++)
        trace_party(SIDE_ANY, NULL, names->pdata[i], test);
    if (open_mail(test, &mail))
        mail_parties(mail, trace_party, test);
}

static Truth test_filters(Test *test, const MailscribeMatch *match)
{
    const Query *query = test->query;

    if (!passes_simple_filters(query, match->message_id, match->label, match->received))
        return TRUTH_NO;
    const Truth people = test_people(test, match);

    if (people == TRUTH_NO)
        return TRUTH_NO;
    if (match->received == 0 && query_has_period(query))
        report_warning(test->faults, "the record does not say when the mail was received");
    if (test->trace != NULL)
        trace_people(test, match);
    const Truth text = test_text(test, match);

    return MIN(people, text);
}

/* What is no record, or NULL with a fault if it is no mail either. The caller owns the result. */
static MailscribeMatch *match_of_other(Test *test)
{
    const MimePart *head = test->head;

    if (mailscribe_is_note(head->source)) {
        test->finding->kind = MESSAGE_STATEMENT;
    } else if (mime_header_find(head, JOURNAL_MARKER_HEADER) != NULL) {
        report_warning(test->faults, "the record's envelope cannot be read");
    } else if (head->headers_end == head->body ||
               (mime_header_find(head, "From") == NULL && mime_header_find(head, "Date") == NULL)) {
        /* Every whole mail has a From or a Date, and a blank line after its headers. */
        report_warning(test->faults, "it is no mail, or its headers are damaged");
    } else {
        test->finding->kind = MESSAGE_MAIL;
        return match_of_mail(head);
    }
    return NULL;
}

static void test_message(Test *test)
{
    Finding *finding = test->finding;
    g_autoptr(JournalRecord) record =
        journal_read_if(test->head, needs_original, test, test->faults);

    test->record = record;
    g_autoptr(MailscribeMatch) match =
        record != NULL ? match_of_record(record, test->head) : match_of_other(test);
    const Truth truth = match != NULL ? test_filters(test, match) : TRUTH_NO;

    if (truth >= TRUTH_LOOSE) {
        finding->match = g_steal_pointer(&match);
        finding->is_loose = truth == TRUTH_LOOSE;
        finding->identity = test->options.details ? identity_of(test) : NULL;
    }
    g_clear_pointer(&test->mail_head, mime_part_free);
    g_clear_pointer(&test->mail_message, mapi_message_free);
}

static Finding *run(const Query *query, GBytes *message, MatchOptions options,
                    const MatchTrace *trace)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(MimePart) head = mime_scan_headers(message, &error);
    g_autoptr(GPtrArray) faults = g_ptr_array_new_with_free_func(g_free);
    g_autoptr(GString) folded = g_string_new(NULL);
    g_autofree Truth *terms = g_new0(Truth, query->terms->len);
    Test test = {.query = query,
                 .options = options,
                 .trace = trace,
                 .finding = finding_new(),
                 .faults = faults,
                 .head = head,
                 .terms = terms,
                 .folded = folded};

    if (head != NULL)
        test_message(&test);
    else
        report_warning(faults, "%s", error->message);
    test.finding->fault = faults->len > 0 ? g_strdup(faults->pdata[0]) : NULL;
    return test.finding;
}

Finding *match_message(const Query *query, GBytes *message, MatchOptions options)
{
    return run(query, message, options, NULL);
}

Finding *match_trace(GBytes *message, ConverterRun convert, const MatchTrace *trace)
{
    g_autoptr(MailscribeQuery) everything = mailscribe_query_new();

    return run(everything, message, (MatchOptions){.convert = convert}, trace);
}

bool mailscribe_query_match(const Query *query, GBytes *record, MailscribeMatch **match,
                            GError **error)
{
    if (!GUARD(query != NULL, error) || !GUARD(record != NULL, error) ||
        !GUARD(match != NULL, error))
        return false;
    g_autoptr(Finding) finding = match_message(query, record, (MatchOptions){0});

    *match = NULL;
    if (finding->kind != MESSAGE_RECORD)
        return report_error(error, MAILSCRIBE_ERROR_FORMAT, "it is mail, but no journal record");
    *match = g_steal_pointer(&finding->match);
    if (finding->fault != NULL)
        return report_error(error, MAILSCRIBE_ERROR_DAMAGED, "%s", finding->fault);
    return true;
}
