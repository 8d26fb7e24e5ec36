/* See parties.h. */
#include "policy/parties.h"

#include <string.h>

#include "address/address.h"
#include "address/network.h"
#include "policy/maps.h"
#include "policy/people.h"
#include "util/text.h"

/* Who sends and who gets one message, under every name by which a rule could know them. */

/* RFC 3461. NULL if it holds a NUL. */
static char *decode_xtext(const char *text)
{
    g_autoptr(GString) out = g_string_new(NULL);

    for (const char *p = text; *p != '\0'; p++) {
        const int byte = *p == '+' ? text_hex_pair(p + 1) : -1;

        if (byte >= 0) {
            g_string_append_c(out, (char)byte);
            p += 2;
        } else {
            g_string_append_c(out, *p);
        }
    }
    return strlen(out->str) == out->len ? g_strdup(out->str) : NULL;
}

/* The \x{HEX} escapes of RFC 6533. */
static char *decode_unitext(const char *text)
{
    GString *out = g_string_new(NULL);

    for (const char *p = text; *p != '\0'; p++) {
        char *end = NULL;
        guint64 code = g_str_has_prefix(p, "\\x{") ? g_ascii_strtoull(p + 3, &end, 16) : 0;

        if (code != 0 && code <= 0x10ffff && *end == '}' && g_unichar_validate((gunichar)code)) {
            g_string_append_unichar(out, (gunichar)code);
            p = end;
        } else {
            g_string_append_c(out, *p);
        }
    }
    return g_string_free(out, FALSE);
}

/* The mail address in an ORCPT value, or NULL. */
static char *original_recipient(const Site *site, const char *orcpt)
{
    bool is_utf8 = text_has_prefix(orcpt, "utf-8;");

    if (!is_utf8 && !text_has_prefix(orcpt, "rfc822;"))
        return NULL;

    g_autofree char *text = decode_xtext(strchr(orcpt, ';') + 1);
    g_autofree char *unicode = is_utf8 && text != NULL ? decode_unitext(text) : NULL;
    g_autofree char *address = site_address(site, unicode != NULL ? unicode : text);

    return address[0] != '\0' ? g_steal_pointer(&address) : NULL;
}

static void given_free(gpointer data)
{
    GivenRecipient *given = data;

    g_free(given->address);
    g_clear_pointer(&given->arrived, g_ptr_array_unref);
    g_free(given);
}

/* Our first hop gives every recipient an ORCPT, so mail without any (a bounce) began here. */
static bool has_orcpts(const PolicyInput *input)
{
    for (guint i = 0; input->orcpts != NULL && i < input->orcpts->len; i++)
        if (input->orcpts->pdata[i] != NULL)
            return true;
    return false;
}

typedef struct {
    const Site *site;
    Recipients recipients;
    GHashTable *by_key;
    bool relayed;              /* by a trusted hop, which has expanded them */
    GPtrArray *only_in_macros; /* {rcpt_addr} where it names somebody else */
} Gatherer;

/* `original` is what a trusted hop says that the sender gave, or NULL. */
static void add_given(Gatherer *gatherer, const char *address, const char *original)
{
    const char *named = original != NULL ? original : address;
    g_autofree char *key = address_key(named);
    GivenRecipient *given = g_hash_table_lookup(gatherer->by_key, key);

    if (given == NULL) {
        given = g_new(GivenRecipient, 1);
        given->address = g_strdup(named);
        given->arrived = gatherer->relayed ? g_ptr_array_new_with_free_func(g_free) : NULL;
        g_ptr_array_add(gatherer->recipients.given, given);
        g_hash_table_insert(gatherer->by_key, g_steal_pointer(&key), given);
    }
    if (gatherer->relayed)
        g_ptr_array_add(given->arrived, g_strdup(address));
}

static const char *item_of(const GPtrArray *array, guint index)
{
    return array != NULL && index < array->len ? array->pdata[index] : NULL;
}

static void add_rcpt(Gatherer *gatherer, const PolicyInput *input, guint index)
{
    const Site *site = gatherer->site;
    g_auto(EnvelopeAddress) rcpt = envelope_address_parse(site, input->recipients->pdata[index],
                                                          item_of(input->rcpt_addrs, index));
    g_autofree char *original =
        gatherer->relayed ? original_recipient(site, item_of(input->orcpts, index)) : NULL;
    /* Postfix can be set to accept RCPT TO:<>, and delivers that to this name. */
    g_autofree char *stand_in =
        rcpt.address[0] == '\0' ? site_address(site, "MAILER-DAEMON") : NULL;

    add_given(gatherer, stand_in != NULL ? stand_in : rcpt.address, original);
    gatherer->recipients.all_plain &= rcpt.is_plain;
    gatherer->recipients.all_match_macros &= rcpt.matches_macro;
    if (!rcpt.matches_macro)
        g_ptr_array_add(gatherer->only_in_macros, g_steal_pointer(&rcpt.macro));
    else if (rcpt.macro != NULL)
        g_ptr_array_add(gatherer->recipients.macro_names, address_key(rcpt.macro));
}

static void add_mapped_copy(Gatherer *gatherer, const char *parameter, const char *address,
                            char *(*rewrite)(const Site *, const char *))
{
    g_auto(Maps) maps = maps_open(gatherer->site, NULL, parameter);

    if (maps_are_empty(&maps) || address[0] == '\0')
        return;

    g_autofree char *canonical = rewrite(gatherer->site, address);
    g_auto(GStrv) copies = maps_map(&maps, canonical, false);

    if (copies != NULL && copies[0] != NULL)
        add_given(gatherer, copies[0], NULL);
}

