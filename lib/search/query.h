/* A query, and the test of one journal record against it. <mailscribe/search.h> has the rules. */
#ifndef SEARCH_QUERY_H
#define SEARCH_QUERY_H

#include <mailscribe/search.h>

#include "util/period.h"

/* The arrays hold strings in the form in which they are compared. An empty one passes everything.
 */
typedef struct MailscribeQuery {
    GPtrArray *people;
    GPtrArray *senders;
    GPtrArray *recipients;
    GPtrArray *message_ids;
    GPtrArray *labels;
    GPtrArray *terms;
    Period period;
} Query;

/* The caller owns the result. */
Query *query_new(void);
bool query_add(Query *query, MailscribeFilter filter, const char *value, GError **error);
void query_free(Query *query);

/* Without angle brackets and white space, in lower case. The caller frees the result. */
char *query_message_id(const char *text);

bool query_match(const Query *query, GBytes *record, MailscribeMatch **match, GError **error);
void query_match_free(MailscribeMatch *match);

#endif
