/* See custody.h. */
#include "retention/custody.h"

#include <stdlib.h>

#include "address/address.h"
#include "policy/maps.h"
#include "policy/people.h"
#include "postfix/postconf.h"
#include "postfix/postmap.h"
#include "retention/scan.h"
#include "util/report.h"

/* A rule's legal hold at one moment. */

enum {
    COUNT_SECONDS = 20
};

struct Hold {
    const ConfigRule *rule;
    Site *site;
    People *people;
    GHashTable *answers; /* from each name that was asked to whether it is covered */
};

static bool lookups_succeeded(const Hold *hold, GError **error)
{
    const GError *failure = site_error(hold->site);

    if (failure != NULL)
        return report_error(error, MAILSCRIBE_ERROR_IO,
                            "legal_hold of [journal %s] cannot be read: %s", hold->rule->name,
                            failure->message);
    return true;
}

static bool refuse(const Hold *hold, const char *what, const char *fault, GError **error)
{
    return report_error(error, MAILSCRIBE_ERROR_ARGUMENT,
                        "legal_hold of [journal %s] is in doubt: %s%s", hold->rule->name, what,
                        fault);
}

static bool check_files(const Hold *hold, GError **error)
{
    const AddressSet *set = hold->rule->legal_hold;

    for (guint i = 0; set != NULL && i < set->files->len; i++) {
        g_autoptr(GPtrArray) problems = watched_take_problems(set->files->pdata[i]);

        if (problems->len > 0)
            return refuse(hold, problems->pdata[0], "", error);
    }
    return true;
}

/* Only a table in a file can be listed. */
static bool table_is_empty(const Site *site, const char *table)
{
    static const char *const types[] = {"btree", "cdb", "dbm", "hash", "lmdb", "texthash", NULL};
    g_autofree char *name = postmap_without_proxy(table);
    g_autofree char *type = g_strndup(name, strcspn(name, ":"));

    if (!g_strv_contains(types, type))
        return false;
    g_autofree char *postmap =
        g_build_filename(lookups_word(site->lookups, "command_directory"), "postmap", NULL);
    g_autofree char *content = postfix_run(postmap, site->config->postfix_folder,
                                           (const char *const[]){"-s", name, NULL}, NULL);

    return content != NULL && content[0] == '\0';
}

static bool check_group(const Hold *hold, AddressGroup *group, GError **error)
{
    bool complete = true;
    bool empty = false;

    if (group->key != NULL) {
        g_autoptr(GHashTable) members = people_of_group(hold->site, group, &complete);

        empty = g_hash_table_size(members) == 0;
    } else {
        /* Any key shows whether the table answers. */
        lookups_get(hold->site->lookups, group->table, "postmaster");
        empty = table_is_empty(hold->site, group->table);
    }
    if (!lookups_succeeded(hold, error))
        return false;
    if (!complete)
        return refuse(hold, group->text, " has members who cannot be told", error);
    return !empty || refuse(hold, group->text, " lists nobody", error);
}

static bool check(const Hold *hold, GError **error)
{
    const AddressSet *set = hold->rule->legal_hold;

    if (hold->rule->hold_warning != NULL)
        return refuse(hold, hold->rule->hold_warning, "", error);
    for (guint i = 0; set != NULL && i < set->groups->len; i++) {
        if (!check_group(hold, set->groups->pdata[i], error))
            return false;
    }
    return check_files(hold, error);
}

Hold *hold_new(const Config *config, const ConfigRule *rule, GError **error)
{
    g_autoptr(Hold) hold = g_new(Hold, 1);

    *hold = (Hold){.rule = rule, .site = site_new(config), .answers = address_keys_new()};
    if (!check(hold, error))
        return NULL;
    hold->people = people_new(hold->site, rule->legal_hold, DOUBT_INCLUDES);
    /* people_new reads a file again if it has changed. */
    return check_files(hold, error) ? g_steal_pointer(&hold) : NULL;
}

void hold_free(Hold *hold)
{
    g_clear_pointer(&hold->people, people_free);
    g_hash_table_unref(hold->answers);
    site_free(hold->site);
    g_free(hold);
}

