/* See coverage.h. */
#include "policy/coverage.h"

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

/* No table leads back from an address like noreply@, so this tries the rule's people forwards. */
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

Covers coverage_of_sender(const Coverage *coverage)
{
    const Parties *parties = coverage->parties;
    /* Whoever excludes an address does not mean to journal it under what the MTA makes of it. */
    const Covers by_name = cover(coverage, parties->sender) == COVERS_ONLY_EXCLUDED
                               ? COVERS_ONLY_EXCLUDED
                               : cover_any(coverage, parties->senders);
    const Covers by_login = parties->login != NULL ? cover(coverage, parties->login) : by_name;
    const Covers known = MAX(by_name, by_login);

    if (known == COVERS_SOMEBODY || coverage->people == NULL || !parties->sender_rewritten)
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
        coverage->people != NULL ? cover_any(coverage, parties->named.other_names) : by_name;

    return MAX(by_name, by_other_name);
}

bool coverage_includes(const Coverage *coverage, const char *address)
{
    g_autofree char *key = address != NULL ? address_key(address) : NULL;

    return key != NULL && cover(coverage, key) == COVERS_SOMEBODY;
}
