/* See instance.h. */
#include "postfix/instance.h"

#include <errno.h>
#include <string.h>

#include "address/address.h"
#include "postfix/postconf.h"
#include "util/report.h"
#include "util/text.h"
#include "util/textfile.h"
#include "util/watched.h"

/* The settings and tables of one Postfix instance. */

enum {
    MAX_FILE_NESTING = 10
};

struct PostfixSettings {
    PostmapCommand postmap;
    GHashTable *lists; /* parameter to GStrv */
    FileStamps *files;
    GMutex lock;
    GHashTable *tables; /* name to PostfixTable */
};

struct PostfixInstance {
    char *folder;
    GMutex lock;
    PostfixSettings *settings;
};

static const char *const parameters_with_files[] = {"myorigin",
                                                    "mydestination",
                                                    "virtual_alias_domains",
                                                    "virtual_mailbox_domains",
                                                    "relay_domains",
                                                    "masquerade_exceptions",
                                                    NULL};

static bool add_items(PostfixSettings *settings, GStrvBuilder *items, const char *list,
                      bool negated, guint depth, GError **error);

static bool add_file(PostfixSettings *settings, GStrvBuilder *items, const char *path, bool negated,
                     guint depth, GError **error)
{
    if (depth > MAX_FILE_NESTING)
        return report_errno(error, ELOOP, "cannot read %s", path);
    file_stamps_add(settings->files, path);

    g_auto(GStrv) lines = textfile_read_lines(path, error);

    for (char **line = lines; lines != NULL && *line != NULL; line++) {
        textfile_cut_comment(*line, "#");
        if (!add_items(settings, items, *line, negated, depth, error))
            return false;
    }
    return lines != NULL;
}

static bool add_items(PostfixSettings *settings, GStrvBuilder *items, const char *list,
                      bool negated, guint depth, GError **error)
{
    g_auto(GStrv) words = postconf_split(list);

    for (char **word = words; *word != NULL; word++) {
        const size_t marks = strspn(*word, "!");
        const char *name = *word + marks;
        const bool excludes = negated != (marks % 2 == 1);
        g_autofree char *item = g_strconcat(excludes ? "!" : "", name, NULL);

        if (name[0] != '/')
            g_strv_builder_add(items, item);
        else if (!add_file(settings, items, name, excludes, depth + 1, error))
            return false;
    }
    return true;
}

static bool split_parameters(PostfixSettings *settings, const Postconf *postconf, GError **error)
{
    GHashTableIter iterator;
    gpointer name;
    gpointer value;

    g_hash_table_iter_init(&iterator, postconf->parameters);
    while (g_hash_table_iter_next(&iterator, &name, &value))
        g_hash_table_insert(settings->lists, g_strdup(name), postconf_split(value));
    for (const char *const *parameter = parameters_with_files; *parameter != NULL; parameter++) {
        g_autoptr(GStrvBuilder) items = g_strv_builder_new();

        if (!add_items(settings, items, postconf_get(postconf, NULL, *parameter), false, 0, error))
            return false;
        g_hash_table_insert(settings->lists, g_strdup(*parameter), g_strv_builder_end(items));
    }
    return true;
}

static void stamp_main_cf(PostfixSettings *settings)
{
    g_autofree char *path = g_build_filename(settings->postmap.folder, "main.cf", NULL);

    file_stamps_add(settings->files, path);
}

static bool read_settings(PostfixSettings *settings, GError **error)
{
    if (settings->postmap.folder != NULL)
        stamp_main_cf(settings);

    g_autoptr(Postconf) postconf =
        postconf_read(settings->postmap.folder, POSTCONF_MAIN_ONLY, error);

    if (postconf == NULL)
        return false;
    if (settings->postmap.folder == NULL) {
        settings->postmap.folder = g_strdup(postconf_get(postconf, NULL, "config_directory"));
        stamp_main_cf(settings);
    }
    settings->postmap.queue = g_strdup(postconf_get(postconf, NULL, "queue_directory"));
    settings->postmap.program =
        g_build_filename(postconf_get(postconf, NULL, "command_directory"), "postmap", NULL);
    return split_parameters(settings, postconf, error);
}

