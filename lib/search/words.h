/*
 * Finds words and phrases in text. Both are compared in a folded form, in which letter case, the
 * kind and amount of white space, invisible characters and Unicode's variant spellings do not
 * count. A word is also found within a longer one, since Chinese and Japanese do not mark where
 * words end.
 */
#ifndef SEARCH_WORDS_H
#define SEARCH_WORDS_H

#include <glib.h>
#include <stdbool.h>

/* `text` is valid UTF-8. The caller frees the result. */
char *words_fold(const char *text);

/*
 * Appends to `terms`, which frees with g_free, each word of `text` and each phrase in double
 * quotes, folded. False if there is none.
 */
bool words_parse_terms(GPtrArray *terms, const char *text);

/* Removes from `missing`, an array of borrowed terms, those that `text` has. It may be NULL. */
void words_strike_found(GPtrArray *missing, const char *text);

/*
 * The same for all the text of `input`, which is mail, TNEF or a .msg. False if some are left and a
 * part of `input` could not be searched.
 */
bool words_strike_found_in_mail(GPtrArray *missing, GBytes *input, GError **error);

#endif
