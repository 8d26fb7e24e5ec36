/* Writes the Envelope-Part (MS-XJRNL 2.1). No value can add a line to it, or a field to a line. */
#ifndef JOURNAL_LINES_H
#define JOURNAL_LINES_H

#include "journal/summary.h"

/*
 * UTF-8 with LF line ends. `bcc` gets the address of each Bcc line once, borrowed from the
 * envelope. The caller frees the result.
 */
char *journal_lines(const JournalSummary *summary, const MailscribeEnvelope *envelope,
                    const MailscribeRecordOptions *options, GPtrArray *bcc);

#endif
