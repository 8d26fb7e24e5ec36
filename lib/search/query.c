/* Builds a query from what people type. See query.h. */
#include "search/query.h"

#include <string.h>

#include "address/address.h"
#include "util/cursor.h"
#include "util/guard.h"
#include "util/report.h"
#include "util/text.h"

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
