/* A query: what people ask of an archive. <mailscribe/search.h> has the rules. */
#ifndef SEARCH_QUERY_H
#define SEARCH_QUERY_H

#include <mailscribe/search.h>

#include "search/words.h"
#include "util/cursor.h"
#include "util/utc.h"

/*
 * The language of --text:
 *
 *   any   all ("OR" all)*
 *   all   one (["AND"] one)*
 *   one   ("-" | "NOT" | "subject:" | "file:")* ("(" any ")" | word | word"*" | "\"" phrase "\"")
 */

typedef enum {
    TERM_ANYWHERE,
    TERM_IN_SUBJECT,
    TERM_IN_FILE, /* the names and the content of attachments */
} TermScope;

typedef struct {
    char *text; /* folded, and not empty */
    WordsEdges edges;
    TermScope scope;
    bool is_negated; /* by the expressions around it */
} Term;

typedef enum {
    EXPRESSION_TERM,
    EXPRESSION_NOT,
    EXPRESSION_ALL,
    EXPRESSION_ANY,
} ExpressionKind;

typedef struct {
    ExpressionKind kind;
    guint term;          /* an index in the array of terms */
    GPtrArray *operands; /* of Expression */
} Expression;

/* Without operands. The caller owns the result. */
Expression *expression_new(ExpressionKind kind);
void expression_free(Expression *expression);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Expression, expression_free)

/* An array of Term that frees their texts. The caller owns it. */
GArray *expression_terms_new(void);

/* Appends the terms of the UTF-8 `text` to `terms`, unless it fails. The caller owns the result. */
Expression *expression_parse(const char *text, GArray *terms, GError **error);

/* How well a mail has a term, or passes a filter. */
typedef enum {
    TRUTH_NO,
    TRUTH_UNKNOWN, /* not in what could be read */
    TRUTH_LOOSE,   /* only as part of a word, or in an address header */
    TRUTH_YES,
} Truth;

/* `found` has the Truth of each term. A mail passes from TRUTH_LOOSE on. */
Truth expression_evaluate(const Expression *expression, const Truth *found);

/* A search knows nothing of the site. Records name the mailbox behind any other delimiter. */
#define QUERY_DELIMITERS "+"

/* Those whom one of the three filters for people names. If it names nobody, all records pass. */
typedef struct {
    GHashTable *keys; /* see address/person.h */
    GPtrArray *names; /* of GStrv: the folded words of a display name */
} Persons;

enum {
    QUERY_PEOPLE_FILTERS = MAILSCRIBE_FILTER_TO + 1
};

typedef struct MailscribeQuery {
    Persons people[QUERY_PEOPLE_FILTERS]; /* by MailscribeFilter */
    GPtrArray *message_ids;               /* as they are compared; if none, all pass */
    GPtrArray *labels;                    /* likewise */
    GArray *terms;                        /* of Term */
    Expression *text;                     /* over `terms` */
    Period period;
    GTimeZone *zone;       /* of the dates that are added, and of those shown; NULL for UTC */
    bool wants_unsearched; /* what could not be read in full passes, whatever `text` says */
    GByteArray *source;    /* for query_pack */
} Query;

/* Adds a text filter that is met by any one line of `lines`. */
bool query_add_lines(Query *query, const char *lines, GError **error);

/* For another process, which gets all but the zone. */
void query_pack(const Query *query, GByteArray *out);
/* Borrowed until the next call. It is parsed only if it differs from the last. Not for threads. */
const Query *query_unpack(Cursor *in);

static inline bool query_has_period(const Query *query)
{
    return query->period.first != INT64_MIN || query->period.last != INT64_MAX;
}

static inline bool query_is_empty(const Query *query)
{
    return query->source->len == 0 && !query_has_period(query) && !query->wants_unsearched;
}

static inline bool query_reads_text(const Query *query)
{
    return query->terms->len > 0 || query->wants_unsearched;
}

static inline bool persons_are_none(const Persons *people)
{
    return g_hash_table_size(people->keys) == 0 && people->names->len == 0;
}

/* Whether they include an address or a login; or a display name, which may be NULL. */
bool persons_have_address(const Persons *people, const char *address);
bool persons_have_name(const Persons *people, const char *display_name);

/* Each of these is the form in which a record's value is compared. The caller frees it. */
char *query_address(const char *address);
char *query_message_id(const char *text);

#endif
