/* Puts a journal record together: outer headers, the Envelope-Part and the original. */
#ifndef JOURNAL_WRITE_H
#define JOURNAL_WRITE_H

#include <mailscribe/journal.h>

#include "base/rope.h"

/*
 * Fills `records` with one for each of `options`, any of which may be NULL. The .msg is built once.
 * With a `reason`, the mail is not parsed, and the records hold message/rfc822 and name the reason.
 * The caller owns the records.
 */
void journal_write_each(GBytes *mail, const MailscribeEnvelope *envelope,
                        const MailscribeRecordOptions *const *options, size_t count,
                        const char *reason, Rope **records, GPtrArray *warnings);

#endif
