/* Files in the state directory: what can be wrong with one, and the binary form of their fields. */
#ifndef UTIL_STATE_H
#define UTIL_STATE_H

#include <mailscribe.h>

#include "util/cursor.h"
#include "util/file.h"

/* What can be wrong with a file in the state directory, beyond what errno says. */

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

/*
 * The binary form of texts and envelopes, in spool entries and in requests to workers. It is
 * stored, so it must not change: see docs/formats.md. A reader fails the cursor on bad data, and
 * the caller owns what it returns.
 */

/* NULL is a value, distinct from the empty text. */
void encoding_put_text(GByteArray *out, const char *text);
char *encoding_get_text(Cursor *in);

/* Texts up to an absent one. An empty list is NULL. */
void encoding_put_texts(GByteArray *out, GStrv texts);
GStrv encoding_get_texts(Cursor *in);

/* One byte, from 0 to `highest`. */
uint8_t encoding_get_choice(Cursor *in, uint8_t highest);

void encoding_put_envelope(GByteArray *out, const MailscribeEnvelope *envelope);
MailscribeEnvelope *encoding_get_envelope(Cursor *in);
/* As spool entries before version 3 have it: without the forwarder and the other names. */
MailscribeEnvelope *encoding_get_old_envelope(Cursor *in);

#endif
