/* See tokens.h. */
#include "index/tokens.h"

#include <string.h>

#include "util/checksum.h"

enum {
    /* A run is counted in letters. A character of Chinese, Japanese or Korean is two. */
    RUN_LENGTH = 4,
    SHORTEST_RUN = 3,
    FIRST_WIDE_CHARACTER = 0x2E80,
    MAX_CHARACTER_SIZE = 4,
    STRING_CHUNK_SIZE = 8192,
    /* A message with more would match most queries, and take the index's memory. */
    MAX_TOKENS_SIZE = 4 << 20
};

typedef enum {
    KEY_LOCAL_PART = 'l',
    KEY_DOMAIN = 'd',
    KEY_MESSAGE_ID = 'm',
    KEY_LABEL = 'b',
} KeyKind;

typedef struct {
    char text[RUN_LENGTH * MAX_CHARACTER_SIZE + 1];
    unsigned length;
} Token;

typedef struct {
    GString *tokens;
    GHashTable *seen;
    GStringChunk *strings; /* of `seen` */
    GString *folded;
} Collection;

/* As FTS5's tokenizer "ascii" has it. */
static bool is_in_token(char c)
{
    return g_ascii_isalnum(c) || (uint8_t)c > SCHAR_MAX;
}

/* Shorter than RUN_LENGTH at the end of a word. */
static Token run_at(const char *start)
{
    Token run = {{0}, 0};
    const char *end = start;

    for (; run.length < RUN_LENGTH && is_in_token(*end); end = g_utf8_next_char(end))
        run.length +=
            (uint8_t)*end > SCHAR_MAX && g_utf8_get_char(end) >= FIRST_WIDE_CHARACTER ? 2 : 1;
    memcpy(run.text, start, (size_t)(end - start));
    return run;
}

static Token key_token(KeyKind kind, const char *key, size_t size)
{
    Token token = {{0}, 0};

    g_snprintf(token.text, sizeof token.text, "%c%08x", kind, checksum_crc32(key, size));
    return token;
}

/* What a login and an address share, with or without an extension. */
static Token local_part_token(const char *key)
{
    return key_token(KEY_LOCAL_PART, key, strcspn(key, QUERY_DELIMITERS "@"));
}

static Token whole_token(KeyKind kind, const char *key)
{
    return key_token(kind, key, strlen(key));
}

static void collect(Collection *collection, Token token)
{
    if (collection->tokens->len > MAX_TOKENS_SIZE ||
        g_hash_table_contains(collection->seen, token.text))
        return;
    g_hash_table_add(collection->seen, g_string_chunk_insert(collection->strings, token.text));
    g_string_append(collection->tokens, token.text);
    g_string_append_c(collection->tokens, ' ');
}

static void collect_text(const char *text, void *context)
{
    Collection *collection = context;

    words_fold_into(collection->folded, text);
    for (const char *at = collection->folded->str; *at != '\0'; at = g_utf8_next_char(at)) {
        const Token run = run_at(at);

        if (run.length >= SHORTEST_RUN)
            collect(collection, run);
    }
}

static void collect_address(const char *address, void *collection)
{
    g_autofree char *key = query_address(address);

    collect(collection, local_part_token(key));
    for (const char *at = key; (at = strpbrk(at, "@.")) != NULL; at++)
        collect(collection, whole_token(KEY_DOMAIN, at + 1));
}

static void collect_key(Collection *collection, KeyKind kind, const char *value,
                        char *(*normalize)(const char *))
{
    g_autofree char *key = value != NULL ? normalize(value) : NULL;

    if (key != NULL)
        collect(collection, whole_token(kind, key));
}

static EntryKind kind_of(const Finding *finding)
{
    /* Another run may have more time, or be able to start the program. */
    const uint32_t passing_causes = 1U << DOCUMENT_LIMIT | 1U << DOCUMENT_NO_PROGRAM;

    if (finding->kind == MESSAGE_STATEMENT)
        return ENTRY_STATEMENT;
    if (finding->fault != NULL || finding->match == NULL || finding->match->received == 0 ||
        (finding->causes & passing_causes))
        return ENTRY_OPAQUE;
    return ENTRY_MESSAGE;
}

char *tokens_of_message(GBytes *const *readings, ConverterRun convert, IndexEntry *entry)
{
    g_autoptr(GHashTable) seen = g_hash_table_new(g_str_hash, g_str_equal);
    g_autoptr(GStringChunk) strings = g_string_chunk_new(STRING_CHUNK_SIZE);
    g_autoptr(GString) folded = g_string_new(NULL);
    Collection collection = {g_string_new(NULL), seen, strings, folded};
    const MatchTrace trace = {collect_address, collect_text, &collection};
    g_autoptr(Finding) finding = match_trace(*readings, convert, &trace);

    while (finding->fault != NULL && *++readings != NULL) {
        finding_free(finding);
        finding = match_trace(*readings, convert, &trace);
    }
    *entry = (IndexEntry){.kind = kind_of(finding), .causes = finding->causes};
    if (entry->kind == ENTRY_MESSAGE) {
        entry->received = finding->match->received;
        collect_key(&collection, KEY_MESSAGE_ID, finding->match->message_id, query_message_id);
        collect_key(&collection, KEY_LABEL, finding->match->label, words_fold);
    }
    if (collection.tokens->len > MAX_TOKENS_SIZE)
        entry->kind = ENTRY_OPAQUE;
    if (entry->kind != ENTRY_MESSAGE)
        g_string_truncate(collection.tokens, 0);
    return g_string_free(collection.tokens, FALSE);
}

