/* A record's outer headers: Exchange's, then ours. Their size is bounded, whatever the mail has. */
#ifndef JOURNAL_OUTER_H
#define JOURNAL_OUTER_H

#include "journal/summary.h"

/*
 * An array of MimeField, without those that describe the body. `lines` is the Envelope-Part, and
 * `fallback` may be NULL. `epilogue` gets the fields that do not fit. The caller owns the result.
 */
GPtrArray *journal_outer_headers(const JournalSummary *summary, const MailscribeEnvelope *envelope,
                                 const MailscribeRecordOptions *options, const char *lines,
                                 const char *fallback, GPtrArray *epilogue);

#endif
