/* The language of --text: parsing and evaluating it. See query.h. */
#include <string.h>

#include "search/query.h"
#include "util/limit.h"
#include "util/report.h"
#include "util/text.h"

typedef struct {
    const char *at;
    GArray *terms;
    unsigned depth;
    GError **error;
} Parser;

/* What the operators around a term say of it. */
typedef struct {
    TermScope scope;
    bool is_negated;
} Setting;

static Expression *parse_any(Parser *parser, Setting setting);

Expression *expression_new(ExpressionKind kind)
{
    Expression *expression = g_new(Expression, 1);

    *expression = (Expression){
        .kind = kind, .operands = g_ptr_array_new_with_free_func((GDestroyNotify)expression_free)};
    return expression;
}

void expression_free(Expression *expression)
{
    g_ptr_array_unref(expression->operands);
    g_free(expression);
}

static void term_clear(gpointer term)
{
    g_free(((Term *)term)->text);
}

GArray *expression_terms_new(void)
{
    GArray *terms = g_array_new(FALSE, FALSE, sizeof(Term));

    g_array_set_clear_func(terms, term_clear);
    return terms;
}

/* Returns NULL. */
static Expression *syntax_error(const Parser *parser, const char *cause)
{
    report_error(parser->error, MAILSCRIBE_ERROR_ARGUMENT, "%s", cause);
    return NULL;
}

static void skip_spaces(Parser *parser)
{
    parser->at += strspn(parser->at, " ");
}

static bool take(Parser *parser, const char *text)
{
    const bool is_next = text_has_prefix(parser->at, text);

    if (is_next)
        parser->at += strlen(text);
    return is_next;
}

/* In lower case, an operator is a word like any other. */
static bool is_at_operator(const Parser *parser, const char *name)
{
    return g_str_has_prefix(parser->at, name) && strchr(" ()\"", parser->at[strlen(name)]) != NULL;
}

static bool take_operator(Parser *parser, const char *name)
{
    return is_at_operator(parser, name) && take(parser, name);
}

static Expression *add_term(Parser *parser, const char *text, WordsEdges edges, Setting setting)
{
    g_autofree char *folded = words_fold(text);

    if (*folded == '\0')
        return syntax_error(parser, "what is empty is not a word");
    const Term term = {g_steal_pointer(&folded), edges, setting.scope, setting.is_negated};
    Expression *expression = expression_new(EXPRESSION_TERM);

    expression->term = parser->terms->len;
    g_array_append_val(parser->terms, term);
    return expression;
}

static bool cut_star(char *text)
{
    const bool has_star = g_str_has_suffix(text, "*");

    if (has_star)
        text[strlen(text) - 1] = '\0';
    return has_star;
}

/* After the opening quote. */
static Expression *parse_phrase(Parser *parser, Setting setting)
{
    const char *end = strchr(parser->at, '"');

    if (end == NULL)
        return syntax_error(parser, "a quote is not closed");
    g_autofree char *phrase = g_strndup(parser->at, (size_t)(end - parser->at));

    parser->at = end + 1;
    if (*parser->at == '~')
        return syntax_error(parser, "there is no search for words near each other");
    const bool is_prefix = take(parser, "*") || cut_star(phrase);

    return add_term(parser, phrase, is_prefix ? WORDS_AT_START : WORDS_WHOLE, setting);
}

/* Brackets that open and close within a word, as in 401(k), belong to it. 0 if one stays open. */
static size_t word_length(const char *word)
{
    size_t length = 0;
    size_t open = 0;

    for (; strchr(" \"", word[length]) == NULL && (word[length] != ')' || open > 0); length++) {
        open += word[length] == '(';
        open -= word[length] == ')';
    }
    return open == 0 ? length : 0;
}

/* Taken for words, the operators of other programs would silently match nothing. */
static bool is_foreign_operator(const char *word)
{
    static const char *const fields[] = {"from:", "to:",    "cc:",     "bcc:",      "body:",
                                         "date:", "after:", "before:", "filename:", "attachment:"};

    for (size_t i = 0; i < G_N_ELEMENTS(fields); i++) {
        if (text_has_prefix(word, fields[i]))
            return true;
    }
    return g_regex_match_simple("^(&&|\\|\\|?|XOR|NEAR(/\\d+)?|[wW]/\\d+|\\+\\D.*)$", word, 0, 0);
}

static Expression *parse_word(Parser *parser, Setting setting)
{
    if (strchr(" )", *parser->at) != NULL || is_at_operator(parser, "OR") ||
        is_at_operator(parser, "AND"))
        return syntax_error(parser, "a word is missing");
    g_autofree char *word = g_strndup(parser->at, word_length(parser->at));

    if (*word == '\0')
        return syntax_error(parser, "a bracket is not closed");
    if (is_foreign_operator(word)) {
        report_error(parser->error, MAILSCRIBE_ERROR_ARGUMENT,
                     "there is no operator %s; in quotes it is a word", word);
        return NULL;
    }
    parser->at += strlen(word);
    const bool is_prefix = cut_star(word);

    if (strchr(word, '*') != NULL)
        return syntax_error(parser,
                            "* can only end a word; without it, a word is found inside others");
    return add_term(parser, word, is_prefix ? WORDS_AT_START : WORDS_ANYWHERE, setting);
}

