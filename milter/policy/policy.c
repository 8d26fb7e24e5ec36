/* See policy.h. Wherever the facts leave room for doubt, a rule matches. */
#include "policy/policy.h"

#include "address/address.h"
#include "address/network.h"
#include "policy/expand.h"
#include "policy/recipients.h"

/* What is known of one message. Addresses are address_keys. */
typedef struct {
    const Config *config;
    const Site *site;
    const char *sender; /* empty for the null sender */
    const char *routed_sender;
    const char *login; /* at our origin if it has no domain; NULL without authentication */
    bool listed_client;
    bool second_hop;             /* the client is our own MTA, and the real one is unknown */
    const GPtrArray *given;      /* of GivenRecipient */
    const GPtrArray *recipients; /* before, during and after expansion */
    guint local_recipients;
    bool names_outsider; /* a recipient was not ours even before expansion */
} Facts;

static bool is_listed(const Facts *facts, const AddressView *view, const char *key)
{
    return key != NULL && address_view_has(view, key, facts->config->recipient_delimiter);
}

static bool has_local_sender(const Facts *facts)
{
    return facts->sender[0] == '\0' || site_is_local(facts->site, facts->sender);
}

static bool is_vouched(const Facts *facts)
{
    return facts->login != NULL || (facts->listed_client && !facts->second_hop);
}

static void find_scopes(const Facts *facts, PolicyDecision *decision)
{
    bool from_inside = facts->login != NULL || (facts->listed_client && has_local_sender(facts));

    decision->internal = from_inside && (facts->local_recipients > 0 || !decision->fully_expanded);
    decision->external = !is_vouched(facts) || !has_local_sender(facts) ||
                         !decision->fully_expanded ||
                         facts->local_recipients < facts->recipients->len;
}

static GPtrArray *list_parties(const Facts *facts)
{
    GPtrArray *parties = g_ptr_array_copy((GPtrArray *)facts->recipients, NULL, NULL);

    if (facts->sender[0] != '\0') {
        g_ptr_array_add(parties, (gpointer)facts->sender);
        g_ptr_array_add(parties, (gpointer)facts->routed_sender);
    }
    if (facts->login != NULL)
        g_ptr_array_add(parties, (gpointer)facts->login);
    return parties;
}

/* The key under which `people` lists the party's mailbox, or NULL. The caller frees the result. */
static char *listed_name(const Facts *facts, const AddressView *people, const char *party)
{
    if (is_listed(facts, people, party))
        return g_strdup(party);

    g_autoptr(GPtrArray) names = site_mailbox_names(facts->site, party);

    for (guint i = 0; i < names->len; i++)
        if (is_listed(facts, people, names->pdata[i]))
            return g_strdup(names->pdata[i]);
    return NULL;
}

/*
 * A rule covers its people, or else our own, and matches while one of those is not excluded: so an
 * exclusion never hides the mail of somebody else. In mail to an outsider the outsiders count too,
 * unless the sender is known to be ours, since anyone can claim or add an excluded address.
 */
static Verdict judge_people(const Facts *facts, const ConfigRule *rule)
{
    g_autoptr(AddressView) people = address_set_view(rule->people);
    g_autoptr(AddressView) excluded = address_set_view(rule->exclude);
    g_autoptr(GPtrArray) parties = list_parties(facts);
    bool sent_by_ours = facts->sender[0] != '\0' && has_local_sender(facts) && is_vouched(facts);
    bool only_ours = !facts->names_outsider || sent_by_ours;
    Verdict verdict = VERDICT_OTHER_PEOPLE;

    for (guint i = 0; i < parties->len; i++) {
        const char *party = parties->pdata[i];
        g_autofree char *name = rule->people != NULL ? listed_name(facts, people, party) : NULL;
        bool covered = rule->people != NULL ? name != NULL
                                            : !only_ours || party == facts->login ||
                                                  site_is_local(facts->site, party);

        if (covered && !is_listed(facts, excluded, party) && !is_listed(facts, excluded, name))
            return VERDICT_MATCHES;
        if (covered)
            verdict = VERDICT_EXCLUDED;
    }
    return verdict;
}

static Verdict judge(const Facts *facts, const PolicyDecision *decision, const ConfigRule *rule)
{
    if (decision->own_record)
        return VERDICT_OWN_RECORD;
    if ((rule->scope == SCOPE_INTERNAL && !decision->internal) ||
        (rule->scope == SCOPE_EXTERNAL && !decision->external))
        return VERDICT_OUT_OF_SCOPE;
    if (!decision->fully_expanded || (rule->people == NULL && rule->exclude == NULL))
        return VERDICT_MATCHES;
    return judge_people(facts, rule);
}

static bool has_destination(const GPtrArray *rules, const ConfigDestination *destination)
{
    for (guint i = 0; i < rules->len; i++)
        if (config_same_destination(&((const ConfigRule *)rules->pdata[i])->destination,
                                    destination))
            return true;
    return false;
}

static void choose_rules(const Facts *facts, PolicyDecision *decision)
{
    const GPtrArray *rules = facts->config->rules;

    for (guint i = 0; i < rules->len; i++) {
        ConfigRule *rule = rules->pdata[i];
        Verdict verdict = judge(facts, decision, rule);

        if (verdict == VERDICT_MATCHES && has_destination(decision->rules, &rule->destination))
            verdict = VERDICT_SHARES_RECORD;
        if (verdict == VERDICT_MATCHES)
            g_ptr_array_add(decision->rules, rule);
        g_array_append_val(decision->verdicts, verdict);
    }
}

