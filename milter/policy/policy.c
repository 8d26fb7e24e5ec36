/* See policy.h. A rule matches whenever it is uncertain who sends or gets the mail. */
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
} Message;

static bool is_listed(const Message *message, const AddressView *view, const char *key)
{
    return key != NULL && address_view_has(view, key, message->config->recipient_delimiter);
}

static bool has_local_sender(const Message *message)
{
    return message->sender[0] == '\0' || site_is_local(message->site, message->sender);
}

static bool has_trusted_client(const Message *message)
{
    return message->login != NULL || (message->listed_client && !message->second_hop);
}

static void find_scopes(const Message *message, PolicyDecision *decision)
{
    bool from_inside =
        message->login != NULL || (message->listed_client && has_local_sender(message));

    decision->internal =
        from_inside && (message->local_recipients > 0 || !decision->fully_expanded);
    decision->external = !has_trusted_client(message) || !has_local_sender(message) ||
                         !decision->fully_expanded ||
                         message->local_recipients < message->recipients->len;
}

static GPtrArray *list_parties(const Message *message)
{
    GPtrArray *parties = g_ptr_array_copy((GPtrArray *)message->recipients, NULL, NULL);

    if (message->sender[0] != '\0') {
        g_ptr_array_add(parties, (gpointer)message->sender);
        g_ptr_array_add(parties, (gpointer)message->routed_sender);
    }
    if (message->login != NULL)
        g_ptr_array_add(parties, (gpointer)message->login);
    return parties;
}

/* The key under which `people` lists the party's mailbox, or NULL. The caller frees the result. */
static char *listed_name(const Message *message, const AddressView *people, const char *party)
{
    if (is_listed(message, people, party))
        return g_strdup(party);

    g_autoptr(GPtrArray) names = site_mailbox_names(message->site, party);

    for (guint i = 0; i < names->len; i++)
        if (is_listed(message, people, names->pdata[i]))
            return g_strdup(names->pdata[i]);
    return NULL;
}

/*
 * A rule covers its people, or else our own, and matches while one of those is not excluded: so an
 * exclusion never hides the mail of somebody else. In mail to an outsider the outsiders count too,
 * unless the sender is known to be ours, since anyone can claim or add an excluded address.
 */
static Verdict judge_people(const Message *message, const ConfigRule *rule)
{
    g_autoptr(AddressView) people = address_set_view(rule->people);
    g_autoptr(AddressView) excluded = address_set_view(rule->exclude);
    g_autoptr(GPtrArray) parties = list_parties(message);
    bool sent_by_ours =
        message->sender[0] != '\0' && has_local_sender(message) && has_trusted_client(message);
    bool only_ours = !message->names_outsider || sent_by_ours;
    Verdict verdict = VERDICT_OTHER_PEOPLE;

    for (guint i = 0; i < parties->len; i++) {
        const char *party = parties->pdata[i];
        g_autofree char *name = rule->people != NULL ? listed_name(message, people, party) : NULL;
        bool covered = rule->people != NULL ? name != NULL
                                            : !only_ours || party == message->login ||
                                                  site_is_local(message->site, party);

        if (covered && !is_listed(message, excluded, party) && !is_listed(message, excluded, name))
            return VERDICT_MATCHES;
        if (covered)
            verdict = VERDICT_EXCLUDED;
    }
    return verdict;
}

static Verdict judge(const Message *message, const PolicyDecision *decision, const ConfigRule *rule)
{
    if (decision->own_record)
        return VERDICT_OWN_RECORD;
    if ((rule->scope == SCOPE_INTERNAL && !decision->internal) ||
        (rule->scope == SCOPE_EXTERNAL && !decision->external))
        return VERDICT_OUT_OF_SCOPE;
    if (!decision->fully_expanded || (rule->people == NULL && rule->exclude == NULL))
        return VERDICT_MATCHES;
    return judge_people(message, rule);
}

