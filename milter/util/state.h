/* What can be wrong with a file in the state directory, beyond what errno says. */
#ifndef UTIL_STATE_H
#define UTIL_STATE_H

#include "util/file.h"

#define STATE_ERROR (state_error_quark())
GQuark state_error_quark(void);

typedef enum {
    STATE_ERROR_FULL,   /* a store is at its max_size, or its disk at min_free */
    STATE_ERROR_LOCKED, /* another daemon has the spool */
    STATE_ERROR_DAMAGED,
    STATE_ERROR_NEWER, /* the file is in a later version of its format */
} StateError;

/* The first `size` bytes of a file. The caller owns the result. */
GBytes *state_load(int fd, uint64_t size, GError **error);

#endif
