/* Builds a query from what people type. See query.h. */
#include "search/query.h"

#include <string.h>

#include "address/address.h"
#include "address/person.h"
#include "search/words.h"
#include "util/guard.h"
#include "util/report.h"

/* A search knows nothing of the site. Records name the mailbox behind any other delimiter. */
#define DELIMITERS "+"

Query *mailscribe_query_new(void)
{
    Query *query = g_new(Query, 1);

    *query = (Query){.people = address_keys_new(),
                     .senders = address_keys_new(),
                     .recipients = address_keys_new(),
                     .message_ids = g_ptr_array_new_with_free_func(g_free),
                     .labels = g_ptr_array_new_with_free_func(g_free),
                     .terms = g_ptr_array_new_with_free_func(g_free),
                     .period = {INT64_MIN, INT64_MAX}};
    return query;
}

void mailscribe_query_free(Query *query)
{
    if (query == NULL)
        return;
    g_hash_table_unref(query->people);
    g_hash_table_unref(query->senders);
    g_hash_table_unref(query->recipients);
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

/* Appends what stands between `start` and `end`, less a name before angle brackets. */
static void add_entry(GPtrArray *entries, const char *start, const char *end)
{
    const char *open = memrchr(start, '<', (size_t)(end - start));
    const char *close = open != NULL ? memchr(open, '>', (size_t)(end - open)) : NULL;

    if (close != NULL) {
        start = open + 1;
        end = close;
    }
    g_autofree char *entry = g_strstrip(g_strndup(start, (size_t)(end - start)));

    if (*entry != '\0')
        g_ptr_array_add(entries, g_steal_pointer(&entry));
    else if (close != NULL)
        g_ptr_array_add(entries, g_strdup("<>"));
}

/* Splits a list as mail clients copy it: "Lee, Ann <ann@example.com>; bob@example.com". */
static GPtrArray *split_people(const char *text)
{
    GPtrArray *entries = g_ptr_array_new_with_free_func(g_free);
    const char *start = text;
    bool quoted = false;
    bool has_address = false;

    /* A comma before any address belongs to a name, or to one of Exchange's directory names. */
    for (const char *c = text; *c != '\0'; c++) {
        quoted = quoted != (*c == '"');
        has_address = has_address || (!quoted && *c == '@');
        if (!quoted && (*c == ';' || *c == '\n' || (*c == ',' && has_address))) {
            add_entry(entries, start, c);
            start = c + 1;
            has_address = false;
        }
    }
    add_entry(entries, start, start + strlen(start));
    return entries;
}

static bool add_people(GHashTable *people, const char *value, GError **error)
{
    g_autoptr(GPtrArray) entries = split_people(value);
    bool valid = entries->len > 0;

    /* Records hold no display names, and "Ann Lee" would silently match nobody. */
    for (guint i = 0; valid && i < entries->len; i++) {
        const char *entry = entries->pdata[i];

        valid = entry[0] == '[' || strchr(entry, '"') != NULL || strpbrk(entry, " ,") == NULL;
    }
    if (!valid)
        return refuse(error, value, "an address or a domain");
    for (guint i = 0; i < entries->len; i++) {
        /* A record may hold what no rule can list, such as "<>" or a directory name. */
        if (!person_add(people, entries->pdata[i], true))
            g_hash_table_add(people, address_key(entries->pdata[i]));
    }
    return true;
}

bool query_lists(GHashTable *people, const char *name)
{
    g_autofree char *key = address_key(name);

    if (g_str_has_suffix(key, "."))
        key[strlen(key) - 1] = '\0';
    return g_hash_table_contains(people, key) || person_has_address(people, key, DELIMITERS) ||
           person_has_login(people, key, DELIMITERS);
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

bool mailscribe_query_add(Query *query, MailscribeFilter filter, const char *value, GError **error)
{
    if (!GUARD(query != NULL, error) || !GUARD(value != NULL, error))
        return false;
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
