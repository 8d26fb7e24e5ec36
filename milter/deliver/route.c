/* See route.h. */
#include "deliver/route.h"

#include "address/address.h"

static unsigned match_score(const ConfigRule *rule, const ConfigRule *spooled)
{
    const bool same_place = config_same_destination(&rule->destination, &spooled->destination);
    const bool same_name = g_ascii_strcasecmp(rule->name, spooled->name) == 0;

    return (same_place ? 2U : 0U) + (same_name ? 1U : 0U);
}

Route route_find(const Config *config, const ConfigRule *spooled, bool to_alternate)
{
    const ConfigDestination *first = &spooled->destination;
    unsigned best = 0;

    for (guint i = 0; i < config->rules->len; i++) {
        const ConfigRule *rule = config->rules->pdata[i];

        if (match_score(rule, spooled) > best) {
            best = match_score(rule, spooled);
            first = &rule->destination;
        }
    }
    const ConfigDestination *chosen =
        to_alternate && first->alternate != NULL ? first->alternate : first;

    return (Route){.destination = chosen,
                   .has_alternate = chosen == first && first->alternate != NULL};
}

static bool is_bounce_to(const MailscribeEnvelope *envelope, const char *address)
{
    if (address == NULL || (envelope->sender != NULL && envelope->sender[0] != '\0'))
        return false;
    g_autofree char *wanted = address_key(address);

    for (guint i = 0; i < envelope->recipients->len; i++) {
        const MailscribeRecipient *recipient = envelope->recipients->pdata[i];
        g_autofree char *given =
            address_key(recipient->original != NULL ? recipient->original : recipient->address);

        if (g_str_equal(given, wanted))
            return true;
    }
    return false;
}

const char *route_sender(const Config *config, const Route *route,
                         const MailscribeEnvelope *envelope)
{
    const char *sender = route->destination->envelope_sender;

    if (sender == NULL || is_bounce_to(envelope, sender))
        return "";
    /* Other rules' senders count too, or two rules would journal each other's bounces for ever. */
    for (guint i = 0; i < config->rules->len; i++) {
        const ConfigRule *rule = config->rules->pdata[i];

        if (is_bounce_to(envelope, rule->destination.envelope_sender))
            return "";
    }
    return sender;
}
