/* See person.h. */
#include "address/person.h"

#include <string.h>

#include "address/address.h"
#include "util/text.h"

static bool add_domain(GHashTable *keys, const char *domain, char mark)
{
    g_autofree char *address = g_strconcat("@", domain, NULL);

    if (g_str_has_suffix(address, "."))
        address[strlen(address) - 1] = '\0';
    if (!address_domain_is_valid(address + 1))
        return false;

    char *key = address_key(address);

    key[0] = mark;
    g_hash_table_add(keys, key);
    return true;
}

bool person_add_login(GHashTable *keys, const char *entry)
{
    const char *login = address_login_name(entry);
    g_autofree char *key = address_key(login);

    if (login[0] == '\0' || !address_is_plain(login) || strpbrk(login, "<*/=") != NULL)
        return false;
    g_hash_table_add(keys, g_strconcat(key, "@", NULL));
    return true;
}

bool person_add_address(GHashTable *keys, const char *entry)
{
    g_autofree char *address = address_clean(entry);
    bool two_run_together = strchr(entry, '"') == NULL && address[0] == '"';

    if (!address_is_valid(address) || two_run_together || strchr(address, '*') != NULL)
        return false;
    g_hash_table_add(keys, address_key(address));

    /* A word processor curls the apostrophe in o'brien@example.com. */
    g_autoptr(GString) straight = g_string_new(address);

    if (g_string_replace(straight, "\u2019", "'", 0) > 0)
        g_hash_table_add(keys, address_key(straight->str));
    return true;
}

bool person_add(GHashTable *keys, const char *entry, bool logins)
{
    if (g_str_has_prefix(entry, "*@") || g_str_has_prefix(entry, "*."))
        entry++;
    if (entry[0] == '@' || entry[0] == '.')
        return add_domain(keys, entry + 1, entry[0]);
    if (strchr(entry, '@') != NULL)
        return person_add_address(keys, entry);

    /* Nothing tells the login ann.lee from the domain example.com, so such a word is both. */
    bool is_domain = (strchr(entry, '.') != NULL || text_equal(entry, "localhost")) &&
                     add_domain(keys, entry, '@');
    bool is_login = logins && person_add_login(keys, entry);

    return is_domain || is_login;
}

static bool has_key(GHashTable *keys, const char *key)
{
    return key != NULL && g_hash_table_contains(keys, key);
}

bool person_has_address(GHashTable *keys, const char *key, const char *delimiters)
{
    const char *at = strrchr(key, '@');

    /* An address that ends in "@" must not pass for a login's key. */
    if (at == NULL || at[1] == '\0')
        return false;
    if (has_key(keys, key) || has_key(keys, at))
        return true;
    for (const char *dot = strchr(at, '.'); dot != NULL; dot = strchr(dot + 1, '.'))
        if (has_key(keys, dot))
            return true;

    g_autofree char *bare = address_without_extension(key, delimiters);

    return has_key(keys, bare);
}

bool person_has_login(GHashTable *keys, const char *key, const char *delimiters)
{
    g_autofree char *local_part = address_local_part(key);
    g_autofree char *login = g_strconcat(local_part, "@", NULL);
    g_autofree char *bare = address_without_extension(login, delimiters);

    return has_key(keys, login) || has_key(keys, bare);
}
