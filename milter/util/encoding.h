/*
 * The binary form of texts and envelopes, in spool entries and in requests to workers. It is
 * stored, so it must not change: see docs/spool.md. A reader fails the cursor on bad data, and the
 * caller owns what it returns.
 */
#ifndef UTIL_ENCODING_H
#define UTIL_ENCODING_H

#include <mailscribe.h>

#include "util/cursor.h"
#include "util/pack.h"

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
