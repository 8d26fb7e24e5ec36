/*
 * See envelope.h. Today's aliases and lists help to decide whether a rule matches, but write no
 * line: they do not tell who got the mail then.
 */
#include "ingest/envelope.h"

#include "address/address.h"
#include "journal/format.h"
#include "policy/policy.h"
#include "util/text.h"

/* It is not plain, so a rule's people are not ruled out. */
#define UNKNOWN_RECIPIENT "<unknown recipient>"

struct Merged {
    MailscribeEnvelope *envelope; /* without recipients */
    Basis sender_basis;
    Dating dating;
    int64_t passed_host;
    bool has_report;
    GArray *parties;
    GTree *seen; /* each party's basis and addresses */
};

Merged *merged_new(void)
{
    const Merged merged = {.envelope = mailscribe_envelope_new(),
                           .parties = party_array_new(),
                           .seen = address_tree_new(NULL)};

    return g_memdup2(&merged, sizeof merged);
}

void merged_free(Merged *merged)
{
    mailscribe_envelope_free(merged->envelope);
    g_array_unref(merged->parties);
    g_tree_unref(merged->seen);
    g_free(merged);
}

/* `*names` may be NULL. */
static void add_name(GStrv *names, const char *name)
{
    const guint count = *names != NULL ? g_strv_length(*names) : 0;

    if (count > 0 && g_strv_contains((const char *const *)*names, name))
        return;
    *names = g_renew(char *, *names, count + 2);
    (*names)[count] = g_strdup(name);
    (*names)[count + 1] = NULL;
}

static void add_names(GStrv *names, GStrv more)
{
    for (; more != NULL && *more != NULL; more++)
        add_name(names, *more);
}

/* Sets of addresses are trees, since senders choose them. Takes over `key`. */
static void add_key(GTree *set, char *key)
{
    g_tree_insert(set, key, set);
}

static void add_address(GTree *set, const char *address)
{
    if (address != NULL)
        add_key(set, address_key(address));
}

static bool has_address(GTree *set, const char *address)
{
    g_autofree char *key = address_key(address);

    return address != NULL && g_tree_lookup(set, key) != NULL;
}

void merged_add(Merged *merged, const Copy *copy)
{
    MailscribeEnvelope *envelope = merged->envelope;

    if (envelope->sender == NULL || copy->sender_basis > merged->sender_basis) {
        g_free(envelope->sender);
        envelope->sender = g_strdup(copy->sender);
        merged->sender_basis = copy->sender_basis;
    }
    /* Of equals the latest counts, so that no copy's retention is cut short. */
    if (copy->dating > merged->dating ||
        (copy->dating == merged->dating && copy->received > envelope->received)) {
        envelope->received = copy->received;
        merged->dating = copy->dating;
    }
    if (envelope->login == NULL)
        envelope->login = g_strdup(copy->login);
    add_names(&envelope->sender_names, copy->sender_names);
    add_names(&envelope->recipient_names, copy->recipient_names);
    merged->passed_host = MAX(merged->passed_host, copy->passed_host);
    for (guint i = 0; i < copy->parties->len; i++) {
        const Party *party = &g_array_index(copy->parties, Party, i);
        g_autofree char *address = address_key(party->recipient.address);
        g_autofree char *original = address_key(party->recipient.original);
        const gint before = g_tree_nnodes(merged->seen);

        add_key(merged->seen, g_strdup_printf("%u\n%s\n%s", party->basis, address, original));
        if (g_tree_nnodes(merged->seen) > before)
            party_array_add(merged->parties, &party->recipient, party->basis);
        merged->has_report |= party->basis == BASIS_REPORT;
    }
}

