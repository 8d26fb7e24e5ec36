/*
 * A fuzz target is one file that defines these two functions. The harness supplies libFuzzer's
 * entry points, and writes the seeds into the folder that MAILSCRIBE_FUZZ_SEEDS names.
 */
#ifndef SUPPORT_FUZZ_H
#define SUPPORT_FUZZ_H

#include <glib.h>

/* Appends generated inputs to an array that owns them, as GBytes. */
void fuzz_seeds(GPtrArray *seeds);
void fuzz_one(GBytes *input);

#endif
