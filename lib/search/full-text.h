/*
 * Looks for words in all the text of a mail: its subject, bodies, file names and text attachments,
 * and the same inside TNEF, .msg files and attached mail.
 */
#ifndef SEARCH_FULL_TEXT_H
#define SEARCH_FULL_TEXT_H

#include <glib.h>
#include <stdbool.h>

/*
 * Removes from `missing`, an array of borrowed terms (words.h), those that `input` has. It is mail,
 * TNEF or a .msg. False if some are left and a part of `input` could not be searched.
 */
bool full_text_strike_found(GPtrArray *missing, GBytes *input, GError **error);

#endif
