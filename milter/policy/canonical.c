/* See canonical.h. */
#include "policy/canonical.h"

#include "address/address.h"
#include "policy/maps.h"
#include "util/text.h"

#include <string.h>

enum {
    MAX_REWRITES = 10, /* Postfix's own limit */
    SRS_FIELDS = 4,    /* hash, time, domain and local part */
};

/* Postfix's names for what concerns one side of the envelope. */
typedef struct {
    const char *class;
    const char *maps;
    const char *classes;
} Side;

static const Side senders = {"envelope_sender", "sender_canonical_maps",
                             "sender_canonical_classes"};
static const Side recipients = {"envelope_recipient", "recipient_canonical_maps",
                                "recipient_canonical_classes"};

static void apply_maps(const Site *site, const char *parameter, char **address)
{
    g_auto(Maps) maps = maps_open(site, NULL, parameter);
    const bool propagate = site_postfix_has(site, "propagate_unmatched_extensions", "canonical");

    for (int i = 0; i < MAX_REWRITES; i++) {
        g_auto(GStrv) results = maps_map(&maps, *address, propagate);
        g_autofree char *old = NULL;

        if (results == NULL || results[0] == NULL)
            return;
        old = *address;
        *address = g_strdup(results[0]);
        if (address_equal(old, *address))
            return;
    }
}

/* The first entry of masquerade_domains that is the address's domain, or above it, decides. */
static void masquerade(const Site *site, char *address)
{
    char *domain = (char *)address_domain(address);
    const char *const *items = site_postfix_list(site, "masquerade_domains");
    g_autofree char *user = address_local_part(address);

    if (domain == NULL || *items == NULL ||
        lookups_matches(site->lookups, "masquerade_exceptions", user))
        return;
    for (; *items != NULL; items++) {
        const char *parent = *items + (**items == '!');
        const char *tail = domain + strlen(domain) - MIN(strlen(domain), strlen(parent));

        if (!text_equal(tail, parent) || (tail > domain && tail[-1] != '.'))
            continue;
        if (parent == *items)
            memmove(domain, tail, strlen(tail) + 1);
        return;
    }
}

static char *rewrite(const Site *site, const Side *side, const char *given)
{
    char *address = g_strdup(given);

    if (address[0] == '\0' || (side == &senders && !site_maps_addresses(site)))
        return address;
    if (site_postfix_has(site, side->classes, side->class))
        apply_maps(site, side->maps, &address);
    if (site_postfix_has(site, "canonical_classes", side->class))
        apply_maps(site, "canonical_maps", &address);
    if (site_postfix_has(site, "masquerade_classes", side->class))
        masquerade(site, address);
    return address;
}

char *canonical_sender(const Site *site, const char *address)
{
    return rewrite(site, &senders, address);
}

char *canonical_recipient(const Site *site, const char *address)
{
    return rewrite(site, &recipients, address);
}

bool canonical_rewrites_senders(const Site *site)
{
    return *site_postfix_list(site, senders.maps) != NULL ||
           *site_postfix_list(site, "canonical_maps") != NULL ||
           *site_postfix_list(site, "masquerade_domains") != NULL;
}

/* SRS0=hash=time=domain=user@ours, or SRS1=hash=forwarder= and then all that followed SRS0. */
char *canonical_undo_srs(const char *address)
{
    const bool forwarded = text_has_prefix(address, "SRS1");

    if (!forwarded && !text_has_prefix(address, "SRS0"))
        return NULL;

    g_autofree char *local_part = address_local_part(address);
    const char *rest = local_part + strlen("SRS0");

    for (int skipped = 0; forwarded && skipped < 2 && rest != NULL; skipped++)
        rest = *rest != '\0' ? strchr(rest + 1, '=') : NULL;
    if (rest != NULL && forwarded)
        rest++;
    if (rest == NULL || *rest == '\0' || strchr("=+-", *rest) == NULL)
        return NULL;

    g_auto(GStrv) fields = g_strsplit(rest + 1, "=", SRS_FIELDS);

    return g_strv_length(fields) == SRS_FIELDS ? g_strconcat(fields[3], "@", fields[2], NULL)
                                               : NULL;
}
