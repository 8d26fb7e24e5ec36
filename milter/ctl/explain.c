/* mailscribe-ctl explain: what the daemon would do with a message, by the daemon's own code. */
#include "ctl/commands.h"

#include "address/network.h"
#include "config/keys.h"
#include "policy/policy.h"
#include "util/quantity.h"

#include <sysexits.h>

static const char *const verdicts[] = {
    [VERDICT_MATCHES] = "matches",
    [VERDICT_SHARES_RECORD] = "matches, and shares the record of an earlier rule",
    [VERDICT_OUT_OF_SCOPE] = "does not match: the mail is outside its scope",
    [VERDICT_OTHER_PEOPLE] = "does not match: none of its people sends or receives the mail",
    [VERDICT_EXCLUDED] = "does not match: all of its people in the mail are excluded",
    [VERDICT_OWN_RECORD] = "does not match: the mail is one of our records",
};

static void print_envelope(const Config *config, const MailscribeEnvelope *envelope)
{
    bool listed = network_list_has(config->internal_clients, envelope->client_address);

    terminal_print("Sender:    %s", envelope->sender[0] != '\0' ? envelope->sender : "<>");
    if (envelope->login != NULL)
        terminal_print("Client:    authenticated as %s", envelope->login);
    else if (envelope->client_address != NULL)
        terminal_print("Client:    %s, %sin internal_clients", envelope->client_address,
                       listed ? "" : "not ");
    else
        terminal_print("Client:    a stranger (for another, give --client or --login)");
    for (guint i = 0; i < envelope->recipients->len; i++) {
        const MailscribeRecipient *recipient = envelope->recipients->pdata[i];
        bool expanded = recipient->redirection == MAILSCRIBE_REDIRECTION_EXPANDED;

        if (recipient->original == NULL)
            terminal_print("Recipient: %s", recipient->address);
        else
            terminal_print("Recipient: %s, %s: %s", recipient->address,
                           expanded ? "Expanded" : "Forwarded", recipient->original);
    }
    for (char **name = envelope->sender_names; name != NULL && *name != NULL; name++)
        terminal_print("Also from: %s", *name);
    for (char **name = envelope->recipient_names; name != NULL && *name != NULL; name++)
        terminal_print("Via:       %s", *name);
}

static void print_conversion(const Config *config, const PolicyDecision *decision)
{
    g_autofree char *cap = quantity_format(QUANTITY_BYTES, decision->max_converted_size);

    if (!decision->convert) {
        terminal_print("TNEF:      not converted (%s)", decision->why_not);
        return;
    }
    terminal_print("TNEF:      converted%s, unless %sthe result is larger than %s",
                   config->tnef_mode == TNEF_MODE_ADD ? " and kept" : "",
                   decision->skip_dkim_signed ? "the mail is DKIM-signed or " : "", cap);
}

static void print_journaling(const Config *config, const PolicyDecision *decision)
{
    const char *const *formats = keys_find(JOURNAL_SECTION, "format")->choices;

    terminal_print("Scope:     %s", !decision->internal  ? "external"
                                    : decision->external ? "internal and external"
                                                         : "internal");
    if (!decision->certain)
        terminal_print(
            "Expansion: incomplete, or an address is not plain, so no rule's people are ruled out");
    for (guint i = 0; i < config->rules->len; i++)
        terminal_print("Rule:      %s %s", ((const ConfigRule *)config->rules->pdata[i])->name,
                       verdicts[g_array_index(decision->verdicts, Verdict, i)]);
    for (guint i = 0; i < decision->rules->len; i++) {
        const ConfigRule *rule = decision->rules->pdata[i];
        const char *address = rule->destination.address;

        terminal_print("Record:    %s%s%s, as %s", rule->destination.url, address ? " for " : "",
                       address ? address : "", formats[rule->format]);
        for (char **other = rule->withheld; other != NULL && *other != NULL; other++)
            terminal_print("           without %s, unless To or Cc names it", *other);
    }
    if (decision->rules->len == 0)
        terminal_print("Record:    none");
}

static void add_all(GPtrArray *array, char **items)
{
    for (; items != NULL && *items != NULL; items++)
        g_ptr_array_add(array, *items);
}

int ctl_explain(Config *config, int argc, char **argv)
{
    g_autofree char *from = NULL;
    g_autofree char *client = NULL;
    g_autofree char *login = NULL;
    g_auto(GStrv) named = NULL;
    g_auto(GStrv) operands = NULL;
    /* As file names, the arguments arrive unchanged whatever the locale. */
    const GOptionEntry options[] = {
        {"from", 'f', 0, G_OPTION_ARG_FILENAME, &from, "The sender; <> for a bounce", "ADDRESS"},
        {"rcpt", 'r', 0, G_OPTION_ARG_FILENAME_ARRAY, &named, "A recipient", "ADDRESS"},
        {"client", 0, 0, G_OPTION_ARG_FILENAME, &client, "The SMTP client's address", "IP"},
        {"login", 0, 0, G_OPTION_ARG_FILENAME, &login, "The name it authenticated with", "NAME"},
        {G_OPTION_REMAINING, 0, 0, G_OPTION_ARG_FILENAME_ARRAY, &operands, NULL, NULL},
        {0},
    };
    g_autoptr(GPtrArray) recipients = g_ptr_array_new();
    Network network;

    argc = options_parse(
        &(Usage){.operands = "[SENDER] [RECIPIENT...]", .tables = {{options, NULL}}}, argc, argv);

    bool sender_is_operand = from == NULL && operands != NULL;

    add_all(recipients, named);
    add_all(recipients, sender_is_operand ? operands + 1 : operands);
    if (recipients->len == 0 || (from == NULL && !sender_is_operand))
        return terminal_fail(EX_USAGE, "explain: expected a sender and at least one recipient");
    if (client != NULL && !network_parse(client, &network))
        return terminal_fail(EX_USAGE, "explain: --client: expected an IP address, not \"%s\"",
                             client);

    PolicyInput input = {.sender = sender_is_operand ? operands[0] : from,
                         .login = login,
                         .client_address = client,
                         .recipients = recipients};
    g_autoptr(GError) error = NULL;
    g_autoptr(PolicyDecision) decision = policy_decide(config, NULL, &input, &error);

    if (decision == NULL)
        return terminal_fail(EX_TEMPFAIL, "the mail would be deferred: %s", error->message);
    print_envelope(config, decision->envelope);
    print_conversion(config, decision);
    print_journaling(config, decision);
    return EX_OK;
}