/* Postfix adds these after the milters have seen the envelope. */
static void add_copies(Gatherer *gatherer, const char *sender)
{
    const GPtrArray *given = gatherer->recipients.given;
    const char *always = site_postfix_list(gatherer->site, "always_bcc")[0];
    g_autofree char *archive = always != NULL ? site_address(gatherer->site, always) : NULL;

    for (guint i = 0, count = given->len; i < count; i++)
        add_mapped_copy(gatherer, "recipient_bcc_maps",
                        ((const GivenRecipient *)given->pdata[i])->address, canonical_recipient);
    add_mapped_copy(gatherer, "sender_bcc_maps", sender, canonical_sender);
    if (archive != NULL && given->len > 0)
        add_given(gatherer, archive, NULL);
}

/* `sender` is a site_address. */
static Recipients gather_recipients(const Site *site, const PolicyInput *input, const char *sender,
                                    bool trust_orcpt)
{
    g_autoptr(GHashTable) by_key = address_keys_new();
    g_autoptr(GPtrArray) only_in_macros = g_ptr_array_new_with_free_func(g_free);
    Gatherer gatherer = {.site = site,
                         .recipients = {.given = g_ptr_array_new_with_free_func(given_free),
                                        .macro_names = g_ptr_array_new_with_free_func(g_free),
                                        .all_plain = true,
                                        .all_match_macros = true},
                         .by_key = by_key,
                         .relayed = trust_orcpt && has_orcpts(input),
                         .only_in_macros = only_in_macros};

    for (guint i = 0; input->recipients != NULL && i < input->recipients->len; i++)
        add_rcpt(&gatherer, input, i);
    gatherer.recipients.from_client = gatherer.recipients.given->len;
    for (guint i = 0; i < only_in_macros->len; i++)
        add_given(&gatherer, only_in_macros->pdata[i], NULL);
    if (!gatherer.relayed && site_maps_addresses(site) && !input_is_postfix_notice(site, input))
        add_copies(&gatherer, sender);
    return gatherer.recipients;
}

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

static void find_senders(Parties *parties, const EnvelopeAddress *sender)
{
    g_autofree char *routed = site_follow_route(parties->site, parties->sender);
    g_autofree char *canonical = canonical_sender(parties->site, sender->address);
    g_autofree char *before_srs = canonical_undo_srs(sender->address);
    g_autofree char *srs_origin = canonical_undo_srs(canonical);

    add_sender(parties, sender->address);
    add_sender(parties, sender->macro);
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

/* Whoever else could name the forwarder could put a colleague's name to mail. */
static char *find_forwarder(const Parties *parties, const PolicyInput *input)
{
    if (input->headers == NULL || input->headers->forwarder == NULL || !parties->listed_client ||
        parties->login != NULL)
        return NULL;

    g_autofree char *address = site_address(parties->site, input->headers->forwarder);
    g_autofree char *key = address_key(address);

    if (!address_is_valid(address) || !site_is_local(parties->site, key))
        return NULL;
    /* Mail for that very address is being delivered again, as from a quarantine. */
    for (guint i = 0; i < parties->named.from_client; i++) {
        const GivenRecipient *given = parties->named.given->pdata[i];

        if (address_equal(given->address, address))
            return NULL;
    }
    return g_steal_pointer(&address);
}

Parties *parties_new(const Site *site, const PolicyInput *input, MailscribeEnvelope *envelope)
{
    const Config *config = site->config;
    Parties *parties = g_new0(Parties, 1);
    g_auto(EnvelopeAddress) sender = envelope_address_parse(site, input->sender, input->mail_addr);

    parties->site = site;
    parties->sender = address_key(sender.address);
    parties->senders = g_ptr_array_new_with_free_func(g_free);
    parties->login = login_key(site, input->login);
    parties->listed_client = network_list_has(config->internal_clients, input->client_address);
    parties->second_hop = config->trust_orcpt && parties->listed_client && parties->login == NULL;
    parties->sender_rewritten = parties->sender[0] != '\0' && parties->listed_client &&
                                (input_is_submitted_locally(input) || parties->second_hop) &&
                                canonical_rewrites_senders(site);
    find_senders(parties, &sender);

    parties->named = gather_recipients(site, input, sender.address, parties->second_hop);
    parties->expander = expander_new(site, envelope);
    parties->recipients = g_ptr_array_new();
    expand(parties);
    parties->all_plain = sender.is_plain && parties->named.all_plain;
    parties->all_match_macros = sender.matches_macro && parties->named.all_match_macros;

    envelope->forwarder = find_forwarder(parties, input);
    parties->forwarder = envelope->forwarder != NULL ? address_key(envelope->forwarder) : NULL;
    envelope->sender = g_steal_pointer(&sender.address);
    envelope->sender_is_local = parties->login != NULL || site_is_local(site, parties->sender);
    return parties;
}

void parties_free(Parties *parties)
{
    g_ptr_array_unref(parties->recipients);
    expander_free(parties->expander);
    g_ptr_array_unref(parties->named.given);
    g_ptr_array_unref(parties->named.macro_names);
    g_free(parties->forwarder);
    g_ptr_array_unref(parties->senders);
    g_free(parties->sender);
    g_free(parties->login);
    g_free(parties);
}

bool parties_are_certain(const Parties *parties)
{
    return parties->all_plain && parties->all_match_macros &&
           expander_is_complete(parties->expander);
}

bool parties_have_local_sender(const Parties *parties)
{
    return parties->sender[0] == '\0' || site_is_local(parties->site, parties->sender);
}

bool parties_have_trusted_client(const Parties *parties)
{
    return parties->login != NULL || (parties->listed_client && !parties->second_hop);
}

/* Whom of a message's parties one rule covers. */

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
