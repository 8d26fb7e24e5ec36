/* Who sends and who gets one message, under every name by which a rule could know them. */
#ifndef POLICY_PARTIES_H
#define POLICY_PARTIES_H

#include "policy/expand.h"
#include "policy/input.h"

typedef struct {
    char *address;
    GPtrArray *arrived; /* what a trusted earlier hop made of it, or NULL without such a hop */
} GivenRecipient;

/* The recipients before expansion, sorted under the addresses that the sender gave. */
typedef struct {
    /* Each GivenRecipient once: the client's, those only in {rcpt_addr}, and the MTA's Bcc copies.
     */
    GPtrArray *given;
    guint from_client;      /* how many of them the client gave */
    GPtrArray *macro_names; /* the address_keys of other names in {rcpt_addr} for some of them */
    bool all_plain;
    bool all_match_macros;
} Recipients;

/* Addresses are address_keys. */
typedef struct {
    const Site *site;
    char *sender;       /* empty for the null sender */
    GPtrArray *senders; /* that, unless it is null, and its names before and after rewriting */
    char *login;        /* at our origin if it has no domain; NULL without authentication */
    char *forwarder;    /* whose Sieve rule or the like sends the mail on; or NULL */
    /* Postfix has passed the sender through canonical(5) already, as it does with local mail. */
    bool sender_rewritten;
    bool listed_client;
    bool second_hop; /* the client is our own MTA, and the real one is unknown */

    Recipients named;
    Expander *expander;
    GPtrArray *recipients; /* before, during and after expansion; borrowed */
    guint local_recipients;
    bool relays;         /* one of those is ours only by relay_domains */
    bool names_outsider; /* a recipient was not ours even before expansion */

    bool all_plain;        /* of every EnvelopeAddress */
    bool all_match_macros; /* likewise */
} Parties;

/* Fills the sender, the forwarder and the recipients of `envelope`. The caller owns the result. */
Parties *parties_new(const Site *site, const PolicyInput *input, MailscribeEnvelope *envelope);
void parties_free(Parties *parties);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Parties, parties_free)

/* False if an address or a table leaves it open who sends or gets the mail. */
bool parties_are_certain(const Parties *parties);
/* Whether the sender, as the MTA gave it, is null or ours. */
bool parties_have_local_sender(const Parties *parties);
bool parties_have_trusted_client(const Parties *parties);

/* In rising order. */
typedef enum {
    COVERS_NOBODY,
    COVERS_ONLY_EXCLUDED,
    COVERS_SOMEBODY,
} Covers;

/*
 * Whom of the parties one rule covers: its people, or else our own, less those whom it excludes. So
 * an exclusion never hides the mail of somebody else.
 */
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