/* Each party that nothing weightier accounts for. The caller owns the array. */
static GArray *choose_parties(const Merged *merged)
{
    GArray *chosen = party_array_new();
    g_autoptr(GTree) covered = address_tree_new(NULL);
    g_autoptr(GTree) blind = address_tree_new(NULL);
    /* A report knows better than To and Cc, which may name people whom the site never sent it. */
    const int least = merged->has_report ? BASIS_BCC : BASIS_HEADER;

    for (guint i = 0; i < merged->parties->len; i++) {
        const Party *party = &g_array_index(merged->parties, Party, i);

        if (party->basis == BASIS_BCC && text_equal(party->recipient.type, "Bcc"))
            add_address(blind, party->recipient.address);
    }
    for (int basis = BASIS_REPORT; basis >= least; basis--) {
        const guint first = chosen->len;

        for (guint i = 0; i < merged->parties->len; i++) {
            Party party = g_array_index(merged->parties, Party, i);
            MailscribeRecipient *recipient = &party.recipient;

            if ((int)party.basis != basis || has_address(covered, recipient->address))
                continue;
            if (basis == BASIS_DELIVERY &&
                has_address(blind,
                            recipient->original != NULL ? recipient->original : recipient->address))
                recipient->type = "Bcc";
            party_array_add(chosen, recipient, party.basis);
        }
        for (guint i = first; i < chosen->len; i++) {
            add_address(covered, g_array_index(chosen, Party, i).recipient.address);
            add_address(covered, g_array_index(chosen, Party, i).recipient.original);
        }
    }
    return chosen;
}

static const char *source_of(const Merged *merged, const GArray *parties)
{
    Basis weakest = parties->len > 0 ? merged->sender_basis : BASIS_HEADER;
    Basis strongest = merged->sender_basis;

    for (guint i = 0; i < parties->len; i++) {
        weakest = MIN(weakest, g_array_index(parties, Party, i).basis);
        strongest = MAX(strongest, g_array_index(parties, Party, i).basis);
    }
    /* The time is part of the envelope, and a file's may be that of its last copying. */
    if (weakest >= BASIS_DELIVERY && merged->dating > DATED_BY_FILE)
        return weakest == BASIS_REPORT ? JOURNAL_SOURCE_REPORT : JOURNAL_SOURCE_DELIVERY;
    return strongest >= BASIS_DELIVERY ? JOURNAL_SOURCE_PARTLY_INFERRED : JOURNAL_SOURCE_INFERRED;
}

static void add_argument(GPtrArray *arguments, const char *address)
{
    if (address != NULL)
        g_ptr_array_add(arguments, g_strconcat("<", address, ">", NULL));
}

/* The client is not known any more, so a sender of ours counts as logged in. */
static PolicyDecision *decide(const Config *config, const ConfigRule *rule,
                              const MailscribeEnvelope *envelope, const GArray *parties,
                              GError **error)
{
    g_autoptr(GPtrArray) rules = g_ptr_array_new();
    g_autoptr(GPtrArray) recipients = g_ptr_array_new_with_free_func(g_free);
    g_autoptr(Site) site = site_new(config);
    g_autofree char *key = address_key(envelope->sender);
    g_autofree char *sender = g_strconcat("<", envelope->sender, ">", NULL);
    PolicyInput input = {.sender = sender, .login = envelope->login, .recipients = recipients};
    Config with_one_rule = *config;

    if (input.login == NULL && *key != '\0' && site_is_local(site, key))
        input.login = envelope->sender;
    for (guint i = 0; i < parties->len; i++) {
        add_argument(recipients, g_array_index(parties, Party, i).recipient.address);
        add_argument(recipients, g_array_index(parties, Party, i).recipient.original);
    }
    if (parties->len == 0)
        g_ptr_array_add(recipients, g_strdup(UNKNOWN_RECIPIENT));
    g_ptr_array_add(rules, (void *)rule);
    with_one_rule.rules = rules;
    if (site_error(site) == NULL)
        return policy_decide(&with_one_rule, NULL, &input, error);
    g_propagate_error(error, g_error_copy(site_error(site)));
    return NULL;
}

/* The addresses that "bcc = covered" lets a record show, or NULL for all. The caller owns it. */
static GTree *find_shown(const PolicyDecision *decision, GStrv withheld)
{
    if (withheld == NULL || *withheld == NULL)
        return NULL;
    GTree *shown = address_tree_new(NULL);
    g_autoptr(GTree) hidden = address_tree_new(NULL);

    for (; *withheld != NULL; withheld++)
        add_address(hidden, *withheld);
    for (guint i = 0; i < decision->envelope->recipients->len; i++) {
        const MailscribeRecipient *recipient = decision->envelope->recipients->pdata[i];

        if (!has_address(hidden, recipient->address)) {
            add_address(shown, recipient->address);
            add_address(shown, recipient->original);
        }
    }
    return shown;
}

