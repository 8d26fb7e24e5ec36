/* The RCPT TO arguments of a message, sorted under the addresses that its sender gave. */
#ifndef POLICY_RECIPIENTS_H
#define POLICY_RECIPIENTS_H

#include "policy/policy.h"
#include "policy/site.h"

typedef struct {
    char *address;
    GPtrArray *arrived; /* what a trusted earlier hop made of it, or NULL without such a hop */
} GivenRecipient;

/* Each GivenRecipient once, in order. The caller owns the result. */
GPtrArray *recipients_gather(const Site *site, const PolicyInput *input, bool trust_orcpt);

#endif