static const char *find_reason_not_to_convert(const Facts *facts, const PolicyDecision *decision)
{
    const Config *config = facts->config;
    g_autoptr(AddressView) senders = address_set_view(config->exempt_senders);
    g_autoptr(AddressView) recipients = address_set_view(config->exempt_recipients);

    if (decision->own_record)
        return "own-record";
    if (config->tnef_mode == TNEF_MODE_OFF)
        return "off";
    if (is_listed(facts, senders, facts->sender))
        return "exempt-sender";
    /* All recipients get the same bytes, so one exemption holds for all. */
    for (guint i = 0; i < facts->recipients->len; i++)
        if (is_listed(facts, recipients, facts->recipients->pdata[i]))
            return "exempt-recipient";
    return NULL;
}

static bool must_keep_signature(const Facts *facts, const PolicyDecision *decision)
{
    const Config *config = facts->config;

    if (config->dkim_signed != DKIM_SIGNED_LOCAL)
        return config->dkim_signed == DKIM_SIGNED_NEVER;
    return config->local_domains != NULL &&
           (facts->local_recipients < facts->recipients->len || !decision->fully_expanded);
}

/* Whether virtual(5) makes nothing but these recipients of the address. */
static bool arrived_as_configured(const Site *site, const GivenRecipient *given)
{
    g_autoptr(MailscribeEnvelope) scratch = mailscribe_envelope_new();
    g_autoptr(Expander) expander = expander_new(site, scratch);

    expander_add(expander, given->address, NULL);
    for (guint i = 0; i < given->arrived->len; i++) {
        g_autofree char *key = address_key(given->arrived->pdata[i]);

        if (!g_hash_table_contains(expander_parties(expander), key))
            return false;
    }
    return true;
}

/* A token that was copied into mail for anyone else counts for nothing. */
static bool is_own_record(const Facts *facts, const TokenKey *key, const char *token)
{
    if (key == NULL || token == NULL || facts->given->len != 1)
        return false;

    const GivenRecipient *only = facts->given->pdata[0];

    return token_verify(key, token, only->address) &&
           (only->arrived == NULL || facts->config->virtuals == NULL ||
            arrived_as_configured(facts->site, only));
}

static GPtrArray *expand(Facts *facts, Expander *expander)
{
    GPtrArray *recipients = g_ptr_array_new();
    GHashTableIter iterator;
    gpointer key;

    for (guint i = 0; i < facts->given->len; i++) {
        const GivenRecipient *given = facts->given->pdata[i];
        g_autofree char *named = address_key(given->address);

        facts->names_outsider |= !site_is_local(facts->site, named);
        expander_add(expander, given->address, given->arrived);
    }
    g_hash_table_iter_init(&iterator, expander_parties(expander));
    while (g_hash_table_iter_next(&iterator, &key, NULL)) {
        g_ptr_array_add(recipients, key);
        facts->local_recipients += site_is_local(facts->site, key);
    }
    return recipients;
}

static PolicyDecision *new_decision(const Site *site, const PolicyInput *input)
{
    PolicyDecision *decision = g_new0(PolicyDecision, 1);

    decision->rules = g_ptr_array_new();
    decision->verdicts = g_array_new(FALSE, FALSE, sizeof(Verdict));
    decision->envelope = mailscribe_envelope_new();
    decision->envelope->sender = site_address(site, input->sender);
    decision->envelope->client_address = g_strdup(input->client_address);
    if (input->login != NULL && input->login[0] != '\0')
        decision->envelope->login = g_strdup(input->login);
    return decision;
}

PolicyDecision *policy_decide(const Config *config, const TokenKey *key, const PolicyInput *input)
{
    g_autoptr(Site) site = site_new(config);
    PolicyDecision *decision = new_decision(site, input);
    MailscribeEnvelope *envelope = decision->envelope;
    g_autofree char *sender = address_key(envelope->sender);
    g_autofree char *routed_sender = site_follow_route(site, sender);
    g_autofree char *mailbox = site_address(site, envelope->login);
    g_autofree char *login = envelope->login != NULL ? address_key(mailbox) : NULL;
    bool listed_client = network_list_has(config->internal_clients, input->client_address);
    bool second_hop = config->trust_orcpt && listed_client && login == NULL;
    g_autoptr(GPtrArray) given = recipients_gather(site, input, second_hop);
    Facts facts = {.config = config,
                   .site = site,
                   .sender = sender,
                   .routed_sender = routed_sender,
                   .login = login,
                   .listed_client = listed_client,
                   .second_hop = second_hop,
                   .given = given};
    g_autoptr(Expander) expander = expander_new(site, envelope);
    g_autoptr(GPtrArray) recipients = expand(&facts, expander);

    facts.recipients = recipients;
    envelope->sender_is_local = login != NULL || site_is_local(site, sender);
    decision->fully_expanded = expander_is_complete(expander);
    decision->own_record = is_own_record(&facts, key, input->token);
    find_scopes(&facts, decision);
    choose_rules(&facts, decision);
    decision->why_not = find_reason_not_to_convert(&facts, decision);
    decision->convert = decision->why_not == NULL;
    decision->skip_dkim_signed = must_keep_signature(&facts, decision);
    return decision;
}

void policy_decision_free(PolicyDecision *decision)
{
    if (decision == NULL)
        return;
    mailscribe_envelope_free(decision->envelope);
    g_ptr_array_unref(decision->rules);
    g_array_unref(decision->verdicts);
    g_free(decision);
}