static bool has_destination(const GPtrArray *rules, const ConfigDestination *destination)
{
    for (guint i = 0; i < rules->len; i++)
        if (config_same_destination(&((const ConfigRule *)rules->pdata[i])->destination,
                                    destination))
            return true;
    return false;
}

static void choose_rules(const Message *message, PolicyDecision *decision)
{
    const GPtrArray *rules = message->config->rules;

    for (guint i = 0; i < rules->len; i++) {
        ConfigRule *rule = rules->pdata[i];
        Verdict verdict = judge(message, decision, rule);

        if (verdict == VERDICT_MATCHES && has_destination(decision->rules, &rule->destination))
            verdict = VERDICT_SHARES_RECORD;
        if (verdict == VERDICT_MATCHES)
            g_ptr_array_add(decision->rules, rule);
        g_array_append_val(decision->verdicts, verdict);
    }
}

static const char *find_reason_not_to_convert(const Message *message,
                                              const PolicyDecision *decision)
{
    const Config *config = message->config;
    g_autoptr(AddressView) senders = address_set_view(config->exempt_senders);
    g_autoptr(AddressView) recipients = address_set_view(config->exempt_recipients);

    if (decision->own_record)
        return "own-record";
    if (config->tnef_mode == TNEF_MODE_OFF)
        return "off";
    if (is_listed(message, senders, message->sender))
        return "exempt-sender";
    /* All recipients get the same bytes, so one exemption holds for all. */
    for (guint i = 0; i < message->recipients->len; i++)
        if (is_listed(message, recipients, message->recipients->pdata[i]))
            return "exempt-recipient";
    return NULL;
}

static bool must_keep_signature(const Message *message, const PolicyDecision *decision)
{
    const Config *config = message->config;

    if (config->dkim_signed != DKIM_SIGNED_LOCAL)
        return config->dkim_signed == DKIM_SIGNED_NEVER;
    /* Without our domains only the client tells: an MTA relays for its own users and networks. */
    if (config->local_domains == NULL)
        return message->login != NULL || message->listed_client ||
               network_is_private(decision->envelope->client_address);
    return message->local_recipients < message->recipients->len || !decision->fully_expanded;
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
static bool is_own_record(const Message *message, const TokenKey *key, const char *token)
{
    if (key == NULL || token == NULL || message->given->len != 1)
        return false;

    const GivenRecipient *only = message->given->pdata[0];

    return token_verify(key, token, only->address) &&
           (only->arrived == NULL || message->config->virtuals == NULL ||
            arrived_as_configured(message->site, only));
}

static GPtrArray *expand(Message *message, Expander *expander)
{
    GPtrArray *recipients = g_ptr_array_new();
    GHashTableIter iterator;
    gpointer key;

    for (guint i = 0; i < message->given->len; i++) {
        const GivenRecipient *given = message->given->pdata[i];
        g_autofree char *named = address_key(given->address);

        message->names_outsider |= !site_is_local(message->site, named);
        expander_add(expander, given->address, given->arrived);
    }
    g_hash_table_iter_init(&iterator, expander_parties(expander));
    while (g_hash_table_iter_next(&iterator, &key, NULL)) {
        g_ptr_array_add(recipients, key);
        message->local_recipients += site_is_local(message->site, key);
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
    Message message = {.config = config,
                       .site = site,
                       .sender = sender,
                       .routed_sender = routed_sender,
                       .login = login,
                       .listed_client = listed_client,
                       .second_hop = second_hop,
                       .given = given};
    g_autoptr(Expander) expander = expander_new(site, envelope);
    g_autoptr(GPtrArray) recipients = expand(&message, expander);

    message.recipients = recipients;
    envelope->sender_is_local = login != NULL || site_is_local(site, sender);
    decision->fully_expanded = expander_is_complete(expander);
    decision->own_record = is_own_record(&message, key, input->token);
    find_scopes(&message, decision);
    choose_rules(&message, decision);
    decision->why_not = find_reason_not_to_convert(&message, decision);
    decision->convert = decision->why_not == NULL;
    decision->skip_dkim_signed = must_keep_signature(&message, decision);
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
