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

#include "import/best-body.h"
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
} TextMatch;

void text_match_clear(TextMatch *match);
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(TextMatch, text_match_clear)

/*
 * These take the bytes that they examine from `work_left`, and find nothing once that is spent. One
 * call examines at most a fixed multiple of its input. `text` is UTF-8.
 */
TextMatch compare_find_body(const char *text, const CompareBody *body, size_t *work_left);
/* Finds the text in the body, of which it may lack whole lines and the end. */
TextMatch compare_find_text(const char *text, const CompareBody *body, size_t *work_left);
/* Whether the text has all of the body, with no character lost and no URL changed. */
bool compare_has(const char *text, const Body *body, size_t *work_left);

#endif