static void add_recipients(EarlierMail *mail, const GArray *parties, GTree *shown)
{
    for (guint i = 0; i < parties->len; i++) {
        const Party *party = &g_array_index(parties, Party, i);
        const MailscribeRecipient *recipient = &party->recipient;
        GPtrArray *recipients = mail->envelope->recipients;

        mailscribe_envelope_add_recipient(mail->envelope, recipient->address,
                                          recipient->redirection, recipient->original);
        ((MailscribeRecipient *)recipients->pdata[recipients->len - 1])->type = recipient->type;
        if (shown != NULL && party->basis != BASIS_HEADER &&
            !has_address(shown, recipient->address)) {
            add_name(&mail->withheld, recipient->address);
            continue;
        }
        char *key = address_key(recipient->address);

        g_ptr_array_add(mail->named, key);
        if (party->basis != BASIS_HEADER)
            g_ptr_array_add(mail->particular, key);
    }
    if (parties->len == 0)
        mailscribe_envelope_add_recipient(mail->envelope, NULL, MAILSCRIBE_REDIRECTION_NONE, NULL);
}

/*
 * Where only a header names an alias or a list, the record also names whom that leads to today, so
 * that their holds cover it.
 */
static void add_present_names(EarlierMail *mail, const GArray *parties,
                              const MailscribeEnvelope *today, GTree *shown)
{
    g_autoptr(GTree) inferred = address_tree_new(NULL);
    g_autoptr(GStrvBuilder) names = g_strv_builder_new();

    for (guint i = 0; i < parties->len; i++) {
        if (g_array_index(parties, Party, i).basis < BASIS_DELIVERY)
            add_address(inferred, g_array_index(parties, Party, i).recipient.address);
    }
    for (char **name = mail->envelope->recipient_names; name != NULL && *name != NULL; name++)
        g_strv_builder_add(names, *name);
    for (char **name = today->recipient_names; name != NULL && *name != NULL; name++)
        g_strv_builder_add(names, *name);
    for (guint i = 0; i < today->recipients->len; i++) {
        const MailscribeRecipient *recipient = today->recipients->pdata[i];

        if (has_address(inferred, recipient->original) &&
            (shown == NULL || has_address(shown, recipient->address)))
            g_strv_builder_add(names, recipient->address);
    }
    g_strfreev(mail->envelope->recipient_names);
    mail->envelope->recipient_names = g_strv_builder_end(names);
    add_names(&mail->envelope->sender_names, today->sender_names);
}

bool merged_judge(const Merged *merged, const Config *config, const ConfigRule *rule,
                  EarlierMail *mail, GError **error)
{
    g_autoptr(GArray) parties = choose_parties(merged);
    g_autoptr(PolicyDecision) decision = decide(config, rule, merged->envelope, parties, error);

    if (decision == NULL || decision->rules->len == 0)
        return decision != NULL;
    GStrv withheld = ((const ConfigRule *)decision->rules->pdata[0])->withheld;
    g_autoptr(GTree) shown = find_shown(decision, withheld);

    *mail = (EarlierMail){.matches = true,
                          .passed_host = merged->passed_host,
                          .envelope = mailscribe_envelope_new(),
                          .source = source_of(merged, parties),
                          .withheld = shown != NULL ? g_strdupv(withheld) : NULL,
                          .named = g_ptr_array_new_with_free_func(g_free),
                          .particular = g_ptr_array_new()};
    mail->envelope->sender = g_strdup(merged->envelope->sender);
    mail->envelope->login = g_strdup(merged->envelope->login);
    mail->envelope->received = merged->envelope->received;
    mail->envelope->sender_names = g_strdupv(merged->envelope->sender_names);
    mail->envelope->recipient_names =
        shown == NULL ? g_strdupv(merged->envelope->recipient_names) : NULL;
    add_recipients(mail, parties, shown);
    add_present_names(mail, parties, decision->envelope, shown);
    return true;
}

void earlier_mail_clear(EarlierMail *mail)
{
    mailscribe_envelope_free(mail->envelope);
    g_strfreev(mail->withheld);
    g_clear_pointer(&mail->named, g_ptr_array_unref);
    g_clear_pointer(&mail->particular, g_ptr_array_unref);
}
