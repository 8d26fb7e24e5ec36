/* A query, and the test of one journal record against it. <mailscribe/search.h> has the rules. */
#ifndef SEARCH_QUERY_H
#define SEARCH_QUERY_H

#include <mailscribe/search.h>

#include "util/period.h"

/* Each member holds keys, as they are compared. An empty one passes everything. */
typedef struct MailscribeQuery {
    GHashTable *people;
    GHashTable *senders;
    GHashTable *recipients;
    GPtrArray *message_ids;
    GPtrArray *labels;
    GPtrArray *terms;
    Period period;
} Query;

/* Whether `people`, one of a query's three sets, has a name that stands in a record. */
bool query_lists(GHashTable *people, const char *name);

/* Without angle brackets and white space, in lower case. The caller frees the result. */
char *query_message_id(const char *text);

/*
 * Every address and login that a record names, perhaps more than once, borrowed from it. A login is
 * without its DOMAIN\. The caller owns the array.
 */
GPtrArray *match_names(const MailscribeMatch *match);

#endif
