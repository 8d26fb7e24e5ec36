/* See input.h. */
#include "policy/input.h"

#include "address/address.h"
#include "address/network.h"
#include "policy/expand.h"
#include "util/text.h"

#include <string.h>

enum {
    MAX_KEPT_HEADER = 4096
};

static char *unfolded(const char *value)
{
    return g_strstrip(g_strdelimit(g_strndup(value, MAX_KEPT_HEADER), "\r\n\t", ' '));
}

/* Whether a Received header tells of local submission, or of an internal client without a login. */
static bool is_trusted_hop(const Config *config, const char *received)
{
    g_autofree char *text = unfolded(received);

    if (!text_has_prefix(text, "from "))
        return true;
    /* RFC 3848's words for a login, and Sendmail's. */
    if (strstr(text, "SMTPA") != NULL || strstr(text, "SMTPSA") != NULL ||
        strstr(text, "(authenticated") != NULL)
        return false;

    /* "from HELO (NAME [ADDRESS])". The client chooses its HELO, so a second address voids both. */
    const char *start = strchr(text + strlen("from "), '(');
    const char *open = start != NULL ? strchr(start, '[') : NULL;
    const char *end = g_strrstr(text, " by ");

    if (open == NULL || end == NULL || g_strrstr_len(text, end - text, "[") != open)
        return false;
    g_autofree char *client = g_strndup(open + 1, strcspn(open + 1, "]"));

    return network_list_has(config->internal_clients, client);
}

void policy_headers_scan(PolicyHeaders *headers, const Config *config, const char *name,
                         const char *value)
{
    const bool seeks_forwarder = headers->forwarder == NULL && !headers->past_trusted_hops;

    if (text_equal(name, "Received")) {
        headers->has_received = true;
        if (seeks_forwarder && !is_trusted_hop(config, value))
            headers->past_trusted_hops = true;
    } else if (text_equal(name, "X-Sieve-Redirected-From") || text_equal(name, "Delivered-To")) {
        if (seeks_forwarder)
            headers->forwarder = unfolded(value);
    } else if (text_equal(name, "Content-Type") && headers->report_type == NULL) {
        if (text_has_prefix(value + strspn(value, " \t"), "multipart/report"))
            headers->report_type = unfolded(value);
    }
}

void policy_headers_clear(PolicyHeaders *headers)
{
    g_free(headers->forwarder);
    g_free(headers->report_type);
}

/* Only the addresses of such mail come without angle brackets. */
bool input_is_submitted_locally(const PolicyInput *input)
{
    return input->sender == NULL || input->sender[0] != '<';
}

/* The MTA does not say so, but Postfix ends the boundary of its reports with its host name. */
bool input_is_postfix_notice(const Site *site, const PolicyInput *input)
{
    const PolicyHeaders *headers = input->headers;

    if (headers == NULL || headers->report_type == NULL || headers->has_received ||
        !input_is_submitted_locally(input))
        return false;
    const char *host = site_postfix_list(site, "myhostname")[0];
    g_autofree char *end = host != NULL ? g_strconcat("/", host, "\"", NULL) : NULL;

    return end != NULL && g_str_has_suffix(headers->report_type, end);
}

/* Sendmail shows an address that it delivers by itself without its domain and its "+detail". */
static bool is_its_user(const char *address, const char *user)
{
    g_autofree char *key = address_key(address);
    g_autofree char *local_part = address_local_part(key);
    g_autofree char *bare = address_without_extension(local_part, "+");
    g_autofree char *wanted = address_key(user);

    return g_str_equal(local_part, wanted) || g_strcmp0(bare, wanted) == 0;
}

/* The macro shows the result of a route, and under Sendmail that of virtusertable. */
static bool leads_to(const Site *site, const char *address, const char *other)
{
    g_autoptr(GHashTable) parties = expand_parties(site, address);
    g_autofree char *key = address_key(other);

    return g_hash_table_contains(parties, key);
}

EnvelopeAddress envelope_address_parse(const Site *site, const char *text, const char *macro)
{
    EnvelopeAddress parsed = {.address = site_address(site, text),
                              .is_plain = text == NULL || address_is_plain(text),
                              .matches_macro = true};
    g_autofree char *shown = address_clean(macro);
    g_autofree char *theirs = site_address(site, shown);

    if (shown[0] == '\0' || address_equal(parsed.address, theirs))
        return parsed;

    const bool same_user = address_domain(shown) == NULL && is_its_user(parsed.address, shown);

    if (!parsed.is_plain && !same_user) {
        g_free(parsed.address);
        parsed.address = g_steal_pointer(&theirs);
        return parsed;
    }
    parsed.matches_macro = same_user || leads_to(site, parsed.address, theirs);
    parsed.macro = g_steal_pointer(&theirs);
    return parsed;
}

void envelope_address_clear(EnvelopeAddress *parsed)
{
    g_free(parsed->address);
    g_free(parsed->macro);
}
