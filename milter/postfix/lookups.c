/* See lookups.h. */
#include "postfix/lookups.h"

#include "address/address.h"
#include "util/text.h"

#include <string.h>

struct Lookups {
    PostfixInstance *instance;
    PostfixSettings *settings;
    GHashTable *answers; /* "table\nkey" to its value, or to NULL for a miss */
    GError *error;
};

Lookups *lookups_new(PostfixInstance *instance)
{
    Lookups *lookups = g_new0(Lookups, 1);

    lookups->instance = instance;
    return lookups;
}

void lookups_free(Lookups *lookups)
{
    g_clear_pointer(&lookups->settings, postfix_settings_unref);
    g_clear_pointer(&lookups->answers, g_hash_table_unref);
    g_clear_error(&lookups->error);
    g_free(lookups);
}

const GError *lookups_error(const Lookups *lookups)
{
    return lookups->error;
}

static bool can_ask(Lookups *lookups)
{
    if (lookups->settings == NULL && lookups->error == NULL) {
        lookups->settings = postfix_instance_settings(lookups->instance, &lookups->error);
        lookups->answers = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, g_free);
    }
    return lookups->error == NULL;
}

const char *const *lookups_list(Lookups *lookups, const char *parameter)
{
    static const char *const empty[] = {NULL};

    return can_ask(lookups) ? postfix_settings_list(lookups->settings, parameter) : empty;
}

const char *lookups_word(Lookups *lookups, const char *parameter)
{
    const char *first = lookups_list(lookups, parameter)[0];

    return first != NULL ? first : "";
}

const char *lookups_get(Lookups *lookups, const char *table, const char *key)
{
    g_autofree char *question = g_strconcat(table, "\n", key, NULL);
    gpointer known;
    char *value;

    if (!can_ask(lookups))
        return NULL;
    if (g_hash_table_lookup_extended(lookups->answers, question, NULL, &known))
        return known;
    if (postfix_table_get(postfix_settings_table(lookups->settings, table), key, &value,
                          &lookups->error))
        g_hash_table_insert(lookups->answers, g_steal_pointer(&question), value);
    return value;
}

static bool is_same_name(const char *item, const char *name)
{
    if (text_is_ascii(item, strlen(item)))
        return text_equal(item, name);

    g_autofree char *as_domain = g_strconcat("@", item, NULL);
    g_autofree char *other = g_strconcat("@", name, NULL);

    return address_equal(as_domain, other);
}

static bool item_holds(Lookups *lookups, const char *item, const char *name)
{
    if (item[0] == '[' || strchr(item, ':') == NULL)
        return is_same_name(item, name);
    return lookups_get(lookups, item, name) != NULL;
}

/* Of the lists that we read, only relay_domains also matches subdomains. */
static bool item_holds_parent(Lookups *lookups, const char *item, const char *name)
{
    const bool needs_dot = !g_strv_contains(
        lookups_list(lookups, "parent_domain_matches_subdomains"), "relay_domains");

    for (const char *dot = strchr(name, '.'); dot != NULL && postfix_table_takes_parts(item);
         dot = strchr(dot + 1, '.'))
        if (item_holds(lookups, item, needs_dot ? dot : dot + 1))
            return true;
    return false;
}

bool lookups_matches(Lookups *lookups, const char *parameter, const char *name)
{
    const bool with_subdomains = g_str_equal(parameter, "relay_domains");

    for (const char *const *item = lookups_list(lookups, parameter); *item != NULL; item++) {
        const bool excludes = **item == '!';

        if (item_holds(lookups, *item + excludes, name) ||
            (with_subdomains && item_holds_parent(lookups, *item + excludes, name)))
            return !excludes;
    }
    return false;
}
