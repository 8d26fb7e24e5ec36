/* The recipients of a message before expansion, sorted under the addresses that its sender gave. */
#ifndef POLICY_RECIPIENTS_H
#define POLICY_RECIPIENTS_H

#include "policy/input.h"
#include "policy/site.h"

typedef struct {
    char *address;
    GPtrArray *arrived; /* what a trusted earlier hop made of it, or NULL without such a hop */
} GivenRecipient;

typedef struct {
    /* Each GivenRecipient once: the client's, those that only the MTA read, and its Bcc copies. */
    GPtrArray *given;
    guint from_client;      /* how many of them the client gave */
    GPtrArray *other_names; /* address_keys under which the MTA knows some of them */
    bool all_plain;
    bool all_agreed; /* see reading.h */
} Recipients;

/* `sender` is a site_address. */
Recipients recipients_gather(const Site *site, const PolicyInput *input, const char *sender,
                             bool trust_orcpt);
void recipients_clear(Recipients *recipients);
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(Recipients, recipients_clear)

#endif