/* An array of expressions, in which NULL stands for one that every message meets. */
static GPtrArray *operands_new(void)
{
    return g_ptr_array_new_with_free_func(g_free);
}

/* Takes over `operands`. Without any, every message passes. */
static char *join(GPtrArray *operands, ExpressionKind kind)
{
    g_autoptr(GPtrArray) owned = operands;

    if (kind == EXPRESSION_ANY && g_ptr_array_find(operands, NULL, NULL))
        return NULL;
    while (g_ptr_array_remove_fast(operands, NULL))
        continue;
    if (operands->len <= 1)
        return operands->len == 1 ? g_strdup(operands->pdata[0]) : NULL;
    g_ptr_array_add(operands, NULL);
    g_autofree char *list =
        g_strjoinv(kind == EXPRESSION_ANY ? " OR " : " AND ", (char **)owned->pdata);

    return g_strconcat("(", list, ")", NULL);
}

static char *ask_for(Token token)
{
    return g_strconcat("\"", token.text, "\"", NULL);
}

static char *ask_for_words(const char *folded)
{
    GPtrArray *runs = operands_new();

    for (const char *at = folded; *at != '\0'; at = g_utf8_next_char(at)) {
        const Token run = run_at(at);
        const bool starts_word = at == folded || !is_in_token(at[-1]);

        /* The word may go on in the message. */
        if (run.length >= RUN_LENGTH)
            g_ptr_array_add(runs, ask_for(run));
        else if (run.length >= SHORTEST_RUN && starts_word)
            g_ptr_array_add(runs, g_strconcat("\"", run.text, "\"*", NULL));
    }
    return join(runs, EXPRESSION_ALL);
}

static char *ask_for_expression(const Expression *expression, const GArray *terms)
{
    if (expression->kind == EXPRESSION_TERM)
        return ask_for_words(g_array_index(terms, Term, expression->term).text);
    /* A message that has a term's tokens may still lack the term. */
    if (expression->kind == EXPRESSION_NOT)
        return NULL;
    GPtrArray *operands = operands_new();

    for (guint i = 0; i < expression->operands->len; i++)
        g_ptr_array_add(operands, ask_for_expression(expression->operands->pdata[i], terms));
    return join(operands, expression->kind);
}

char *tokens_for_text(const Query *query)
{
    return query->wants_unsearched ? NULL : ask_for_expression(query->text, query->terms);
}

/* See address/person.h for the shapes of a key. */
static char *ask_for_person(const char *key)
{
    const char *at = strrchr(key, '@');

    if (key[0] == '@' || key[0] == '.')
        return ask_for(whole_token(KEY_DOMAIN, key + 1));
    GPtrArray *parts = operands_new();

    g_ptr_array_add(parts, ask_for(local_part_token(key)));
    if (at != NULL && at[1] != '\0')
        g_ptr_array_add(parts, ask_for(whole_token(KEY_DOMAIN, at + 1)));
    return join(parts, EXPRESSION_ALL);
}

static char *ask_for_people(const Persons *people)
{
    GPtrArray *anyone = operands_new();
    GHashTableIter keys;

    g_hash_table_iter_init(&keys, people->keys);
    for (gpointer key; g_hash_table_iter_next(&keys, &key, NULL);)
        g_ptr_array_add(anyone, ask_for_person(key));
    for (guint i = 0; i < people->names->len; i++) {
        g_autofree char *words = g_strjoinv(" ", people->names->pdata[i]);

        g_ptr_array_add(anyone, ask_for_words(words));
    }
    return join(anyone, EXPRESSION_ANY);
}

static char *ask_for_keys(KeyKind kind, const GPtrArray *keys)
{
    GPtrArray *any = operands_new();

    for (guint i = 0; i < keys->len; i++)
        g_ptr_array_add(any, ask_for(whole_token(kind, keys->pdata[i])));
    return join(any, EXPRESSION_ANY);
}

char *tokens_for_envelope(const Query *query)
{
    GPtrArray *filters = operands_new();

    for (size_t i = 0; i < QUERY_PEOPLE_FILTERS; i++)
        g_ptr_array_add(filters, ask_for_people(&query->people[i]));
    g_ptr_array_add(filters, ask_for_keys(KEY_MESSAGE_ID, query->message_ids));
    g_ptr_array_add(filters, ask_for_keys(KEY_LABEL, query->labels));
    return join(filters, EXPRESSION_ALL);
}
