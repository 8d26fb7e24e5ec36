/* Decides, before the body arrives, what happens to a message. Safe from any thread. */
#ifndef POLICY_POLICY_H
#define POLICY_POLICY_H

#include "config/config.h"
#include "policy/input.h"
#include "policy/token.h"

typedef enum {
    VERDICT_MATCHES,
    VERDICT_SHARES_RECORD, /* it matches, and so does an earlier rule with its destination */
    VERDICT_OUT_OF_SCOPE,
    VERDICT_OTHER_PEOPLE,
    VERDICT_EXCLUDED,
    VERDICT_OWN_RECORD,
} Verdict;

typedef struct {
    bool own_record; /* neither converted nor journaled */
    bool convert;
    const char *why_not; /* static: one word for why `convert` is false */
    bool from_site;      /* the MTA has it from one of our own users or machines */
    bool may_leave;      /* we do not know that it stays on the site */
    bool skip_dkim_signed;
    uint64_t max_converted_size;
    /* The scopes that it is in. Mail that is partly internal, or may be, is in both. */
    bool internal;
    bool external;
    bool certain; /* of who sends and gets it; if not, no rule is ruled out by its people */
    /* Without the time, queue id, host and Message-ID; without other names unless a rule matches.
     */
    MailscribeEnvelope *envelope;
    GPtrArray
        *rules; /* a shallow copy of the first ConfigRule that matches, for each destination */
    GArray *verdicts; /* a Verdict for each rule of the configuration */
} PolicyDecision;

/*
 * Without a `key` nothing is our own record. Fails if a look-up fails. The caller owns the result,
 * and keeps `config` alive as long.
 */
PolicyDecision *policy_decide(const Config *config, const TokenKey *key, const PolicyInput *input,
                              GError **error);
void policy_decision_free(PolicyDecision *decision);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(PolicyDecision, policy_decision_free)

#endif
