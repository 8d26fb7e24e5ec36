/* See query.h. */
#include "search/query.h"

#include <string.h>

#include "address/address.h"
#include "util/cursor.h"
#include "util/guard.h"
#include "util/limit.h"
#include "util/report.h"
#include "util/text.h"

/* The language of --text. */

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

/* A query. Builds a query from what people type. */

enum {
    /* In a query's source, beside the values of MailscribeFilter. */
    SOURCE_LINES = 0xFF
};

Query *mailscribe_query_new(void)
{
    Query *query = g_new(Query, 1);

    *query = (Query){.message_ids = g_ptr_array_new_with_free_func(g_free),
                     .labels = g_ptr_array_new_with_free_func(g_free),
                     .terms = expression_terms_new(),
                     .text = expression_new(EXPRESSION_ALL),
                     .period = {INT64_MIN, INT64_MAX},
                     .source = g_byte_array_new()};
    for (size_t i = 0; i < QUERY_PEOPLE_FILTERS; i++)
        query->people[i] = (Persons){address_keys_new(),
                                     g_ptr_array_new_with_free_func((GDestroyNotify)g_strfreev)};
    return query;
}

void mailscribe_query_free(Query *query)
{
    if (query == NULL)
        return;
    for (size_t i = 0; i < QUERY_PEOPLE_FILTERS; i++) {
        g_hash_table_unref(query->people[i].keys);
        g_ptr_array_unref(query->people[i].names);
    }
    g_ptr_array_unref(query->message_ids);
    g_ptr_array_unref(query->labels);
    g_array_unref(query->terms);
    expression_free(query->text);
    g_clear_pointer(&query->zone, g_time_zone_unref);
    g_byte_array_unref(query->source);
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

/* Word order, commas and the dots of initials differ from one mail client to the next. */
static bool add_name(Persons *people, const char *entry)
{
    g_autofree char *bare = g_strdelimit(g_strdup(entry), "\",.", ' ');
    g_autofree char *folded = words_fold(bare);

    if (*folded != '\0')
        g_ptr_array_add(people->names, g_strsplit(folded, " ", -1));
    return *folded != '\0';
}

static bool add_person(Persons *people, const char *entry)
{
    const bool is_directory_name = entry[0] == '[';
    const bool has_words = !is_directory_name && strpbrk(entry, " ,") != NULL;

    if (has_words && strchr(entry, '@') == NULL)
        return add_name(people, entry);
    if (has_words && strchr(entry, '"') == NULL)
        return false;
    /* A record may hold what no rule can list, such as "<>" or a directory name. */
    if (!person_add(people->keys, entry, true))
        g_hash_table_add(people->keys, address_key(entry));
    /* One word may be a login, or a part of a name. */
    return strpbrk(entry, "@.\\[<") != NULL || add_name(people, entry);
}

static bool add_people(Persons *people, const char *value, GError **error)
{
    g_autoptr(GPtrArray) entries = split_people(value);
    bool valid = entries->len > 0;

    for (guint i = 0; valid && i < entries->len; i++)
        valid = add_person(people, entries->pdata[i]);
    return valid || refuse(error, value, "an address, a domain or a name");
}

char *query_address(const char *address)
{
    char *key = address_key(address);

    if (g_str_has_suffix(key, "."))
        key[strlen(key) - 1] = '\0';
    return key;
}

bool persons_have_address(const Persons *people, const char *address)
{
    g_autofree char *key = query_address(address);

    return g_hash_table_contains(people->keys, key) ||
           person_has_address(people->keys, key, QUERY_DELIMITERS) ||
           person_has_login(people->keys, key, QUERY_DELIMITERS);
}

bool persons_have_name(const Persons *people, const char *display_name)
{
    g_autofree char *folded =
        display_name != NULL && people->names->len > 0 ? words_fold(display_name) : NULL;

    for (guint i = 0; folded != NULL && i < people->names->len; i++) {
        char *const *word = people->names->pdata[i];

        while (*word != NULL && words_find(folded, *word, WORDS_WHOLE) != NULL)
            word++;
        if (*word == NULL)
            return true;
    }
    return false;
}

static bool narrow_period(Query *query, MailscribeFilter filter, const char *value, GError **error)
{
    Period given;
    Period period = query->period;

    if (!period_parse_in(query->zone, value, &given))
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

static bool add_expression(Query *query, Expression *parent, const char *value, GError **error)
{
    g_autoptr(GError) failure = NULL;
    Expression *expression = expression_parse(value, query->terms, &failure);

    if (expression == NULL)
        return report_error(error, MAILSCRIBE_ERROR_ARGUMENT, "in '%s': %s", value,
                            failure->message);
    g_ptr_array_add(parent->operands, expression);
    return true;
}

/* Returns true. */
static bool add_source(Query *query, uint8_t kind, const char *value)
{
    pack_u8(query->source, kind);
    pack_data(query->source, value, strlen(value) + 1);
    return true;
}

bool query_add_lines(Query *query, const char *lines, GError **error)
{
    g_autoptr(Expression) any = expression_new(EXPRESSION_ANY);
    g_auto(GStrv) split = g_strsplit_set(lines, "\r\n", -1);

    for (char **line = split; *line != NULL; line++) {
        if (!text_is_blank(*line) && !add_expression(query, any, *line, error))
            return false;
    }
    if (any->operands->len == 0)
        return report_error(error, MAILSCRIBE_ERROR_ARGUMENT, "it has no terms");
    g_ptr_array_add(query->text->operands, g_steal_pointer(&any));
    return add_source(query, SOURCE_LINES, lines);
}

static bool add_filter(Query *query, MailscribeFilter filter, const char *value, GError **error)
{
    switch (filter) {
    case MAILSCRIBE_FILTER_PERSON:
    case MAILSCRIBE_FILTER_FROM:
    case MAILSCRIBE_FILTER_TO:
        return add_people(&query->people[filter], value, error);
    case MAILSCRIBE_FILTER_MESSAGE_ID:
        return add_text(query->message_ids, query_message_id(value)) ||
               refuse(error, value, "a Message-ID");
    case MAILSCRIBE_FILTER_LABEL:
        return add_text(query->labels, words_fold(value)) || refuse(error, value, "a label");
    case MAILSCRIBE_FILTER_TEXT:
        return add_expression(query, query->text, value, error);
    default:
        return report_error(error, MAILSCRIBE_ERROR_ARGUMENT, "there is no filter number %d",
                            (int)filter);
    }
}

bool mailscribe_query_add(Query *query, MailscribeFilter filter, const char *value, GError **error)
{
    if (!GUARD(query != NULL, error) || !GUARD(value != NULL, error))
        return false;
    if (!g_utf8_validate(value, -1, NULL))
        return refuse(error, value, "UTF-8");
    if (filter == MAILSCRIBE_FILTER_SINCE || filter == MAILSCRIBE_FILTER_UNTIL)
        return narrow_period(query, filter, value, error);
    return add_filter(query, filter, value, error) && add_source(query, (uint8_t)filter, value);
}

void query_pack(const Query *query, GByteArray *out)
{
    pack_u32(out, query->source->len);
    pack_data(out, query->source->data, query->source->len);
    pack_u64(out, (uint64_t)query->period.first);
    pack_u64(out, (uint64_t)query->period.last);
    pack_u8(out, query->wants_unsearched);
}

/* What was accepted once is accepted again. The caller owns the result. */
static Query *parse_source(Cursor source)
{
    Query *query = mailscribe_query_new();
    size_t size;

    while (cursor_left(&source) > 0) {
        const uint8_t kind = cursor_u8(&source);
        const char *value = (const char *)cursor_terminated(&source, 1, &size);

        if (kind == SOURCE_LINES)
            query_add_lines(query, value, NULL);
        else
            mailscribe_query_add(query, kind, value, NULL);
    }
    return query;
}

const Query *query_unpack(Cursor *in)
{
    static Query *last;
    const Cursor source = cursor_sub(in, cursor_u32(in));

    if (last == NULL || last->source->len != source.size ||
        (source.size > 0 && memcmp(last->source->data, source.data, source.size) != 0)) {
        mailscribe_query_free(last);
        last = parse_source(source);
    }
    last->period.first = (int64_t)cursor_u64(in);
    last->period.last = (int64_t)cursor_u64(in);
    last->wants_unsearched = cursor_u8(in) != 0;
    return last;
}
