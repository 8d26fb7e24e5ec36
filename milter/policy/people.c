/* See people.h. */
#include "policy/people.h"

#include <string.h>

#include "address/address.h"
#include "config/tables.h"
#include "policy/expand.h"
#include "policy/maps.h"
#include "util/log.h"
#include "util/report.h"

/* Whether an address is among the people of an AddressSet, its tables and groups included. */

enum {
    /* A shorter list costs less to expand for every message than to watch. */
    LONG_LIST = 20,
    /* In case a file could not be read, and was used as it last was. */
    REMEMBER_MICROSECONDS = 60 * G_USEC_PER_SEC
};

struct People {
    const Site *site;
    Doubt doubt;
    AddressView *view; /* with the members of the groups */
    GPtrArray *tables; /* borrowed names, ending in NULL */
    bool complete;     /* all the members are known */
};

/* NULL unless they are certain to be the present members. The caller owns a reference. */
static GHashTable *remembered_members(AddressGroup *group)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&group->lock);

    if (group->members == NULL || g_get_monotonic_time() >= group->expires ||
        !file_stamps_are_current(group->sources))
        return NULL;
    return g_hash_table_ref(group->members);
}

static void remember_members(AddressGroup *group, const Expander *expander)
{
    FileStamps *sources = expander_sources(expander);
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&group->lock);

    g_clear_pointer(&group->members, g_hash_table_unref);
    g_clear_pointer(&group->sources, g_array_unref);
    group->members = sources != NULL ? g_hash_table_ref(expander_parties(expander)) : NULL;
    group->sources = sources;
    group->expires = g_get_monotonic_time() + REMEMBER_MICROSECONDS;
}

static GHashTable *members_of_list(const Site *site, AddressGroup *group, bool *complete)
{
    GHashTable *remembered = remembered_members(group);

    if (remembered != NULL)
        return remembered;
    g_autofree char *list = site_address(site, group->key);
    g_autoptr(Expander) expander = expander_new(site, NULL);

    expander_add(expander, list, NULL);
    *complete &= expander_is_complete(expander);
    if (expander_is_complete(expander) &&
        g_hash_table_size(expander_parties(expander)) >= LONG_LIST)
        remember_members(group, expander);
    /* An address that leads nowhere is no list. */
    if (g_hash_table_size(expander_parties(expander)) == 1)
        return address_keys_new();
    return g_hash_table_ref(expander_parties(expander));
}

GHashTable *people_of_group(const Site *site, AddressGroup *group, bool *complete)
{
    if (group->table == NULL)
        return members_of_list(site, group, complete);

    const char *value = lookups_get(site->lookups, group->table, group->key);
    g_auto(GStrv) members = tables_split_targets(value != NULL ? value : "");
    GHashTable *keys = address_keys_new();

    for (char **member = members; *member != NULL; member++)
        list_add_item(keys, LIST_OF_PEOPLE, *member);
    return keys;
}

static void add_group(People *people, AddressGroup *group)
{
    if (group->key == NULL) {
        g_ptr_array_add(people->tables, group->table);
        return;
    }
    GHashTable *members = people_of_group(people->site, group, &people->complete);
    const bool empty = g_hash_table_size(members) == 0;

    g_ptr_array_add(people->view, members);
    if (site_error(people->site) == NULL &&
        g_atomic_int_compare_and_exchange(&group->is_empty, !empty, empty) && empty)
        log_warning("%s lists nobody", group->text);
}

People *people_new(const Site *site, const AddressSet *set, Doubt doubt)
{
    People *people = g_new(People, 1);

    *people = (People){site, doubt, address_set_view(set), g_ptr_array_new(), true};
    for (guint i = 0; set != NULL && i < set->groups->len; i++)
        add_group(people, set->groups->pdata[i]);
    g_ptr_array_add(people->tables, NULL);
    return people;
}

void people_free(People *people)
{
    g_ptr_array_unref(people->view);
    g_ptr_array_unref(people->tables);
    g_free(people);
}

