/* See policy.h. A rule matches whenever it is uncertain who sends or gets the mail. */
#include "policy/policy.h"

#include "address/address.h"
#include "policy/parties.h"
#include "policy/people.h"

#include <string.h>

static bool was_ever_local(const Parties *parties)
{
    bool local = parties_have_local_sender(parties);

    for (guint i = 0; !local && i < parties->senders->len; i++)
        local = site_is_local(parties->site, parties->senders->pdata[i]);
    return local;
}

static bool may_leave_site(const Parties *parties)
{
    return !parties_are_certain(parties) || parties->relays ||
           parties->local_recipients < parties->recipients->len;
}

static void find_scopes(const Parties *parties, PolicyDecision *decision)
{
    const bool spelled_well = parties->all_plain && parties->all_match_macros;
    const bool from_inside =
        parties->login != NULL || (parties->listed_client && was_ever_local(parties));

    decision->internal =
        !spelled_well || (from_inside && (parties->local_recipients > 0 || !decision->certain));
    decision->external = !parties_have_trusted_client(parties) ||
                         !parties_have_local_sender(parties) || may_leave_site(parties);
}

static Verdict judge_people(const Parties *parties, const ConfigRule *rule)
{
    static const Verdict verdicts[] = {[COVERS_NOBODY] = VERDICT_OTHER_PEOPLE,
                                       [COVERS_ONLY_EXCLUDED] = VERDICT_EXCLUDED,
                                       [COVERS_SOMEBODY] = VERDICT_MATCHES};
    g_autoptr(Coverage) coverage = coverage_new(parties, rule);
    const Covers recipients = coverage_of_recipients(coverage);
    const Covers sender = recipients != COVERS_SOMEBODY ? coverage_of_sender(coverage) : recipients;

    return verdicts[MAX(recipients, sender)];
}

static Verdict judge(const Parties *parties, const PolicyDecision *decision, const ConfigRule *rule)
{
    if (decision->own_record)
        return VERDICT_OWN_RECORD;
    if ((rule->scope == SCOPE_INTERNAL && !decision->internal) ||
        (rule->scope == SCOPE_EXTERNAL && !decision->external))
        return VERDICT_OUT_OF_SCOPE;
    if (!decision->certain || (rule->people == NULL && rule->exclude == NULL))
        return VERDICT_MATCHES;
    return judge_people(parties, rule);
}

/* A search drops only a +extension, so a record names the mailbox behind any other. */
static void add_bare_names(const Site *site, GHashTable *keys)
{
    if (site->delimiters[strspn(site->delimiters, "+")] == '\0')
        return;
    guint count = 0;
    g_autofree gpointer *whole = g_hash_table_get_keys_as_array(keys, &count);

    for (guint i = 0; i < count; i++) {
        g_autofree char *bare = address_without_extension(whole[i], site->delimiters);
        g_autofree char *searched = address_without_extension(whole[i], "+");

        if (bare != NULL && g_strcmp0(bare, searched) != 0 && !g_hash_table_contains(keys, bare))
            g_hash_table_add(keys, g_steal_pointer(&bare));
    }
}

static GHashTable *key_set_of(const GPtrArray *keys, const char *one_more)
{
    GHashTable *set = address_keys_new();

    for (guint i = 0; i < keys->len; i++)
        g_hash_table_add(set, g_strdup(keys->pdata[i]));
    if (one_more != NULL)
        g_hash_table_add(set, g_strdup(one_more));
    return set;
}

static void drop_name(GHashTable *keys, const char *address)
{
    g_autofree char *key = address_key(address);

    g_hash_table_remove(keys, key);
}

static int compare_names(const void *a, const void *b)
{
    return strcmp(*(char *const *)a, *(char *const *)b);
}

/* NULL if there are none. */
static GStrv sorted_addresses(GHashTable *keys)
{
    if (g_hash_table_size(keys) == 0)
        return NULL;
    guint count = 0;
    GStrv names = (GStrv)g_hash_table_get_keys_as_array(keys, &count);

    for (guint i = 0; i < count; i++)
        names[i] = address_quote(names[i]);
    qsort(names, count, sizeof *names, compare_names);
    return names;
}

