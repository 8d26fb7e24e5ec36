/*
 * The language of --text:
 *
 *   any   all ("OR" all)*
 *   all   one (["AND"] one)*
 *   one   ("-" | "NOT" | "subject:" | "file:")* ("(" any ")" | word | word"*" | "\"" phrase "\"")
 */
#ifndef SEARCH_EXPRESSION_H
#define SEARCH_EXPRESSION_H

#include "search/words.h"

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

#endif
