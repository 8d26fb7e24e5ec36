/* See sieve.h. */
#include "search/sieve.h"

#include <string.h>

#include "cfb/cfb.h"
#include "journal/format.h"
#include "util/base64.h"

/* No header, envelope line or list of names writes these in another way, but for their case. */
#define PLAIN G_CSET_a_2_z G_CSET_DIGITS "-_"

enum {
    /* With more, the comparisons would take longer than the parsing. */
    MAX_CLUES = 32,
    CASE_BIT = 0x20,
    BLOCK_SIZE = 32,
    /* Of the last boundary line, with the line ends around it. */
    MAX_TAIL_SIZE = 64
};

/* A piece of text that every address of one person or domain has. */
typedef struct {
    char *text;     /* with CASE_BIT in each byte */
    bool ends_word; /* no letter or digit follows it */
} Clue;

struct Sieve {
    GArray *clues; /* one of which a matching record has; if there are none, all may match */
};

static void clue_clear(gpointer clue)
{
    g_free(((Clue *)clue)->text);
}

/* The longest plain word of the local part, or else of the domain. See address/person.h. */
static bool add_clue(GArray *clues, const char *key)
{
    const bool is_domain = key[0] == '@' || key[0] == '.';
    g_autofree char *part =
        is_domain ? g_strdup(key + 1) : g_strndup(key, strcspn(key, QUERY_DELIMITERS "@"));
    /* The key has ss where a record may have ß. */
    const bool has_ss = strstr(part, "ss") != NULL;
    g_auto(GStrv) words = g_strsplit_set(part, has_ss ? ".s" : ".", -1);
    const char *longest = "";

    /* A record may have a domain in Unicode for which the key has Punycode. */
    for (char **word = words; *word != NULL; word++) {
        if ((*word)[strspn(*word, PLAIN)] == '\0' && !g_str_has_prefix(*word, "xn--") &&
            strlen(*word) > strlen(longest))
            longest = *word;
    }
    const bool is_address = !is_domain && strchr(key, '@') != NULL && !g_str_has_suffix(key, "@");
    const Clue clue = {g_strdup(longest), is_address && !has_ss};

    for (char *c = clue.text; *c != '\0'; c++)
        *c |= CASE_BIT;
    g_array_append_val(clues, clue);
    return *longest != '\0';
}

/* A display name may be encoded, and have accents that the query lacks. */
static bool add_clues(GArray *clues, const Persons *people)
{
    bool is_usable = people->names->len == 0 && g_hash_table_size(people->keys) <= MAX_CLUES;
    GHashTableIter keys;

    g_hash_table_iter_init(&keys, people->keys);
    for (gpointer key; is_usable && g_hash_table_iter_next(&keys, &key, NULL);)
        is_usable = add_clue(clues, key);
    return is_usable;
}

Sieve *sieve_new(const Query *query)
{
    Sieve *sieve = g_new(Sieve, 1);

    sieve->clues = g_array_new(FALSE, FALSE, sizeof(Clue));
    g_array_set_clear_func(sieve->clues, clue_clear);
    for (size_t i = 0; i < QUERY_PEOPLE_FILTERS && sieve->clues->len == 0; i++) {
        if (!add_clues(sieve->clues, &query->people[i]))
            g_array_set_size(sieve->clues, 0);
    }
    return sieve;
}

void sieve_free(Sieve *sieve)
{
    g_array_unref(sieve->clues);
    g_free(sieve);
}

/* Takes each `width`th byte, the low one of UTF-16. The blocks let the compiler use vectors. */
static inline void narrow(uint8_t *restrict out, const uint8_t *restrict data, size_t count,
                          size_t width)
{
    size_t done = 0;

    for (; done + BLOCK_SIZE < count; done += BLOCK_SIZE) {
        for (size_t i = 0; i < BLOCK_SIZE; i++)
            out[done + i] = data[(done + i) * width] | CASE_BIT;
    }
    for (; done < count; done++)
        out[done] = data[done * width] | CASE_BIT;
    out[count] = '\0';
}

static inline bool has_clue(const Sieve *sieve, const void *data, size_t size, size_t width)
{
    g_autofree char *text = g_malloc(size / width + 1);

    narrow((uint8_t *)text, data, size / width, width);
    for (guint i = 0; i < sieve->clues->len; i++) {
        const Clue *clue = &g_array_index(sieve->clues, Clue, i);

        for (const char *at = text; (at = strstr(at, clue->text)) != NULL; at++) {
            if (!clue->ends_word || !g_ascii_isalnum(at[strlen(clue->text)]))
                return true;
        }
    }
    return false;
}

/* What follows the first `text` and the line end after it; NULL if either is missing. */
static const char *after_line(const char *start, const char *end, const char *text)
{
    const char *at =
        start != NULL ? memmem(start, (size_t)(end - start), text, strlen(text)) : NULL;

    if (at == NULL)
        return NULL;
    at += strlen(text);
    at += at < end && *at == '\r';
    return at < end && *at == '\n' ? at + 1 : NULL;
}

static bool has_known_version(const char *start, const char *end)
{
    return after_line(start, end, "\n" JOURNAL_VERSION_HEADER ": " JOURNAL_VERSION) != NULL ||
           after_line(start, end, "\n" JOURNAL_VERSION_HEADER ": " JOURNAL_VERSION_WITH_NAMES) !=
               NULL;
}

/* The base64 of the .msg, if that is the second part and the first is not encoded; else NULL. */
static const char *find_msg(const char *start, const char *end)
{
    const char *first = memmem(start, (size_t)(end - start), "\n--", strlen("\n--"));

    if (first == NULL || !has_known_version(start, first))
        return NULL;
    const char *second = memmem(first + 1, (size_t)(end - first - 1), "\n--", strlen("\n--"));

    if (second == NULL || after_line(first, second, "\nContent-Transfer-Encoding: 7bit") == NULL)
        return NULL;
    const char *headers = after_line(second, end, "Content-Transfer-Encoding: base64");

    return after_line(headers, end, "application/vnd.ms-outlook; name=\"original.msg\"");
}

bool sieve_rules_out(const Sieve *sieve, GBytes *message)
{
    size_t size;
    const char *data = g_bytes_get_data(message, &size);
    const char *msg = sieve->clues->len > 0 && size > 0 ? find_msg(data, data + size) : NULL;
    const char *end = data + size;
    const char *tail = msg != NULL ? memchr(msg, '-', (size_t)(end - msg)) : NULL;

    /* A record that is cut short must be reported, and an epilogue may have more names. */
    if (tail == NULL || end - tail > MAX_TAIL_SIZE || after_line(tail, end, "_--") == NULL ||
        has_clue(sieve, data, (size_t)(msg - data), 1))
        return false;
    /* We write each stream in one piece, and each string in UTF-16. */
    g_autoptr(GBytes) file = base64_decode(msg, (size_t)(tail - msg));

    return cfb_has_signature(file) &&
           !has_clue(sieve, g_bytes_get_data(file, NULL), g_bytes_get_size(file), sizeof(uint16_t));
}