/* Gives the envelope every name by which a rule could match, and which it does not yet have. */
static void name_parties(const Parties *parties, const GPtrArray *matching,
                         MailscribeEnvelope *envelope)
{
    g_autoptr(GHashTable) senders = key_set_of(parties->senders, parties->login);
    g_autoptr(GHashTable) recipients = key_set_of(parties->recipients, parties->forwarder);

    for (guint i = 0; i < matching->len; i++) {
        g_autoptr(Coverage) coverage = coverage_new(parties, matching->pdata[i]);

        coverage_add_names(coverage, senders, recipients);
    }
    add_bare_names(parties->site, senders);
    add_bare_names(parties->site, recipients);
    drop_name(senders, envelope->sender);
    drop_name(senders, envelope->login);
    for (guint i = 0; i < envelope->recipients->len; i++) {
        const MailscribeRecipient *recipient = envelope->recipients->pdata[i];

        drop_name(recipients, recipient->address);
        drop_name(recipients,
                  recipient->original != NULL ? recipient->original : envelope->forwarder);
    }
    envelope->sender_names = sorted_addresses(senders);
    envelope->recipient_names = sorted_addresses(recipients);
}

/* A record that rules share withholds only whom all of them would. */
static void share_withheld(ConfigRule *record, GStrv other)
{
    g_auto(GStrv) first = g_steal_pointer(&record->withheld);

    if (first == NULL || other == NULL)
        return;

    g_autoptr(GHashTable) others = g_hash_table_new(g_str_hash, g_str_equal);
    g_autoptr(GStrvBuilder) both = g_strv_builder_new();

    for (char **address = other; *address != NULL; address++)
        g_hash_table_add(others, *address);
    for (char **address = first; *address != NULL; address++)
        if (g_hash_table_contains(others, *address))
            g_strv_builder_add(both, *address);
    record->withheld = g_strv_builder_end(both);
}

static Verdict add_match(const Parties *parties, PolicyDecision *decision, const ConfigRule *rule)
{
    g_autoptr(Coverage) coverage = rule->bcc == BCC_COVERED ? coverage_new(parties, rule) : NULL;
    g_auto(GStrv) withheld =
        coverage != NULL ? coverage_withheld(coverage, decision->envelope) : NULL;

    for (guint i = 0; i < decision->rules->len; i++) {
        ConfigRule *earlier = decision->rules->pdata[i];

        if (config_same_destination(&earlier->destination, &rule->destination)) {
            share_withheld(earlier, withheld);
            return VERDICT_SHARES_RECORD;
        }
    }
    ConfigRule *copy = g_memdup2(rule, sizeof *rule);

    copy->withheld = g_steal_pointer(&withheld);
    g_ptr_array_add(decision->rules, copy);
    return VERDICT_MATCHES;
}

static void rule_copy_free(gpointer data)
{
    g_strfreev(((ConfigRule *)data)->withheld);
    g_free(data);
}

static void choose_rules(const Parties *parties, PolicyDecision *decision)
{
    const GPtrArray *rules = parties->site->config->rules;
    g_autoptr(GPtrArray) matching = g_ptr_array_new();

    for (guint i = 0; i < rules->len; i++) {
        const Verdict verdict = judge(parties, decision, rules->pdata[i]);

        g_array_append_val(decision->verdicts, verdict);
        if (verdict == VERDICT_MATCHES)
            g_ptr_array_add(matching, rules->pdata[i]);
    }
    if (matching->len == 0)
        return;
    /* One rule's record may have to withhold a name that another rule adds. */
    name_parties(parties, matching, decision->envelope);
    for (guint i = 0; i < rules->len; i++) {
        Verdict *verdict = &g_array_index(decision->verdicts, Verdict, i);

        if (*verdict == VERDICT_MATCHES)
            *verdict = add_match(parties, decision, rules->pdata[i]);
    }
}

