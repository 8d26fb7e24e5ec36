/*
 * What Postfix's cleanup server does to an envelope address before it expands it. Addresses are
 * site_addresses, and the caller frees every result.
 */
#ifndef POLICY_CANONICAL_H
#define POLICY_CANONICAL_H

#include "policy/site.h"

/* After canonical(5) and masquerading. */
char *canonical_sender(const Site *site, const char *address);
char *canonical_recipient(const Site *site, const char *address);
/* Whether canonical_sender can change anything. */
bool canonical_rewrites_senders(const Site *site);

/* The sender whom an address of the Sender Rewriting Scheme stands for, or NULL. */
char *canonical_undo_srs(const char *address);

#endif
