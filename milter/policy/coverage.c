/* Whom of a message's parties one rule covers. See parties.h. */
#include "policy/parties.h"

#include "address/address.h"
#include "policy/canonical.h"
#include "policy/people.h"

enum {
    /* A longer list is not passed through canonical(5) for each local message. */
    MAX_REWRITTEN_PEOPLE = 1000
};

struct Coverage {
    const Parties *parties;
    People *people; /* NULL for our own */
    People *excluded;
    bool outsiders_count;
};

Coverage *coverage_new(const Parties *parties, const ConfigRule *rule)
{
    const Site *site = parties->site;
    Coverage *coverage = g_new(Coverage, 1);
    const bool sent_by_ours = parties->sender[0] != '\0' && parties_have_local_sender(parties) &&
                              parties_have_trusted_client(parties);

    *coverage = (Coverage){
        .parties = parties,
        .people = rule->people != NULL ? people_new(site, rule->people, DOUBT_INCLUDES) : NULL,
        .excluded = people_new(site, rule->exclude, DOUBT_EXCLUDES),
        /* Anyone can claim or add an excluded address, to hide mail to an outsider behind it. */
        .outsiders_count = parties->names_outsider && !sent_by_ours};
    return coverage;
}

void coverage_free(Coverage *coverage)
{
    g_clear_pointer(&coverage->people, people_free);
    people_free(coverage->excluded);
    g_free(coverage);
}

static Covers cover(const Coverage *coverage, const char *key)
{
    const Parties *parties = coverage->parties;
    g_autofree char *name =
        coverage->people != NULL ? people_find_mailbox(coverage->people, key) : NULL;
    const bool in_reach = coverage->people != NULL
                              ? name != NULL
                              : coverage->outsiders_count || key == parties->login ||
                                    site_is_local(parties->site, key);

    if (!in_reach)
        return COVERS_NOBODY;
    return people_has(coverage->excluded, key) || people_has(coverage->excluded, name)
               ? COVERS_ONLY_EXCLUDED
               : COVERS_SOMEBODY;
}

static Covers cover_any(const Coverage *coverage, const GPtrArray *keys)
{
    Covers most = COVERS_NOBODY;

    for (guint i = 0; most != COVERS_SOMEBODY && i < keys->len; i++) {
        const Covers covers = cover(coverage, keys->pdata[i]);

        most = MAX(most, covers);
    }
    return most;
}

/* Canonical maps cannot be inverted, so apply them to each listed address. */
static GPtrArray *people_rewritten_to_sender(const Coverage *coverage)
{
    GPtrArray *keys = people_addresses(coverage->people);

    if (keys->len > MAX_REWRITTEN_PEOPLE)
        g_ptr_array_set_size(keys, 0);
    for (guint i = keys->len; i-- > 0;) {
        g_autofree char *address = address_quote(keys->pdata[i]);
        g_autofree char *rewritten = canonical_sender(coverage->parties->site, address);
        g_autofree char *key = address_key(rewritten);

        if (!g_str_equal(key, coverage->parties->sender))
            g_ptr_array_remove_index_fast(keys, i);
    }
    return keys;
}

/* By the names that the envelope and the tables give. */
static Covers coverage_of_known_sender(const Coverage *coverage)
{
    const Parties *parties = coverage->parties;
    /* Whoever excludes an address does not mean to journal it under what the MTA makes of it. */
    const Covers by_name = cover(coverage, parties->sender) == COVERS_ONLY_EXCLUDED
                               ? COVERS_ONLY_EXCLUDED
                               : cover_any(coverage, parties->senders);
    const Covers by_login = parties->login != NULL ? cover(coverage, parties->login) : by_name;

    return MAX(by_name, by_login);
}

Covers coverage_of_sender(const Coverage *coverage)
{
    const Covers known = coverage_of_known_sender(coverage);

    if (known == COVERS_SOMEBODY || coverage->people == NULL ||
        !coverage->parties->sender_rewritten)
        return known;

    g_autoptr(GPtrArray) former = people_rewritten_to_sender(coverage);
    const Covers by_former_name = cover_any(coverage, former);

    return MAX(known, by_former_name);
}