static bool is_any_exempt(const Site *site, const AddressSet *set, const GPtrArray *keys)
{
    g_autoptr(People) exempt = set != NULL ? people_new(site, set, DOUBT_EXCLUDES) : NULL;

    for (guint i = 0; exempt != NULL && i < keys->len; i++)
        if (people_has(exempt, keys->pdata[i]))
            return true;
    return false;
}

static const char *find_reason_not_to_convert(const Parties *parties,
                                              const PolicyDecision *decision)
{
    const Site *site = parties->site;

    if (decision->own_record)
        return "own-record";
    if (site->config->tnef_mode == TNEF_MODE_OFF)
        return "off";
    if (is_any_exempt(site, site->config->exempt_senders, parties->senders))
        return "exempt-sender";
    /* All recipients get the same bytes, so one exemption holds for all. */
    if (is_any_exempt(site, site->config->exempt_recipients, parties->recipients))
        return "exempt-recipient";
    return NULL;
}

static bool surely_stays(const Parties *parties)
{
    const Config *config = parties->site->config;

    return config_knows_domains(config) && config_knows_aliases(config) &&
           !may_leave_site(parties) && !expander_runs_command(parties->expander);
}

/* Whether virtual(5) makes nothing but these recipients of the address. */
static bool arrived_as_configured(const Site *site, const GivenRecipient *given)
{
    g_autoptr(GHashTable) expected = expand_parties(site, given->address);

    for (guint i = 0; i < given->arrived->len; i++) {
        g_autofree char *key = address_key(given->arrived->pdata[i]);

        if (!g_hash_table_contains(expected, key))
            return false;
    }
    return true;
}

/*
 * A token that was copied into mail for anyone else counts for nothing. The MTA may rewrite the
 * archive's address when we ourselves send to it, and such records must not come back without end.
 */
static bool is_own_record(const Parties *parties, const TokenKey *key, const char *token)
{
    if (key == NULL || token == NULL || parties->named.from_client != 1 || !parties->all_plain ||
        !(parties->all_match_macros || parties->listed_client))
        return false;

    const GivenRecipient *only = parties->named.given->pdata[0];

    return token_verify(key, token, only->address) &&
           (only->arrived == NULL || !expander_has_virtuals(parties->expander) ||
            arrived_as_configured(parties->site, only));
}

static PolicyDecision *new_decision(const PolicyInput *input)
{
    PolicyDecision *decision = g_new0(PolicyDecision, 1);

    decision->rules = g_ptr_array_new_with_free_func(rule_copy_free);
    decision->verdicts = g_array_new(FALSE, FALSE, sizeof(Verdict));
    decision->envelope = mailscribe_envelope_new();
    decision->envelope->client_address = g_strdup(input->client_address);
    if (input->login != NULL && input->login[0] != '\0')
        decision->envelope->login = g_strdup(input->login);
    return decision;
}

PolicyDecision *policy_decide(const Config *config, const TokenKey *key, const PolicyInput *input,
                              GError **error)
{
    g_autoptr(Site) site = site_new(config);
    g_autoptr(PolicyDecision) decision = new_decision(input);
    g_autoptr(Parties) parties = parties_new(site, input, decision->envelope);

    decision->certain = parties_are_certain(parties);
    decision->own_record = is_own_record(parties, key, input->token);
    find_scopes(parties, decision);
    choose_rules(parties, decision);
    decision->why_not = find_reason_not_to_convert(parties, decision);
    decision->convert = decision->why_not == NULL;
    decision->from_site = parties_have_trusted_client(parties) || parties->forwarder != NULL ||
                          (parties->names_outsider && !parties->second_hop);
    decision->may_leave = !surely_stays(parties);
    decision->skip_dkim_signed = config->dkim_signed == DKIM_SIGNED_NEVER ||
                                 (config->dkim_signed == DKIM_SIGNED_LOCAL && decision->may_leave);
    decision->max_converted_size = site_max_converted_size(site);
    if (site_error(site) == NULL)
        return g_steal_pointer(&decision);
    g_propagate_error(error, g_error_copy(site_error(site)));
    return NULL;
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
