/* Tests one record against a query, the cheap filters first. See query.h. */
#include "journal/format.h"
#include "journal/original.h"
#include "journal/read.h"
#include "mime/header.h"
#include "search/full-text.h"
#include "search/person.h"
#include "search/query.h"
#include "search/words.h"
#include "util/report.h"

static bool has_sender(const JournalRecord *record, const GPtrArray *people)
{
    return person_is_among(people, record->sender) ||
           person_is_among(people, record->on_behalf_of) ||
           person_is_among(people, record->mailbox);
}

static bool has_recipient(const JournalRecord *record, const GPtrArray *people)
{
    for (guint i = 0; i < record->recipients->len; i++) {
        const MailscribeRecipientLine *recipient = record->recipients->pdata[i];

        if (person_is_among(people, recipient->address) ||
            person_is_among(people, recipient->original))
            return true;
    }
    return false;
}

static bool is_listed(GPtrArray *wanted, const char *text, char *(*normalize)(const char *))
{
    g_autofree char *normal = wanted->len > 0 && text != NULL ? normalize(text) : NULL;

    return wanted->len == 0 ||
           (normal != NULL && g_ptr_array_find_with_equal_func(wanted, normal, g_str_equal, NULL));
}

static bool envelope_passes(const Query *query, const JournalRecord *record)
{
    return (query->people->len == 0 || has_sender(record, query->people) ||
            has_recipient(record, query->people)) &&
           (query->senders->len == 0 || has_sender(record, query->senders)) &&
           (query->recipients->len == 0 || has_recipient(record, query->recipients)) &&
           is_listed(query->message_ids, record->message_id, query_message_id) &&
           is_listed(query->labels, record->label, words_fold);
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

/* A record without a time passes: an auditor must not miss it. */
static bool time_passes(const Query *query, int64_t received)
{
    return received == 0 || (received >= query->period.first && received <= query->period.last);
}

typedef struct {
    const Query *query;
    const MimePart *head;
} Candidate;

/* Every filter but the words. */
static bool passes_without_text(const JournalRecord *record, const void *context)
{
    const Candidate *candidate = context;

    return envelope_passes(candidate->query, record) &&
           time_passes(candidate->query, received_time(record, candidate->head));
}

/*
 * The mail as it was received, if the record can give it; else what the record holds, or NULL. The
 * caller owns the result.
 */
static GBytes *best_original(GBytes *input, const JournalRecord *record, GPtrArray *faults)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(Rope) exact = record->sha256 != NULL ? journal_original(input, faults, &error) : NULL;
    GBytes *held = record->rfc822 != NULL ? record->rfc822 : record->msg;

    if (error != NULL)
        report_warning(faults, "%s", error->message);
    else if (held == NULL)
        report_warning(faults, "the journal record holds no original");
    if (exact != NULL)
        return rope_flatten(exact);
    return held != NULL ? g_bytes_ref(held) : NULL;
}

static bool text_passes(const Query *query, GBytes *input, const JournalRecord *record,
                        GPtrArray *faults)
{
    if (query->terms->len == 0)
        return true;
    g_autoptr(GPtrArray) missing = g_ptr_array_new();
    g_autoptr(GBytes) original = best_original(input, record, faults);
    g_autoptr(GError) error = NULL;

    g_ptr_array_extend(missing, query->terms, NULL, NULL);
    words_strike_found(missing, record->subject);
    if (original != NULL && missing->len > 0 && !full_text_strike_found(missing, original, &error))
        report_warning(faults, "%s", error->message);
    return missing->len == 0;
}

/* The caller owns the result. */
static MailscribeMatch *match_new(const JournalRecord *record, int64_t received)
{
    MailscribeMatch *match = g_new(MailscribeMatch, 1);

    *match = (MailscribeMatch){.received = received,
                               .sender = g_strdup(record->sender),
                               .on_behalf_of = g_strdup(record->on_behalf_of),
                               .mailbox = g_strdup(record->mailbox),
                               .subject = g_strdup(record->subject),
                               .message_id = g_strdup(record->message_id),
                               .label = g_strdup(record->label),
                               .recipients = g_ptr_array_ref(record->recipients),
                               .msg = record->msg != NULL ? g_bytes_ref(record->msg) : NULL};
    return match;
}

void query_match_free(MailscribeMatch *match)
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
    g_free(match);
}

static bool refuse(const MimePart *head, GError **error)
{
    if (mime_header_find(head, JOURNAL_MARKER_HEADER) != NULL)
        return report_error(error, MAILSCRIBE_ERROR_DAMAGED,
                            "the record's envelope cannot be read");
    /* Every whole mail has a From or a Date, and a blank line after its headers. */
    if (head->headers_end == head->body ||
        (mime_header_find(head, "From") == NULL && mime_header_find(head, "Date") == NULL))
        return report_error(error, MAILSCRIBE_ERROR_DAMAGED,
                            "it is no mail, or its headers are damaged");
    return report_error(error, MAILSCRIBE_ERROR_FORMAT, "it is mail, but no journal record");
}

bool query_match(const Query *query, GBytes *input, MailscribeMatch **match, GError **error)
{
    g_autoptr(GPtrArray) faults = g_ptr_array_new_with_free_func(g_free);
    g_autoptr(MimePart) head = mime_scan_headers(input, error);
    const Candidate candidate = {query, head};
    g_autoptr(JournalRecord) record =
        head != NULL ? journal_read_if(head, passes_without_text, &candidate, faults) : NULL;

    *match = NULL;
    if (record == NULL)
        return head != NULL && refuse(head, error);
    if (passes_without_text(record, &candidate)) {
        const int64_t received = received_time(record, head);

        if (received == 0 && (query->period.first != INT64_MIN || query->period.last != INT64_MAX))
            report_warning(faults, "the record does not say when the mail was received");
        if (text_passes(query, input, record, faults))
            *match = match_new(record, received);
    }
    return faults->len == 0 ||
           report_error(error, MAILSCRIBE_ERROR_DAMAGED, "%s", (const char *)faults->pdata[0]);
}
