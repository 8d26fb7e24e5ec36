/* See reading.h. */
#include "policy/reading.h"

#include "address/address.h"
#include "policy/expand.h"

#include <string.h>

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

AddressReading address_reading_of(const Site *site, const char *text, const char *macro)
{
    AddressReading reading = {.address = site_address(site, text),
                              .is_plain = text == NULL || address_is_plain(text),
                              .agreed = true};
    g_autofree char *shown = address_clean(macro);
    g_autofree char *theirs = site_address(site, shown);

    if (shown[0] == '\0' || address_equal(reading.address, theirs))
        return reading;

    const bool same_user = address_domain(shown) == NULL && is_its_user(reading.address, shown);

    if (!reading.is_plain && !same_user) {
        g_free(reading.address);
        reading.address = g_steal_pointer(&theirs);
        return reading;
    }
    reading.agreed = same_user || leads_to(site, reading.address, theirs);
    reading.other = g_steal_pointer(&theirs);
    return reading;
}

void address_reading_clear(AddressReading *reading)
{
    g_free(reading->address);
    g_free(reading->other);
}
