/* Reads plain text as the letters and digits that carry its words, for compare.c. */
#ifndef IMPORT_LETTERS_H
#define IMPORT_LETTERS_H

#include "import/compare.h"

enum {
    LETTER_LOST = '?' /* a question mark or U+FFFD: perhaps a character that the charset lacked */
};

/* A position in a text. Copies read on independently. */
typedef struct {
    const CompareText *source;
    size_t *work;     /* the count of bytes examined */
    const char *done; /* the end of what precedes the letter */
    const char *at;
    gunichar letter; /* in lower case; 0 at the end */
    bool starts_word;
    const char *optional; /* the end of the note or list marker that the letter starts, or NULL */
    bool is_marker;
} Letters;

Letters letters_of(const CompareText *source, size_t *work);
void letters_next(Letters *letters);
/* Passes over the note or list marker. */
void letters_skip_optional(Letters *letters);

#endif
