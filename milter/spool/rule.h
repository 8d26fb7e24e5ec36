/* The copy of a journal rule that a spool entry keeps for each of its records. */
#ifndef SPOOL_RULE_H
#define SPOOL_RULE_H

#include "config/config.h"
#include "util/encoding.h"

void stored_rule_put(GByteArray *out, const ConfigRule *rule);
/* Fails the cursor on bad data. The rule's strings belong to `strings`. */
void stored_rule_get(Cursor *in, uint32_t version, GStringChunk *strings, ConfigRule *rule);
/* A copy without password or alternate, whose strings belong to `strings`. */
ConfigDestination stored_destination_copy(const ConfigDestination *destination,
                                          GStringChunk *strings);

#endif
