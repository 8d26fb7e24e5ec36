/* The copy of a journal rule that a spool entry keeps for each of its records. */
#ifndef SPOOL_RULE_H
#define SPOOL_RULE_H

#include "config/config.h"
#include "util/encoding.h"

/* The oldest version of the entry format that can hold the rule. */
uint32_t stored_rule_version(const ConfigRule *rule);

void stored_rule_put(GByteArray *out, uint32_t version, const ConfigRule *rule);
/* Fails the cursor on bad data. The rule's strings belong to `strings`. */
void stored_rule_get(Cursor *in, uint32_t version, GStringChunk *strings, ConfigRule *rule);

#endif
