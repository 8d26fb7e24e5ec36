/*
 * Compares a plain text with a body of which it may be the plain form. The letters and figures must
 * agree, in order; spacing, punctuation and case do not count. Mailers differ only in how they
 * write what plain text cannot hold, so the body tells where the text is free, and how far:
 *
 *   a picture        its description, or anything in brackets
 *   a list item      a bullet or number
 *   a link           its target in brackets, before or after it
 *   beyond ASCII     "?", the character's transliteration, or one letter for a symbol
 *
 * A note that only names a link, picture or file of the message may stand anywhere. Every other
 * word is a difference. When in doubt, nothing is found.
 */
#ifndef IMPORT_COMPARE_H
#define IMPORT_COMPARE_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

#include "html/token.h"
#include "import/body.h"
#include "mapi/message.h"

typedef struct CompareBody CompareBody;

/* `source` has text. `message` names the files, and may be NULL. The caller owns the result. */
CompareBody *compare_body_new(const Body *source, const MapiMessage *message);
void compare_body_free(CompareBody *body);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(CompareBody, compare_body_free)

typedef struct {
    bool found;
    size_t letters;   /* that both have */
    size_t passed;    /* letters of the one that was searched, skipped before the match ends */
    bool interrupted; /* some of those are within the match */
    bool text_lossy;  /* the text has a substitute for a character of the body */
    bool body_lossy;
    /* From a URL of the body to the one that a relay wrote for it in the text. May be NULL. */
    GHashTable *rewritten;
    /* Only from compare_find_body: */
    size_t above;     /* the text has words of its own before this offset, unless it is 0 */
    size_t below;     /* and from this offset on, unless that is its end */
    bool splits_line; /* such words share a line with the match */
} CompareMatch;

void compare_match_clear(CompareMatch *match);
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(CompareMatch, compare_match_clear)

/*
 * These take the bytes that they examine from `work_left`, and find nothing once that is spent. One
 * call examines at most a fixed multiple of its input. `text` is UTF-8.
 */
CompareMatch compare_find_body(const char *text, const CompareBody *body, size_t *work_left);
/* Finds the text in the body, of which it may lack whole lines and the end. */
CompareMatch compare_find_text(const char *text, const CompareBody *body, size_t *work_left);
/* Whether the text has all of the body, with no character lost and no URL changed. */
bool compare_has(const char *text, const Body *body, size_t *work_left);

/* letters.c, the tokenizer: the letters, digits and symbols that carry meaning, and notes. */

struct CompareBody {
    char *outline;         /* see html_to_outline */
    const char *last_word; /* the last letter in it, not counting descriptions of pictures */
    char *symbols;         /* all of its text, if that has no letters */
    GHashTable *names;     /* the letter_key of each of its links, pictures and files */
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
    size_t work;       /* the count of bytes examined */
    HtmlSpan last_url; /* the last one that was scanned */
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
char *letter_key(HtmlSpan name);
bool url_is_web(HtmlSpan url);
bool urls_share_host(HtmlSpan a, HtmlSpan b);

#endif
