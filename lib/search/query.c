/* Builds a query from what people type. See query.h. */
#include "search/query.h"

#include <string.h>

#include "search/person.h"
#include "search/words.h"
#include "util/report.h"

Query *query_new(void)
{
    Query *query = g_new(Query, 1);

    *query = (Query){.people = g_ptr_array_new_with_free_func(g_free),
                     .senders = g_ptr_array_new_with_free_func(g_free),
                     .recipients = g_ptr_array_new_with_free_func(g_free),
                     .message_ids = g_ptr_array_new_with_free_func(g_free),
                     .labels = g_ptr_array_new_with_free_func(g_free),
                     .terms = g_ptr_array_new_with_free_func(g_free),
                     .period = {INT64_MIN, INT64_MAX}};
    return query;
}

void query_free(Query *query)
{
    if (query == NULL)
        return;
    g_ptr_array_unref(query->people);
    g_ptr_array_unref(query->senders);
    g_ptr_array_unref(query->recipients);
    g_ptr_array_unref(query->message_ids);
    g_ptr_array_unref(query->labels);
    g_ptr_array_unref(query->terms);
    g_free(query);
}

char *query_message_id(const char *text)
{
    return g_strstrip(g_strdelimit(g_ascii_strdown(text, -1), "<>", ' '));
}

static bool refuse(GError **error, const char *value, const char *expected)
{
    return report_error(error, MAILSCRIBE_ERROR_ARGUMENT, "'%s' is not %s", value, expected);
}

static bool add_people(GPtrArray *people, const char *value, GError **error)
{
    g_autoptr(GPtrArray) added = g_ptr_array_new_with_free_func(g_free);
    bool valid = person_parse_list(added, value);

    /* Records hold no display names, and "Ann Lee" would silently match nobody. */
    for (guint i = 0; valid && i < added->len; i++) {
        const char *person = added->pdata[i];

        valid = person[0] == '[' || strchr(value, '"') != NULL || strpbrk(person, " ,") == NULL;
    }
    if (!valid)
        return refuse(error, value, "an address or a domain");
    g_ptr_array_extend_and_steal(people, g_steal_pointer(&added));
    return true;
}

static bool narrow_period(Query *query, MailscribeFilter filter, const char *value, GError **error)
{
    Period given;
    Period period = query->period;

    if (!period_parse(value, &given))
        return refuse(error, value, "a date such as " PERIOD_EXAMPLES);
    if (filter == MAILSCRIBE_FILTER_SINCE)
        period.first = MAX(period.first, given.first);
    else
        period.last = MIN(period.last, given.last);
    if (period.first > period.last)
        return report_error(error, MAILSCRIBE_ERROR_ARGUMENT, "the period ends before it begins");
    query->period = period;
    return true;
}

/* Takes over `text`. False if it is empty. */
static bool add_text(GPtrArray *texts, char *text)
{
    const bool is_empty = *text == '\0';

    if (is_empty)
        g_free(text);
    else
        g_ptr_array_add(texts, text);
    return !is_empty;
}

bool query_add(Query *query, MailscribeFilter filter, const char *value, GError **error)
{
    if (!g_utf8_validate(value, -1, NULL))
        return refuse(error, value, "UTF-8");
    switch (filter) {
    case MAILSCRIBE_FILTER_PERSON:
        return add_people(query->people, value, error);
    case MAILSCRIBE_FILTER_FROM:
        return add_people(query->senders, value, error);
    case MAILSCRIBE_FILTER_TO:
        return add_people(query->recipients, value, error);
    case MAILSCRIBE_FILTER_SINCE:
    case MAILSCRIBE_FILTER_UNTIL:
        return narrow_period(query, filter, value, error);
    case MAILSCRIBE_FILTER_MESSAGE_ID:
        return add_text(query->message_ids, query_message_id(value)) ||
               refuse(error, value, "a Message-ID");
    case MAILSCRIBE_FILTER_LABEL:
        return add_text(query->labels, words_fold(value)) || refuse(error, value, "a label");
    case MAILSCRIBE_FILTER_TEXT:
        return words_parse_terms(query->terms, value) || refuse(error, value, "a word");
    }
    return report_error(error, MAILSCRIBE_ERROR_ARGUMENT, "there is no filter number %d",
                        (int)filter);
}
