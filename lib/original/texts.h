/* Pairs the texts of a mail with the header and body properties that were made from them. */
#ifndef ORIGINAL_TEXTS_H
#define ORIGINAL_TEXTS_H

#include "original/source.h"

/* The text properties among `sources`, which must outlive it. The caller owns the result. */
GTree *texts_index_new(const GArray *sources);

/*
 * Removes and returns the property that starts like `text` and is nearest in size, or NULL. It is a
 * guess: a wrong one costs only space.
 */
const Source *texts_index_take(GTree *index, GBytes *text);

#endif
