/*
 * Whom of a message's parties one rule covers: its people, or else our own, less those whom it
 * excludes. So an exclusion never hides the mail of somebody else.
 */
#ifndef POLICY_COVERAGE_H
#define POLICY_COVERAGE_H

#include "policy/parties.h"

/* In rising order. */
typedef enum {
    COVERS_NOBODY,
    COVERS_ONLY_EXCLUDED,
    COVERS_SOMEBODY,
} Covers;

typedef struct Coverage Coverage;

/* The caller owns the result, and keeps the arguments alive as long. */
Coverage *coverage_new(const Parties *parties, const ConfigRule *rule);
void coverage_free(Coverage *coverage);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Coverage, coverage_free)

/* Of the sender, under any name, and the login. */
Covers coverage_of_sender(const Coverage *coverage);
/* Of the recipients, at every step of expansion, and the forwarder. */
Covers coverage_of_recipients(const Coverage *coverage);

/* Adds to two address_keys_new the names under which the rule's `people` list the parties. */
void coverage_add_names(const Coverage *coverage, GHashTable *senders, GHashTable *recipients);
/* MailscribeRecordOptions.withheld for "bcc = covered", or NULL. The caller owns the result. */
GStrv coverage_withheld(const Coverage *coverage, const MailscribeEnvelope *envelope);

#endif
