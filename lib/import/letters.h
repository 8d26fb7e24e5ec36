/* The tokenizer of compare.c: the letters, digits and symbols that carry meaning, and notes. */
#ifndef IMPORT_LETTERS_H
#define IMPORT_LETTERS_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

#include "html/token.h"
#include "import/compare.h"

struct CompareBody {
    char *outline;         /* see html_to_outline */
    const char *last_word; /* the last letter in it, not counting descriptions of pictures */
    char *symbols;         /* all of its text, if that has no letters */
    GHashTable *names;     /* the letters_key of each of its links, pictures and files */
};

typedef enum {
    LETTER_END,
    LETTER_ALNUM, /* also what is part of a figure, as the point in 1.50 */
    LETTER_SYMBOL,
    LETTER_LOST, /* "?" or U+FFFD: perhaps a character that the charset lacked */
    LETTER_MARK, /* one of html_to_outline */
} LetterKind;

typedef struct {
    const char *text; /* UTF-8 */
    bool has_marks;
    size_t work; /* the count of bytes examined */
} LetterSource;

/* A position in a text. Copies read on independently. */
typedef struct {
    LetterSource *source;
    const char *done; /* the end of the previous letter */
    const char *at;
    const char *bracket; /* the last "<" or "[" still open between the two, or NULL */
    gunichar c;          /* in lower case */
    LetterKind kind;
    uint32_t line_ends; /* between the two; the start of the text counts as one */
    bool starts_word;
} Letter;

Letter letter_first(LetterSource *source);
void letter_next(Letter *letter);
/* The first letter at or after `from`, where a word is taken to start. */
Letter letter_after(const Letter *letter, const char *from);

/* Text in brackets, or a bare URL. */
typedef struct {
    HtmlSpan inside;
    const char *end; /* NULL if there is no note */
    char bracket;    /* the opening one; NUL for a bare URL */
} Note;

/* The note that starts with the letter. */
Note letter_note(const Letter *letter);
/* Whether the note at `letter` only names what the message has anyway. */
bool note_adds_nothing(const CompareBody *body, const Letter *letter, const Note *note);
/* The end of a list marker that starts with the letter, such as "12.", "iv)" or "o", or NULL. */
const char *letter_marker_end(const Letter *letter);
/* Whether a bullet such as "*" or "-" stands before the letter on its line. */
bool letter_follows_bullet(const Letter *letter);

/* The target of the link, or the description of the picture, whose mark is at `mark`. */
HtmlSpan mark_value(const char *mark);
/* Only letters and digits, since mailers wrap and escape a URL. The caller frees the result. */
char *letters_key(HtmlSpan name);
bool url_is_web(HtmlSpan url);
bool urls_share_host(HtmlSpan a, HtmlSpan b);

#endif