static bool has_login(const People *people, const char *key)
{
    const Site *site = people->site;
    const bool any_domain = people->doubt == DOUBT_INCLUDES && !config_knows_domains(site->config);

    return address_view_has_login(people->view, key, site->delimiters) &&
           (any_domain || site_is_local(site, key));
}

static bool tables_have(const People *people, const char *key)
{
    if (people->tables->pdata[0] == NULL)
        return false;

    g_auto(Maps) maps = maps_open(people->site, NULL, NULL);
    g_autofree char *address = address_quote(key);

    maps.tables = (const char *const *)people->tables->pdata;

    g_auto(GStrv) entry = maps_map(&maps, address, false);

    return entry != NULL;
}

bool people_has(const People *people, const char *key)
{
    if (key == NULL || key[0] == '\0' || people->view->len == 0)
        return false;
    return (!people->complete && people->doubt == DOUBT_INCLUDES) ||
           address_view_has(people->view, key, people->site->delimiters) ||
           has_login(people, key) || tables_have(people, key);
}

char *people_find_mailbox(const People *people, const char *key)
{
    if (people_has(people, key))
        return g_strdup(key);

    g_autoptr(GPtrArray) names = site_mailbox_names(people->site, key);

    for (guint i = 0; i < names->len; i++)
        if (people_has(people, names->pdata[i]))
            return g_strdup(names->pdata[i]);
    return NULL;
}

bool people_has_name(const People *people, const char *name)
{
    g_autofree char *address = site_address(people->site, name);
    g_autofree char *key = address_key(address);
    /* Records of version 1 do not name the end of a route, or the sender behind SRS. */
    g_autofree char *routed = site_follow_route(people->site, key);
    g_autofree char *before_srs = canonical_undo_srs(key);
    g_autofree char *mailbox = people_find_mailbox(people, routed);

    return mailbox != NULL || people_has(people, key) || people_has(people, before_srs);
}

GPtrArray *people_addresses(const People *people)
{
    g_autoptr(GPtrArray) keys = address_view_keys(people->view);
    GPtrArray *addresses = g_ptr_array_new_with_free_func(g_free);

    for (guint i = 0; i < keys->len; i++) {
        const char *key = keys->pdata[i];

        if (key[0] != '@' && key[0] != '.')
            g_ptr_array_add(
                addresses,
                g_strconcat(key, g_str_has_suffix(key, "@") ? people->site->origin : "", NULL));
    }
    return addresses;
}

/* Finds the entries of a configuration that match nobody, and the tables that cannot be asked. */

static void add_set(GPtrArray *sets, AddressSet *set)
{
    if (set != NULL)
        g_ptr_array_add(sets, set);
}

GPtrArray *people_all_sets(const Config *config)
{
    GPtrArray *sets = g_ptr_array_new();

    add_set(sets, config->local_domains);
    add_set(sets, config->alias_domains);
    add_set(sets, config->exempt_senders);
    add_set(sets, config->exempt_recipients);
    for (guint i = 0; i < config->rules->len; i++) {
        const ConfigRule *rule = config->rules->pdata[i];

        add_set(sets, rule->people);
        add_set(sets, rule->exclude);
        add_set(sets, rule->legal_hold);
    }
    return sets;
}

/* Every AddressGroup, borrowed. The caller owns the array. */
static GPtrArray *all_groups(const Config *config)
{
    g_autoptr(GPtrArray) sets = people_all_sets(config);
    GPtrArray *groups = g_ptr_array_new();

    for (guint i = 0; i < sets->len; i++)
        g_ptr_array_extend(groups, ((const AddressSet *)sets->pdata[i])->groups, NULL, NULL);
    return groups;
}

static void add_all(GPtrArray *warnings, const GPtrArray *more)
{
    for (guint i = 0; i < more->len; i++)
        report_warning(warnings, "%s", (const char *)more->pdata[i]);
}

static void check_files(GPtrArray *warnings, const GPtrArray *files)
{
    for (guint i = 0; files != NULL && i < files->len; i++) {
        g_autoptr(GPtrArray) problems = watched_take_problems(files->pdata[i]);

        add_all(warnings, problems);
    }
}

