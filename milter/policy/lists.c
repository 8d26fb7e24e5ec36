/* See lists.h. */
#include "policy/lists.h"

#include "policy/people.h"
#include "util/report.h"

static void add_set(GPtrArray *sets, AddressSet *set)
{
    if (set != NULL)
        g_ptr_array_add(sets, set);
}

GPtrArray *lists_all(const Config *config)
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
    g_autoptr(GPtrArray) sets = lists_all(config);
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

GPtrArray *lists_warnings(const Config *config)
{
    GPtrArray *warnings = g_ptr_array_new_with_free_func(g_free);
    g_autoptr(GPtrArray) sets = lists_all(config);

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

GPtrArray *lists_table_failures(const Config *config)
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
