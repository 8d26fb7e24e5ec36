/*
 * Finds one plain text in another, apart from what mailers change when they make plain text of a
 * formatted body: wrapping, punctuation, case, list markers, notes such as <mailto:…> and [cid:…],
 * and characters that the charset lacks. When in doubt, it finds nothing.
 */
#ifndef IMPORT_COMPARE_H
#define IMPORT_COMPARE_H

#include "mapi/message.h"

/*
 * What a note in brackets may name without adding to the message: its links, pictures and files.
 * `html` may be NULL. The caller owns the set.
 */
GHashTable *compare_note_targets(const MapiMessage *message, const char *html);

/*
 * The text of `html` with each picture's description as a note, since Word writes those without
 * brackets. NULL if there are none. The caller frees the result.
 */
char *compare_text_with_descriptions(const char *html);

typedef struct {
    const char *text; /* UTF-8 */
    GHashTable *targets;
    bool has_labels;    /* every <<…>> stands for a file, as in rendered RTF */
    bool has_wingdings; /* a lone J, K or L may be a smiley */
} CompareText;

typedef struct {
    bool found;
    size_t letters;   /* that both texts have */
    size_t passed;    /* letters that only the outer text has, before the end of the match */
    bool interrupted; /* some of those are within the match */
    size_t above;     /* the outer text has words of its own before this offset, unless it is 0 */
    size_t below;     /* and from this offset on, unless that is its end */
    bool splits_line; /* such words share a line with the match */
    bool outer_lossy; /* it has ? or an unaccented letter for a character of the inner text */
    bool inner_lossy;
} TextMatch;

/*
 * Both take the bytes that they examine from `work_left`, and find nothing once that is spent. One
 * call examines at most a fixed multiple of the outer text, besides reading the inner one.
 */
TextMatch compare_find(const CompareText *outer, const CompareText *inner, size_t *work_left);
/* Whether the outer text has all of the inner one, with no character lost. */
bool compare_has(const CompareText *outer, const CompareText *inner, size_t *work_left);

#endif