/* Older records have only the address as it was given, and not what Postfix rewrites it to. */
static bool has_name(const Site *site, const People *people, const char *name)
{
    g_autofree char *address = site_address(site, name);
    g_autofree char *as_sender = canonical_sender(site, address);
    g_autofree char *as_recipient = canonical_recipient(site, address);

    return people_has_name(people, name) || people_has_name(people, as_sender) ||
           people_has_name(people, as_recipient);
}

static bool covers_name(Hold *hold, const char *name)
{
    gpointer covered;

    if (!g_hash_table_lookup_extended(hold->answers, name, NULL, &covered)) {
        covered = GINT_TO_POINTER(has_name(hold->site, hold->people, name));
        g_hash_table_insert(hold->answers, g_strdup(name), covered);
    }
    return covered != NULL;
}

bool hold_covers(Hold *hold, GStrv names, GError **error)
{
    bool covered = false;

    if (hold->rule->legal_hold == NULL)
        return false;
    /* Every name is asked, since hold_count goes through the answers. */
    for (char **name = names; name != NULL && *name != NULL; name++)
        covered |= covers_name(hold, *name);
    return !lookups_succeeded(hold, error) || covered;
}

typedef struct {
    Hold *hold;
    uint64_t *held;
    uint64_t *read;
} Tally;

static void count_record(Record *record, void *context)
{
    const Tally *tally = context;

    *tally->read += 1;
    *tally->held += hold_covers(tally->hold, record->names, NULL);
    record_free(record);
}

/* Whether `key`, of an AddressSet, covers one of `names` by itself. */
static bool key_is_used(const Site *site, const char *key, const GPtrArray *names)
{
    AddressSet *alone = address_set_new(LIST_OF_PEOPLE);
    bool used = false;

    g_hash_table_add(alone->listed, g_strdup(key));
    People *people = people_new(site, alone, DOUBT_INCLUDES);

    for (guint i = 0; !used && i < names->len; i++)
        used = has_name(site, people, names->pdata[i]);
    people_free(people);
    address_set_free(alone);
    return used;
}

static void find_unused_keys(const Hold *hold, int64_t deadline, GPtrArray *unused)
{
    g_autoptr(AddressView) view = address_set_view(hold->rule->legal_hold);
    g_autoptr(GPtrArray) keys = address_view_keys(view);
    g_autoptr(GPtrArray) names = g_ptr_array_new();
    GHashTableIter iterator;
    gpointer name;
    gpointer covered;

    g_hash_table_iter_init(&iterator, hold->answers);
    while (g_hash_table_iter_next(&iterator, &name, &covered)) {
        if (covered != NULL)
            g_ptr_array_add(names, name);
    }
    for (guint i = 0; i < keys->len && g_get_monotonic_time() < deadline; i++) {
        const char *key = keys->pdata[i];
        const bool is_login = g_str_has_suffix(key, "@");
        g_autofree char *word =
            g_strndup(key + (key[0] == '@'), strlen(key) - is_login - (key[0] == '@'));
        /* A word with a dot is listed both as a login and as a domain, and one use is enough. */
        g_autofree char *twin =
            is_login ? g_strconcat("@", word, NULL) : g_strconcat(word, "@", NULL);
        const bool has_twin = g_ptr_array_find_with_equal_func(keys, twin, g_str_equal, NULL);

        if (has_twin && (is_login || key_is_used(hold->site, twin, names)))
            continue;
        if (!key_is_used(hold->site, key, names))
            g_ptr_array_add(unused, g_steal_pointer(&word));
    }
}

static void ignore_file(G_GNUC_UNUSED const char *path, G_GNUC_UNUSED Skipped why,
                        G_GNUC_UNUSED const char *cause, G_GNUC_UNUSED void *context)
{
}

