/* Tests one record against a query, the cheap filters first. See query.h. */
#include "address/address.h"
#include "journal/format.h"
#include "journal/read.h"
#include "mime/header.h"
#include "search/query.h"
#include "search/words.h"
#include "util/guard.h"
#include "util/report.h"
#include "util/rope.h"

typedef enum {
    SIDE_SENDER = 1 << 0,
    SIDE_RECIPIENTS = 1 << 1,
    SIDE_BOTH = SIDE_SENDER | SIDE_RECIPIENTS,
} Side;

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
    return names_on(SIDE_BOTH, match);
}

static bool people_pass(GHashTable *people, Side side, const MailscribeMatch *match)
{
    if (g_hash_table_size(people) == 0)
        return true;
    g_autoptr(GPtrArray) names = names_on(side, match);

    for (guint i = 0; i < names->len; i++) {
        if (query_lists(people, names->pdata[i]))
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

/* What the record says, borrowed from it. */
static MailscribeMatch view_of(const JournalRecord *record, int64_t received)
{
    return (MailscribeMatch){.received = received,
                             .sender = record->sender,
                             .on_behalf_of = record->on_behalf_of,
                             .mailbox = record->mailbox,
                             .subject = record->subject,
                             .message_id = record->message_id,
                             .label = record->label,
                             .recipients = record->recipients,
                             .msg = record->msg,
                             .login = record->login,
                             .sender_names = record->sender_names,
                             .recipient_names = record->recipient_names};
}

typedef struct {
    const Query *query;
    const MimePart *head;
} Candidate;

/* Every filter but the words. */
static bool passes_without_text(const JournalRecord *record, const void *context)
{
    const Candidate *candidate = context;
    const Query *query = candidate->query;
    const MailscribeMatch view = view_of(record, 0);

    return people_pass(query->people, SIDE_BOTH, &view) &&
           people_pass(query->senders, SIDE_SENDER, &view) &&
           people_pass(query->recipients, SIDE_RECIPIENTS, &view) &&
           is_listed(query->message_ids, view.message_id, query_message_id) &&
           is_listed(query->labels, view.label, words_fold) &&
           time_passes(query, received_time(record, candidate->head));
}

/*
 * The mail as it was received, if the record can give it; else what the record holds, or NULL. The
 * caller owns the result.
 */
static GBytes *best_original(GBytes *input, const JournalRecord *record, GPtrArray *faults)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(Rope) exact =
        record->sha256 != NULL ? mailscribe_original(input, faults, &error) : NULL;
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
    if (original != NULL && missing->len > 0 &&
        !words_strike_found_in_mail(missing, original, &error))
        report_warning(faults, "%s", error->message);
    return missing->len == 0;
}

/* The caller owns the result. */
static MailscribeMatch *match_copy(const MailscribeMatch *view)
{
    MailscribeMatch *match = g_new(MailscribeMatch, 1);

    *match = (MailscribeMatch){.received = view->received,
                               .sender = g_strdup(view->sender),
                               .on_behalf_of = g_strdup(view->on_behalf_of),
                               .mailbox = g_strdup(view->mailbox),
                               .subject = g_strdup(view->subject),
                               .message_id = g_strdup(view->message_id),
                               .label = g_strdup(view->label),
                               .recipients = g_ptr_array_ref(view->recipients),
                               .msg = view->msg != NULL ? g_bytes_ref(view->msg) : NULL,
                               .login = g_strdup(view->login),
                               .sender_names = g_strdupv(view->sender_names),
                               .recipient_names = g_strdupv(view->recipient_names)};
    return match;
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

bool mailscribe_query_match(const Query *query, GBytes *record, MailscribeMatch **match,
                            GError **error)
{
    if (!GUARD(query != NULL, error) || !GUARD(record != NULL, error) ||
        !GUARD(match != NULL, error))
        return false;
    g_autoptr(GPtrArray) faults = g_ptr_array_new_with_free_func(g_free);
    g_autoptr(MimePart) head = mime_scan_headers(record, error);
    const Candidate candidate = {query, head};
    g_autoptr(JournalRecord) read =
        head != NULL ? journal_read_if(head, passes_without_text, &candidate, faults) : NULL;

    *match = NULL;
    if (read == NULL)
        return head != NULL && refuse(head, error);
    if (passes_without_text(read, &candidate)) {
        const MailscribeMatch view = view_of(read, received_time(read, head));

        if (view.received == 0 &&
            (query->period.first != INT64_MIN || query->period.last != INT64_MAX))
            report_warning(faults, "the record does not say when the mail was received");
        if (text_passes(query, record, read, faults))
            *match = match_copy(&view);
    }
    return faults->len == 0 ||
           report_error(error, MAILSCRIBE_ERROR_DAMAGED, "%s", (const char *)faults->pdata[0]);
}
