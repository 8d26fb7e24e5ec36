/* Puts a journal record together: outer headers, the Envelope-Part and the original. */
#ifndef JOURNAL_WRITE_H
#define JOURNAL_WRITE_H

#include <mailscribe/journal.h>

#include "util/rope.h"

/*
 * With a `reason`, the mail is not parsed, and the record holds message/rfc822 and names the
 * reason. The caller owns the result.
 */
Rope *journal_write(GBytes *mail, const MailscribeEnvelope *envelope,
                    const MailscribeRecordOptions *options, const char *reason,
                    GPtrArray *warnings);

#endif
