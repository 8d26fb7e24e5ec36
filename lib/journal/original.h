/* The exact mail inside a record or a .msg, checked against its stored SHA-256. */
#ifndef JOURNAL_ORIGINAL_H
#define JOURNAL_ORIGINAL_H

#include "util/rope.h"

/* The caller owns the result. */
Rope *journal_original(GBytes *input, GPtrArray *warnings, GError **error);

#endif
