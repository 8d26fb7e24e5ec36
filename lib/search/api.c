/* See <mailscribe/search.h>. */
#include <mailscribe/search.h>

#include "search/query.h"
#include "util/guard.h"

MailscribeQuery *mailscribe_query_new(void)
{
    return query_new();
}

bool mailscribe_query_add(MailscribeQuery *query, MailscribeFilter filter, const char *value,
                          GError **error)
{
    return GUARD(query != NULL, error) && GUARD(value != NULL, error) &&
           query_add(query, filter, value, error);
}

void mailscribe_query_free(MailscribeQuery *query)
{
    query_free(query);
}

bool mailscribe_query_match(const MailscribeQuery *query, GBytes *record, MailscribeMatch **match,
                            GError **error)
{
    return GUARD(query != NULL, error) && GUARD(record != NULL, error) &&
           GUARD(match != NULL, error) && query_match(query, record, match, error);
}

void mailscribe_match_free(MailscribeMatch *match)
{
    query_match_free(match);
}