Covers coverage_of_recipients(const Coverage *coverage)
{
    const Parties *parties = coverage->parties;
    const Covers by_name = cover_any(coverage, parties->recipients);
    /* The MTA's names for local mailboxes help to find listed people, but are nobody new. */
    const Covers by_other_name =
        coverage->people != NULL ? cover_any(coverage, parties->named.macro_names) : by_name;
    const Covers by_forwarder =
        parties->forwarder != NULL ? cover(coverage, parties->forwarder) : COVERS_NOBODY;
    const Covers by_any_name = MAX(by_name, by_other_name);

    return MAX(by_any_name, by_forwarder);
}

/* Adds the names under which the rule lists any of `keys`. */
static void add_listed_names(const Coverage *coverage, const GPtrArray *keys, GHashTable *names)
{
    for (guint i = 0; i < keys->len; i++) {
        if (cover(coverage, keys->pdata[i]) == COVERS_SOMEBODY)
            g_hash_table_add(names, people_find_mailbox(coverage->people, keys->pdata[i]));
    }
}

void coverage_add_names(const Coverage *coverage, GHashTable *senders, GHashTable *recipients)
{
    const Parties *parties = coverage->parties;

    if (coverage->people == NULL)
        return;
    g_autoptr(GPtrArray) login = g_ptr_array_new();
    g_autoptr(GPtrArray) forwarder = g_ptr_array_new();

    if (parties->login != NULL)
        g_ptr_array_add(login, parties->login);
    if (parties->forwarder != NULL)
        g_ptr_array_add(forwarder, parties->forwarder);
    add_listed_names(coverage, parties->senders, senders);
    add_listed_names(coverage, login, senders);
    add_listed_names(coverage, parties->recipients, recipients);
    add_listed_names(coverage, parties->named.macro_names, recipients);
    add_listed_names(coverage, forwarder, recipients);
    if (parties->sender_rewritten && coverage_of_known_sender(coverage) != COVERS_SOMEBODY) {
        g_autoptr(GPtrArray) former = people_rewritten_to_sender(coverage);

        add_listed_names(coverage, former, senders);
    }
}

/* The keys of the covered recipients, and of all that their mail goes on to. */
static GHashTable *covered_and_downstream(const Coverage *coverage)
{
    const Parties *parties = coverage->parties;
    GHashTable *keys = address_keys_new();

    for (guint i = 0; i < parties->recipients->len; i++) {
        if (cover(coverage, parties->recipients->pdata[i]) == COVERS_SOMEBODY)
            expander_add_downstream(parties->expander, parties->recipients->pdata[i], keys);
    }
    return keys;
}

static bool is_shown(const Coverage *coverage, GHashTable *downstream, const char *address)
{
    g_autofree char *key = address_key(address);

    return g_hash_table_contains(downstream, key) || cover(coverage, key) == COVERS_SOMEBODY;
}

GStrv coverage_withheld(const Coverage *coverage, const MailscribeEnvelope *envelope)
{
    const char *forwarder = coverage->parties->forwarder;

    /* Whoever sends or forwards the mail knows where it goes. */
    if (coverage_of_sender(coverage) == COVERS_SOMEBODY ||
        (forwarder != NULL && cover(coverage, forwarder) == COVERS_SOMEBODY))
        return NULL;

    g_autoptr(GHashTable) downstream = covered_and_downstream(coverage);
    g_autoptr(GStrvBuilder) withheld = g_strv_builder_new();
    guint shown = 0;

    for (guint i = 0; i < envelope->recipients->len; i++) {
        const MailscribeRecipient *recipient = envelope->recipients->pdata[i];

        if (is_shown(coverage, downstream, recipient->address))
            shown++;
        else
            g_strv_builder_add(withheld, recipient->address);
    }
    /* If the rule has matched only in doubt, any of them may be the one whom it covers. */
    if (shown == 0)
        return NULL;
    for (char **name = envelope->recipient_names; name != NULL && *name != NULL; name++) {
        if (!is_shown(coverage, downstream, *name))
            g_strv_builder_add(withheld, *name);
    }
    return g_strv_builder_end(withheld);
}
