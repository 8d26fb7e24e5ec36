/* The part of an entry that never changes: its envelope, and the rule of each record. */
#ifndef SPOOL_FACTS_H
#define SPOOL_FACTS_H

#include "base/cursor.h"
#include "spool/entry.h"

void facts_pack(GByteArray *out, const MailscribeEnvelope *envelope, const GPtrArray *rules);
/* Fills in the envelope and the rules of `entry`. False unless that takes up all of `cursor`. */
bool facts_read(Cursor *cursor, Entry *entry);

#endif