GPtrArray *hold_count(const Config *config, const ConfigRule *rule, uint64_t *held, uint64_t *read,
                      bool *complete, GError **error)
{
    g_autoptr(Hold) hold = hold_new(config, rule, error);
    g_autoptr(GError) failure = NULL;
    const int64_t allowed = (int64_t)COUNT_SECONDS * G_USEC_PER_SEC;
    const Scan scan = {.take = count_record,
                       .skip = ignore_file,
                       .context = &(Tally){hold, held, read},
                       .deadline = g_get_monotonic_time() + allowed};

    *held = *read = 0;
    if (hold == NULL)
        return NULL;
    for (const ConfigDestination *to = &rule->destination; to != NULL; to = to->alternate) {
        g_autofree char *maildir =
            to->transport == TRANSPORT_MAILDIR ? realpath(to->path, NULL) : NULL;

        if (maildir != NULL && !scan_maildir(config, maildir, &scan, &failure))
            break;
    }
    *complete = failure == NULL;
    if (failure != NULL && !g_error_matches(failure, MAILSCRIBE_ERROR, MAILSCRIBE_ERROR_LIMIT)) {
        g_propagate_error(error, g_steal_pointer(&failure));
        return NULL;
    }
    if (!lookups_succeeded(hold, error))
        return NULL;
    GPtrArray *unused = g_ptr_array_new_with_free_func(g_free);

    if (*complete && *read > 0)
        find_unused_keys(hold, scan.deadline, unused);
    return unused;
}

/* What the rules say, at one moment, about keeping the records in a Maildir. */

/* One rule that delivers to the Maildir. */
typedef struct {
    const Retention *retention;
    Hold *hold;
} Custodian;

struct Custody {
    Config *config;
    GArray *custodians;
};

static void clear_custodian(void *item)
{
    hold_free(((Custodian *)item)->hold);
}

static bool delivers_to(const ConfigRule *rule, const char *maildir)
{
    for (const ConfigDestination *to = &rule->destination; to != NULL; to = to->alternate) {
        if (to->transport == TRANSPORT_MAILDIR && scan_is_within(maildir, to->path))
            return true;
    }
    return false;
}

Custody *custody_read(const char *config_path, const char *maildir, GError **error)
{
    g_autoptr(GError) failure = NULL;
    Config *config = config_load(config_path, &failure);

    if (config == NULL) {
        report_error(error, MAILSCRIBE_ERROR_ARGUMENT, "%s", failure->message);
        return NULL;
    }
    g_autoptr(Custody) custody = g_new(Custody, 1);

    *custody = (Custody){config, g_array_new(FALSE, FALSE, sizeof(Custodian))};
    g_array_set_clear_func(custody->custodians, clear_custodian);
    for (guint i = 0; i < config->rules->len; i++) {
        const ConfigRule *rule = config->rules->pdata[i];

        if (!delivers_to(rule, maildir))
            continue;
        const Custodian custodian = {&rule->destination.retention, hold_new(config, rule, error)};

        if (custodian.hold == NULL)
            return NULL;
        g_array_append_val(custody->custodians, custodian);
    }
    if (custody->custodians->len > 0)
        return g_steal_pointer(&custody);
    report_error(error, MAILSCRIBE_ERROR_ARGUMENT, "no rule delivers to %s any more", maildir);
    return NULL;
}

void custody_free(Custody *custody)
{
    g_array_unref(custody->custodians);
    config_unref(custody->config);
    g_free(custody);
}

bool custody_is_held(const Custody *custody, GStrv names, GError **error)
{
    for (guint i = 0; i < custody->custodians->len; i++) {
        if (hold_covers(g_array_index(custody->custodians, Custodian, i).hold, names, error))
            return true;
    }
    return false;
}

int64_t custody_retains_until(const Custody *custody, int64_t time)
{
    int64_t until = 0;

    for (guint i = 0; i < custody->custodians->len; i++) {
        const Retention *retention = g_array_index(custody->custodians, Custodian, i).retention;
        const int64_t end = retention_is_set(retention) ? retention_end(retention, time) : 0;

        until = MAX(until, end);
    }
    return until;
}

bool custody_lets_expire(const Custody *custody)
{
    for (guint i = 0; i < custody->custodians->len; i++) {
        if (!retention_is_set(g_array_index(custody->custodians, Custodian, i).retention))
            return false;
    }
    return true;
}
