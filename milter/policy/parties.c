/* See parties.h. */
#include "policy/parties.h"

#include "address/address.h"
#include "address/network.h"
#include "policy/canonical.h"
#include "policy/reading.h"

#include <string.h>

static void add_sender(Parties *parties, const char *address)
{
    g_autofree char *key = address != NULL ? address_key(address) : NULL;

    if (key != NULL && key[0] != '\0' &&
        !g_ptr_array_find_with_equal_func(parties->senders, key, g_str_equal, NULL))
        g_ptr_array_add(parties->senders, g_steal_pointer(&key));
}

/* Replies to a rewritten address must reach its owner, so the tables lead back to the old one. */
static void add_former_senders(Parties *parties, const char *address)
{
    g_autoptr(GHashTable) owners = expand_parties(parties->site, address);
    GHashTableIter iterator;
    gpointer key;

    g_hash_table_iter_init(&iterator, owners);
    while (g_hash_table_iter_next(&iterator, &key, NULL)) {
        g_autofree char *owner = address_quote(key);
        g_autofree char *rewritten = canonical_sender(parties->site, owner);

        if (address_equal(rewritten, address))
            add_sender(parties, owner);
    }
}

static void find_senders(Parties *parties, const AddressReading *sender)
{
    g_autofree char *routed = site_follow_route(parties->site, parties->sender);
    g_autofree char *canonical = canonical_sender(parties->site, sender->address);
    g_autofree char *before_srs = canonical_undo_srs(sender->address);
    g_autofree char *srs_origin = canonical_undo_srs(canonical);

    add_sender(parties, sender->address);
    add_sender(parties, sender->other);
    add_sender(parties, routed);
    add_sender(parties, before_srs);
    /* What SRS makes of an outsider's address is at our domain, and yet not one of us. */
    if (srs_origin == NULL)
        add_sender(parties, canonical);
    if (parties->sender_rewritten)
        add_former_senders(parties, sender->address);
}

static void expand(Parties *parties)
{
    GHashTableIter iterator;
    gpointer key;

    for (guint i = 0; i < parties->named.given->len; i++) {
        const GivenRecipient *given = parties->named.given->pdata[i];
        g_autofree char *named = address_key(given->address);

        parties->names_outsider |=
            i < parties->named.from_client && !site_is_local(parties->site, named);
        expander_add(parties->expander, given->address, given->arrived);
    }
    g_hash_table_iter_init(&iterator, expander_parties(parties->expander));
    while (g_hash_table_iter_next(&iterator, &key, NULL)) {
        g_ptr_array_add(parties->recipients, key);
        parties->local_recipients += site_is_local(parties->site, key);
        parties->relays |= site_only_relays(parties->site, key);
    }
}

static char *login_key(const Site *site, const char *login)
{
    if (login == NULL || login[0] == '\0')
        return NULL;

    g_autofree char *mailbox = site_address(site, address_login_name(login));

    return address_key(mailbox);
}

Parties *parties_new(const Site *site, const PolicyInput *input, MailscribeEnvelope *envelope)
{
    const Config *config = site->config;
    Parties *parties = g_new0(Parties, 1);
    g_auto(AddressReading) sender = address_reading_of(site, input->sender, input->mail_addr);

    parties->site = site;
    parties->sender = address_key(sender.address);
    parties->senders = g_ptr_array_new_with_free_func(g_free);
    parties->login = login_key(site, input->login);
    parties->listed_client = network_list_has(config->internal_clients, input->client_address);
    parties->second_hop = config->trust_orcpt && parties->listed_client && parties->login == NULL;
    /* Only the sendmail command's addresses come without angle brackets. */
    parties->sender_rewritten =
        parties->sender[0] != '\0' && parties->listed_client &&
        (input->sender == NULL || input->sender[0] != '<' || parties->second_hop) &&
        canonical_rewrites_senders(site);
    find_senders(parties, &sender);

    parties->named = recipients_gather(site, input, sender.address, parties->second_hop);
    parties->expander = expander_new(site, envelope);
    parties->recipients = g_ptr_array_new();
    expand(parties);
    parties->all_plain = sender.is_plain && parties->named.all_plain;
    parties->all_agreed = sender.agreed && parties->named.all_agreed;

    envelope->sender = g_steal_pointer(&sender.address);
    envelope->sender_is_local = parties->login != NULL || site_is_local(site, parties->sender);
    return parties;
}

void parties_free(Parties *parties)
{
    g_ptr_array_unref(parties->recipients);
    expander_free(parties->expander);
    recipients_clear(&parties->named);
    g_ptr_array_unref(parties->senders);
    g_free(parties->sender);
    g_free(parties->login);
    g_free(parties);
}

bool parties_are_certain(const Parties *parties)
{
    return parties->all_plain && parties->all_agreed && expander_is_complete(parties->expander);
}

bool parties_have_local_sender(const Parties *parties)
{
    return parties->sender[0] == '\0' || site_is_local(parties->site, parties->sender);
}

bool parties_have_trusted_client(const Parties *parties)
{
    return parties->login != NULL || (parties->listed_client && !parties->second_hop);
}