static PostfixSettings *settings_new(const char *folder, GError **error)
{
    PostfixSettings *settings = g_atomic_rc_box_new0(PostfixSettings);

    settings->postmap.folder = g_strdup(folder);
    settings->lists =
        g_hash_table_new_full(g_str_hash, g_str_equal, g_free, (GDestroyNotify)g_strfreev);
    settings->files = file_stamps_new();
    settings->tables =
        g_hash_table_new_full(g_str_hash, g_str_equal, g_free, (GDestroyNotify)postfix_table_free);
    g_mutex_init(&settings->lock);
    if (!read_settings(settings, error)) {
        g_prefix_error(error, "cannot read Postfix's settings: ");
        g_clear_pointer(&settings, postfix_settings_unref);
    }
    return settings;
}

static void settings_clear(gpointer data)
{
    PostfixSettings *settings = data;

    g_hash_table_unref(settings->tables);
    g_mutex_clear(&settings->lock);
    g_array_unref(settings->files);
    g_hash_table_unref(settings->lists);
    g_free(settings->postmap.queue);
    g_free(settings->postmap.program);
    g_free(settings->postmap.folder);
}

void postfix_settings_unref(PostfixSettings *settings)
{
    g_atomic_rc_box_release_full(settings, settings_clear);
}

const char *const *postfix_settings_list(const PostfixSettings *settings, const char *parameter)
{
    static const char *const empty[] = {NULL};
    const char *const *items = g_hash_table_lookup(settings->lists, parameter);

    return items != NULL ? items : empty;
}

PostfixTable *postfix_settings_table(PostfixSettings *settings, const char *name)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&settings->lock);
    PostfixTable *table = g_hash_table_lookup(settings->tables, name);

    if (table == NULL) {
        table = postfix_table_new(&settings->postmap, name);
        g_hash_table_insert(settings->tables, g_strdup(name), table);
    }
    return table;
}

PostfixInstance *postfix_instance_new(const char *folder)
{
    PostfixInstance *instance = g_new0(PostfixInstance, 1);

    instance->folder = g_strdup(folder);
    g_mutex_init(&instance->lock);
    return instance;
}

void postfix_instance_free(PostfixInstance *instance)
{
    g_clear_pointer(&instance->settings, postfix_settings_unref);
    g_mutex_clear(&instance->lock);
    g_free(instance->folder);
    g_free(instance);
}

PostfixSettings *postfix_instance_settings(PostfixInstance *instance, GError **error)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&instance->lock);

    if (instance->settings != NULL && !file_stamps_are_current(instance->settings->files))
        g_clear_pointer(&instance->settings, postfix_settings_unref);
    if (instance->settings == NULL)
        instance->settings = settings_new(instance->folder, error);
    return instance->settings != NULL ? g_atomic_rc_box_acquire(instance->settings) : NULL;
}

/* The questions that one message puts to Postfix's settings and tables. */

struct Lookups {
    PostfixInstance *instance;
    PostfixSettings *settings;
    GHashTable *answers; /* "table\nkey" to its value, or to NULL for a miss */
    GError *error;
    int64_t begun;
};

Lookups *lookups_new(PostfixInstance *instance)
{
    Lookups *lookups = g_new0(Lookups, 1);

    lookups->instance = instance;
    lookups->begun = g_get_real_time();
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

int64_t lookups_begun(const Lookups *lookups)
{
    return lookups->begun;
}

bool lookups_stamp(const Lookups *lookups, FileStamps *stamps)
{
    if (lookups->settings == NULL)
        return true;
    g_autoptr(GHashTable) tables = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
    GHashTableIter answers;
    gpointer question;

    file_stamps_extend(stamps, lookups->settings->files);
    g_hash_table_iter_init(&answers, lookups->answers);
    while (g_hash_table_iter_next(&answers, &question, NULL)) {
        char *table = g_strndup(question, strcspn(question, "\n"));

        if (g_hash_table_add(tables, table) && !postfix_table_stamp(table, stamps))
            return false;
    }
    return true;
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