static Expression *parse_one(Parser *parser, Setting setting);

static Expression *parse_negation(Parser *parser, Setting setting)
{
    Expression *operand = parse_one(parser, (Setting){setting.scope, !setting.is_negated});

    if (operand == NULL)
        return NULL;
    Expression *negation = expression_new(EXPRESSION_NOT);

    g_ptr_array_add(negation->operands, operand);
    return negation;
}

static Expression *parse_narrowed(Parser *parser, TermScope scope, Setting setting)
{
    if (setting.scope != TERM_ANYWHERE)
        return syntax_error(parser, "subject: and file: cannot stand within each other");
    skip_spaces(parser);
    return parse_one(parser, (Setting){scope, setting.is_negated});
}

/* After the opening bracket. */
static Expression *parse_group(Parser *parser, Setting setting)
{
    g_autoptr(Expression) group = parse_any(parser, setting);

    if (group != NULL && !take(parser, ")"))
        return syntax_error(parser, "a bracket is not closed");
    return g_steal_pointer(&group);
}

static Expression *parse_one(Parser *parser, Setting setting)
{
    Expression *one;

    if (!limit_check(LIMIT_QUERY_DEPTH, ++parser->depth, parser->error))
        return NULL;
    if (take_operator(parser, "NOT")) {
        skip_spaces(parser);
        one = parse_negation(parser, setting);
    } else if (take(parser, "-")) {
        one = parse_negation(parser, setting);
    } else if (take(parser, "subject:")) {
        one = parse_narrowed(parser, TERM_IN_SUBJECT, setting);
    } else if (take(parser, "file:")) {
        one = parse_narrowed(parser, TERM_IN_FILE, setting);
    } else if (take(parser, "(")) {
        one = parse_group(parser, setting);
    } else if (take(parser, "\"")) {
        one = parse_phrase(parser, setting);
    } else {
        one = parse_word(parser, setting);
    }
    parser->depth--;
    return one;
}

static Expression *parse_all(Parser *parser, Setting setting)
{
    g_autoptr(Expression) all = expression_new(EXPRESSION_ALL);

    do {
        skip_spaces(parser);
        Expression *one = parse_one(parser, setting);

        if (one == NULL)
            return NULL;
        g_ptr_array_add(all->operands, one);
        skip_spaces(parser);
    } while (take_operator(parser, "AND") ||
             (strchr(")", *parser->at) == NULL && !is_at_operator(parser, "OR")));
    return g_steal_pointer(&all);
}

static Expression *parse_any(Parser *parser, Setting setting)
{
    g_autoptr(Expression) any = expression_new(EXPRESSION_ANY);

    do {
        Expression *all = parse_all(parser, setting);

        if (all == NULL)
            return NULL;
        g_ptr_array_add(any->operands, all);
    } while (take_operator(parser, "OR"));
    return g_steal_pointer(&any);
}

/* With ASCII for the spaces, quotes, brackets and dashes of word processors and other keyboards. */
static char *with_plain_signs(const char *text)
{
    static const char *const signs[] = {"\"“”„«»＂", "(（", ")）", "-–−", "*＊"};
    GString *plain = g_string_new(NULL);

    for (const char *at = text; *at != '\0'; at = g_utf8_next_char(at)) {
        gunichar c = g_utf8_get_char(at);

        for (size_t i = 0; i < G_N_ELEMENTS(signs); i++) {
            if (g_utf8_strchr(signs[i], -1, c) != NULL)
                c = (gunichar)signs[i][0];
        }
        g_string_append_unichar(plain, g_unichar_isspace(c) ? ' ' : c);
    }
    return g_string_free(plain, FALSE);
}

Expression *expression_parse(const char *text, GArray *terms, GError **error)
{
    const guint before = terms->len;
    g_autofree char *plain = with_plain_signs(text);
    Parser parser = {.at = plain, .terms = terms, .error = error};
    g_autoptr(Expression) expression = parse_any(&parser, (Setting){TERM_ANYWHERE, false});

    if (expression != NULL && *parser.at == '\0')
        return g_steal_pointer(&expression);
    if (expression != NULL)
        syntax_error(&parser, "a bracket is closed that was not opened");
    g_array_set_size(terms, before);
    return NULL;
}

Truth expression_evaluate(const Expression *expression, const Truth *found)
{
    if (expression->kind == EXPRESSION_TERM)
        return found[expression->term];
    /* The values stand in such an order that NOT mirrors them. */
    if (expression->kind == EXPRESSION_NOT)
        return TRUTH_YES - expression_evaluate(expression->operands->pdata[0], found);
    const bool needs_all = expression->kind == EXPRESSION_ALL;
    Truth truth = needs_all ? TRUTH_YES : TRUTH_NO;

    for (guint i = 0; i < expression->operands->len; i++) {
        const Truth operand = expression_evaluate(expression->operands->pdata[i], found);

        truth = needs_all ? MIN(truth, operand) : MAX(truth, operand);
    }
    return truth;
}