static void check_group(GPtrArray *warnings, const Site *site, AddressGroup *group)
{
    bool complete = true;
    g_autoptr(GHashTable) members = people_of_group(site, group, &complete);

    if (site_error(site) != NULL) {
        report_warning(warnings, "%s", site_error(site)->message);
    } else if (g_hash_table_size(members) == 0) {
        report_warning(warnings, "%s lists nobody", group->text);
        g_atomic_int_set(&group->is_empty, true);
    } else if (!complete) {
        report_warning(warnings, "not all of %s can be found", group->text);
    }
}

/* With one Site, so that a server that hangs costs one time-out in all. */
static void check_groups(GPtrArray *warnings, const Config *config)
{
    g_autoptr(GPtrArray) groups = all_groups(config);
    g_autoptr(Site) site = groups->len > 0 ? site_new(config) : NULL;

    for (guint i = 0; i < groups->len; i++)
        if (((const AddressGroup *)groups->pdata[i])->key != NULL)
            check_group(warnings, site, groups->pdata[i]);
}

GPtrArray *people_warnings(const Config *config)
{
    GPtrArray *warnings = g_ptr_array_new_with_free_func(g_free);
    g_autoptr(GPtrArray) sets = people_all_sets(config);

    add_all(warnings, config->warnings);
    check_files(warnings, config->aliases);
    check_files(warnings, config->virtuals);
    for (guint i = 0; i < sets->len; i++)
        check_files(warnings, ((const AddressSet *)sets->pdata[i])->files);
    check_groups(warnings, config);
    return warnings;
}

static void add_tables_of_postfix(GHashTable *tables, const Config *config, Lookups *lookups)
{
    const struct {
        const char *parameter;
        const void *replaced_by;
    } used[] = {
        {"virtual_alias_maps", config->virtuals},
        {"alias_maps", config->aliases},
        {"mydestination", config->alias_domains},
        {"virtual_alias_domains", config->local_domains},
        {"virtual_mailbox_domains", config->local_domains},
        {"relay_domains", config->local_domains},
        {"canonical_maps", NULL},
        {"sender_canonical_maps", NULL},
        {"recipient_canonical_maps", NULL},
        {"sender_bcc_maps", NULL},
        {"recipient_bcc_maps", NULL},
    };

    for (size_t i = 0; i < G_N_ELEMENTS(used); i++)
        for (const char *const *item = lookups_list(lookups, used[i].parameter); *item; item++)
            if (used[i].replaced_by == NULL && postfix_table_is_name(*item + (**item == '!')))
                g_hash_table_add(tables, (char *)*item + (**item == '!'));
}

static void add_tables_of_people(GHashTable *tables, const Config *config)
{
    g_autoptr(GPtrArray) groups = all_groups(config);

    for (guint i = 0; i < groups->len; i++)
        if (((const AddressGroup *)groups->pdata[i])->table != NULL)
            g_hash_table_add(tables, ((const AddressGroup *)groups->pdata[i])->table);
}

static void add_failure(GPtrArray *failures, const Lookups *lookups)
{
    if (lookups_error(lookups) != NULL)
        report_warning(failures, "%s", lookups_error(lookups)->message);
}

GPtrArray *people_table_failures(const Config *config)
{
    GPtrArray *failures = g_ptr_array_new_with_free_func(g_free);
    g_autoptr(PostfixInstance) postfix = postfix_instance_new(config->postfix_folder);
    g_autoptr(Lookups) settings = lookups_new(postfix);
    g_autoptr(GHashTable) tables = g_hash_table_new(g_str_hash, g_str_equal);
    GHashTableIter iterator;
    gpointer table;

    if (config->postfix_folder != NULL)
        add_tables_of_postfix(tables, config, settings);
    add_failure(failures, settings);
    add_tables_of_people(tables, config);
    g_hash_table_iter_init(&iterator, tables);
    while (g_hash_table_iter_next(&iterator, &table, NULL)) {
        g_autoptr(Lookups) probe = lookups_new(postfix);

        lookups_get(probe, table, "postmaster@example.com");
        add_failure(failures, probe);
    }
    return failures;
}
