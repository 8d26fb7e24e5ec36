/*
 * Finds words and phrases in text. Both are compared in a folded form, in which these do not count:
 * letter case, accents, the kind and amount of white space, the ">" that quotes a line, invisible
 * characters, Unicode's variant spellings, and spaces within scripts that are written without any.
 * All text is valid UTF-8.
 */
#ifndef SEARCH_WORDS_H
#define SEARCH_WORDS_H

#include <glib.h>
#include <stdbool.h>

/* The caller frees the result. */
char *words_fold(const char *text);
/* Replaces the content of `folded`. */
void words_fold_into(GString *folded, const char *text);

/* Which ends of a term must be ends of words in the text. */
typedef enum {
    WORDS_ANYWHERE = 0,
    WORDS_AT_START = 1 << 0,
    WORDS_AT_END = 1 << 1,
    WORDS_WHOLE = WORDS_AT_START | WORDS_AT_END,
    /* Chinese, Japanese and Thai may end a word after any letter. With this, they never do. */
    WORDS_EVIDENT = 1 << 2,
} WordsEdges;

/* The first place of `term` in `text`, borrowed, or NULL. Both are folded. */
const char *words_find(const char *text, const char *term, WordsEdges edges);

/* Words as they were written, with their surroundings. Each string is on one line. */
typedef struct {
    char *before;
    char *words;
    char *after;
} Excerpt;

/* For `size` bytes at `offset` in the folded form of `text`. The caller frees the strings. */
Excerpt words_excerpt(const char *text, size_t offset, size_t size);

#endif
