/* See config.h. Applies the statements of a file to the table of keys, then fills in defaults. */
#include "config/config.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "address/address.h"
#include "config/destination.h"
#include "config/keys.h"
#include "config/syntax.h"
#include "config/tables.h"
#include "export/blocked.h"
#include "util/report.h"
#include "util/text.h"
#include "util/textfile.h"

/* The package makes this folder where Postfix is installed, inside the reach of its chroot. */
#define POSTFIX_SOCKET_FOLDER "/var/spool/postfix/mailscribe"
#define RUNTIME_SOCKET_FOLDER "/run/mailscribe"

enum {
    MIN_DEFAULT_WORKERS = 2, /* so that one slow message does not hold up all others */
    MAX_DEFAULT_WORKERS = 16,
    MAX_RULE_NAME_BYTES = 40,
};

/* The Config or a RuleDraft, and where in the file its keys were set. */
typedef struct {
    void *base;
    guint heading_line;
    GHashTable *lines; /* Key to line number */
} Target;

typedef struct {
    Config *config;
    char *folder;
    Target global;
    Target rule; /* without a base outside a rule's section */
    const char *section;
    const Key *last_key;
    guint hold_line;   /* of the rule's legal_hold, even if that is empty */
    guint scoped_line; /* of a scope that needs local_domains */
} Loader;

static bool is_rule_key(const Key *key)
{
    return g_str_equal(key->section, JOURNAL_SECTION);
}

G_GNUC_PRINTF(4, 5)
static bool fail(const Loader *loader, guint line, GError **error, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    g_autofree char *text = g_strdup_vprintf(format, arguments);
    va_end(arguments);
    return report_error(error, MAILSCRIBE_ERROR_ARGUMENT, "%s:%u: %s", loader->config->path, line,
                        text);
}

static guint line_of(const Target *target, const char *section, const char *name)
{
    return GPOINTER_TO_UINT(g_hash_table_lookup(target->lines, keys_find(section, name)));
}

static void store_fallbacks(const Target *target, bool of_rule)
{
    for (const Key *key = config_keys; key->name != NULL; key++)
        if (is_rule_key(key) == of_rule && key->fallback != NULL &&
            !g_hash_table_contains(target->lines, key))
            value_store(key, target->base, key->fallback, NULL, NULL);
}

/* Every ConfigRule is the first member of its RuleDraft. */
static void rule_free(gpointer data)
{
    RuleDraft *draft = data;

    destination_clear(draft);
    for (const Key *key = config_keys; key->name != NULL; key++)
        if (is_rule_key(key))
            value_clear(key, draft);
    g_free(draft->rule.name);
    g_free(draft->rule.hold_warning);
    g_free(draft);
}

/* Also keeps a warning about legal_hold with its rule, so that nothing is removed on a doubt. */
static void warn(Loader *loader, guint line, const char *key, const char *text)
{
    RuleDraft *draft = loader->rule.base;
    g_autofree char *warning =
        g_strdup_printf("%s:%u: %s: %s", loader->config->path, line, key, text);

    report_warning(loader->config->warnings, "%s", warning);
    if (g_str_equal(key, "legal_hold") && draft->rule.hold_warning == NULL)
        draft->rule.hold_warning = g_steal_pointer(&warning);
}

/* An earlier rule with the same Maildir and another group, or NULL. */
static const ConfigRule *rival_for_group(const Config *config, const ConfigRule *rule)
{
    const ConfigDestination *to = &rule->destination;

    for (guint i = 0; to->transport == TRANSPORT_MAILDIR && i < config->rules->len; i++) {
        const ConfigRule *other = config->rules->pdata[i];

        if (g_str_equal(other->destination.url, to->url) &&
            g_strcmp0(other->destination.group, to->group) != 0)
            return other;
    }
    return NULL;
}

static bool end_rule(Loader *loader, GError **error)
{
    RuleDraft *draft = loader->rule.base;
    g_autoptr(GError) problem = NULL;
    const char *blamed;

    if (draft == NULL)
        return true;
    store_fallbacks(&loader->rule, true);
    if (!destination_complete(draft, &blamed, &problem)) {
        guint line = line_of(&loader->rule, JOURNAL_SECTION, blamed);

        return fail(loader, line != 0 ? line : loader->rule.heading_line, error,
                    "[journal %s] %s: %s", draft->rule.name, blamed, problem->message);
    }
    const ConfigRule *rival = rival_for_group(loader->config, &draft->rule);

    if (rival != NULL)
        return fail(loader, loader->rule.heading_line, error,
                    "[journal %s] group: expected that of [journal %s], which has the same Maildir",
                    draft->rule.name, rival->name);
    /* Most archivers that take mail cannot read a .msg. */
    if (line_of(&loader->rule, JOURNAL_SECTION, "format") == 0)
        draft->rule.format = config_is_mail_server(&draft->rule.destination)
                                 ? MAILSCRIBE_RECORD_BOTH
                                 : MAILSCRIBE_RECORD_MSG;
    if (loader->hold_line != 0 && draft->rule.legal_hold == NULL)
        warn(loader, loader->hold_line, "legal_hold", "it is empty");
    loader->hold_line = 0;
    if (draft->rule.scope != SCOPE_ALL)
        loader->scoped_line = line_of(&loader->rule, JOURNAL_SECTION, "scope");
    loader->rule.base = NULL;
    g_hash_table_remove_all(loader->rule.lines);
    return true;
}

static bool is_rule_name(const char *name)
{
    for (const char *p = name; *p != '\0'; p = g_utf8_next_char(p))
        if (!g_unichar_isalnum(g_utf8_get_char(p)) && strchr("-_.@ ", *p) == NULL)
            return false;
    return name[0] != '\0' && strlen(name) <= MAX_RULE_NAME_BYTES;
}

static bool begin_rule(Loader *loader, guint line, const char *name, GError **error)
{
    GPtrArray *rules = loader->config->rules;

    if (!is_rule_name(name))
        return fail(loader, line, error,
                    "expected [journal NAME], with a name of up to %d letters, digits, - _ and .",
                    MAX_RULE_NAME_BYTES);
    if (config_find_rule(loader->config, name) != NULL)
        return fail(loader, line, error, "there is already a rule named \"%s\"", name);

    RuleDraft *draft = g_new0(RuleDraft, 1);

    draft->rule.name = g_strdup(name);
    g_ptr_array_add(rules, &draft->rule);
    loader->rule.base = draft;
    loader->rule.heading_line = line;
    return true;
}

static bool begin_section(Loader *loader, const Statement *statement, GError **error)
{
    const char *heading = g_strstrip(statement->name);
    size_t length = strcspn(heading, " \t:");
    g_autofree char *word = g_ascii_strdown(heading, (gssize)length);
    g_autofree char *name = g_strdup(heading + length + (heading[length] == ':'));
    const char *section = keys_nearest_section(word);
    bool is_rule = g_strcmp0(section, JOURNAL_SECTION) == 0;

    if (!end_rule(loader, error))
        return false;
    textfile_unquote(name);
    if (section == NULL)
        return fail(loader, statement->line, error,
                    "unknown section [%s]; expected [milter], [workers], [spool], [tnef], "
                    "[expansion], [evidence] or [journal NAME]",
                    heading);
    if (!g_str_equal(section, word) || (!is_rule && name[0] != '\0'))
        return fail(loader, statement->line, error, "unknown section [%s]; did you mean [%s%s]?",
                    heading, section, is_rule ? " NAME" : "");
    loader->section = section;
    loader->last_key = NULL;
    return !is_rule || begin_rule(loader, statement->line, name, error);
}

static bool unknown_key(const Loader *loader, guint line, const char *name, GError **error)
{
    const Key *meant = keys_nearest(loader->section, name);

    if (meant == NULL && loader->section == NULL)
        return fail(loader, line, error, "%s: expected a heading like [milter] first", name);
    if (meant == NULL)
        return fail(loader, line, error, "%s: unknown key in [%s]; see mailscribe.conf(5)", name,
                    loader->section);
    if (g_strcmp0(meant->section, loader->section) == 0)
        return fail(loader, line, error, "%s: unknown key; did you mean \"%s\"?", name,
                    meant->name);
    return fail(loader, line, error, "%s: unknown key here; did you mean \"%s\" under [%s%s]?",
                name, meant->name, meant->section, is_rule_key(meant) ? " NAME" : "");
}

/* An empty value leaves the default. */
static bool store(Loader *loader, const Key *key, const Statement *statement, GError **error)
{
    Target *target = is_rule_key(key) ? &loader->rule : &loader->global;
    guint earlier = line_of(target, key->section, key->name);
    g_autofree char *bare = g_strdup(statement->value);
    g_autoptr(GError) problem = NULL;

    loader->last_key = key;
    if (key == keys_find(JOURNAL_SECTION, "legal_hold"))
        loader->hold_line = statement->line;
    textfile_unquote(bare);
    if (text_is_blank(bare))
        return true;
    if (earlier != 0 && !value_is_list(key))
        return fail(loader, statement->line, error, "%s: already set on line %u", key->name,
                    earlier);
    g_hash_table_insert(target->lines, (gpointer)key, GUINT_TO_POINTER(statement->line));
    if (!value_store(key, target->base, statement->value, loader->folder, &problem))
        return fail(loader, statement->line, error, "%s: %s", key->name, problem->message);
    return true;
}

static bool apply_setting(Loader *loader, const Statement *statement, GError **error)
{
    g_autofree char *name = g_strdelimit(g_ascii_strdown(statement->name, -1), "- ", '_');
    const Key *key = loader->section != NULL ? keys_find(loader->section, name) : NULL;

    return key != NULL ? store(loader, key, statement, error)
                       : unknown_key(loader, statement->line, name, error);
}

static bool apply(Loader *loader, const Statement *statement, GError **error)
{
    const char *text = statement->value;

    if (statement->kind == STATEMENT_SECTION)
        return begin_section(loader, statement, error);
    if (statement->kind == STATEMENT_SETTING)
        return apply_setting(loader, statement, error);
    if (statement->kind == STATEMENT_LOST_ADDRESS) {
        if (loader->last_key != NULL && loader->last_key->type == VALUE_PEOPLE)
            warn(loader, statement->line, loader->last_key->name,
                 "the address after \";\" is not listed, since that starts a comment; separate "
                 "addresses with commas");
        return true;
    }
    if (statement->kind == STATEMENT_MORE && loader->last_key != NULL &&
        value_is_list(loader->last_key))
        return store(loader, loader->last_key, statement, error);
    if (text[0] == '[')
        return fail(loader, statement->line, error,
                    "expected a heading like [milter] or [journal NAME] alone on its line");
    return fail(loader, statement->line, error, "%.*s: expected \"key = value\"",
                (int)strcspn(text, " \t"), text);
}

/* As Postfix does, without DNS, so that it is the same at every start. The caller frees it. */
static char *qualify(const char *host, const char *domain)
{
    if (strchr(host, '.') != NULL)
        return g_strdup(host);
    return g_strconcat(host, ".", domain != NULL ? domain : "localdomain", NULL);
}

static void compute_defaults(Config *config)
{
    const char *host = g_get_host_name();
    const AddressSet *ours =
        config->alias_domains != NULL ? config->alias_domains : config->local_domains;
    const char *domain = ours != NULL ? ours->first_domain : NULL;

    if (config->socket == NULL)
        config->socket = g_strdup(g_file_test(POSTFIX_SOCKET_FOLDER, G_FILE_TEST_IS_DIR)
                                      ? "unix:" POSTFIX_SOCKET_FOLDER "/milter.sock"
                                      : "unix:" RUNTIME_SOCKET_FOLDER "/milter.sock");
    if (config->hostname == NULL)
        config->hostname = g_ascii_strdown(address_domain_is_valid(host) ? host : "localhost", -1);
    if (config->token_key_file == NULL)
        config->token_key_file = g_build_filename(config->state_dir, "token.key", NULL);
    if (config->workers == 0)
        config->workers = CLAMP(g_get_num_processors(), MIN_DEFAULT_WORKERS, MAX_DEFAULT_WORKERS);
    if (config->origin == NULL && config->postfix_folder == NULL)
        config->origin = g_strdup(domain != NULL ? domain : config->hostname);
    if (config->helo_name == NULL)
        config->helo_name = qualify(config->hostname, domain);
}

/* Takes back the defaults for which Postfix has a value of its own. */
static bool defer_to_postfix(Loader *loader, GError **error)
{
    Config *config = loader->config;

    if (g_str_has_suffix(config->postfix_folder, "/main.cf"))
        *strrchr(config->postfix_folder, '/') = '\0';

    g_autofree char *main_cf = g_build_filename(config->postfix_folder, "main.cf", NULL);

    if (line_of(&loader->global, "expansion", "recipient_delimiter") == 0)
        g_clear_pointer(&config->recipient_delimiter, g_free);
    if (line_of(&loader->global, "tnef", "max_size") == 0)
        config->max_converted_size = 0;
    if (access(main_cf, R_OK) != 0)
        return fail(loader, line_of(&loader->global, "expansion", "postfix"), error,
                    "postfix: cannot read %s: %s", main_cf, g_strerror(errno));
    return true;
}

static bool check_blocked_types(const Loader *loader, GError **error)
{
    g_autoptr(GError) problem = NULL;
    g_autoptr(Blocklist) list =
        export_blocklist_new((const char *const *)loader->config->blocked_types, &problem);

    if (list == NULL)
        return fail(loader, line_of(&loader->global, "tnef", "blocked_types"), error,
                    "blocked_types: %s", problem->message);
    return true;
}

static bool finish(Loader *loader, GError **error)
{
    Config *config = loader->config;
    guint min_line = line_of(&loader->global, "spool", "retry_min");
    guint max_line = line_of(&loader->global, "spool", "retry_max");

    if (!end_rule(loader, error))
        return false;
    store_fallbacks(&loader->global, false);
    compute_defaults(config);
    if (config->postfix_folder != NULL && !defer_to_postfix(loader, error))
        return false;
    config->postfix = postfix_instance_new(config->postfix_folder);
    if (min_line == 0)
        config->retry_min = MIN(config->retry_min, config->retry_max);
    if (max_line == 0)
        config->retry_max = MAX(config->retry_min, config->retry_max);
    if (config->retry_min > config->retry_max)
        return fail(loader, max_line, error, "retry_max: expected at least retry_min");
    if (strchr(config->helo_name, '.') == NULL)
        return fail(loader, line_of(&loader->global, "milter", "helo_name"), error,
                    "helo_name: expected a full name like mx1.example.com");
    if (!check_blocked_types(loader, error))
        return false;
    if (loader->scoped_line != 0 && !config_knows_domains(config))
        return fail(loader, loader->scoped_line, error,
                    "scope: needs local_domains under [milter] or postfix under [expansion], to "
                    "tell inside from outside");
    return true;
}

Config *config_parse(const char *path, GBytes *content, GError **error)
{
    g_auto(GStrv) lines = textfile_lines(path, content, error);

    if (lines == NULL)
        return NULL;

    g_autoptr(Config) config = g_atomic_rc_box_new0(Config);
    g_autoptr(GPtrArray) statements = syntax_parse(lines);
    g_autoptr(GHashTable) global_lines = g_hash_table_new(NULL, NULL);
    g_autoptr(GHashTable) rule_lines = g_hash_table_new(NULL, NULL);
    g_autofree char *absolute = g_canonicalize_filename(path, NULL);
    g_autofree char *folder = g_path_get_dirname(absolute);
    Loader loader = {.config = config,
                     .folder = folder,
                     .global = {.base = config, .lines = global_lines},
                     .rule = {.lines = rule_lines}};

    config->path = g_strdup(path);
    config->rules = g_ptr_array_new_with_free_func(rule_free);
    config->warnings = g_ptr_array_new_with_free_func(g_free);
    config->includes = watched_pool_new(tables_parse_include);
    for (guint i = 0; i < statements->len; i++)
        if (!apply(&loader, statements->pdata[i], error))
            return NULL;
    return finish(&loader, error) ? g_steal_pointer(&config) : NULL;
}

Config *config_load(const char *path, GError **error)
{
    g_autoptr(GBytes) content = textfile_read(path, error);

    return content != NULL ? config_parse(path, content, error) : NULL;
}

bool config_knows_domains(const Config *config)
{
    return config->local_domains != NULL || config->postfix_folder != NULL;
}

bool config_knows_aliases(const Config *config)
{
    return config->postfix_folder != NULL || config->aliases != NULL || config->virtuals != NULL;
}

const ConfigRule *config_find_rule(const Config *config, const char *name)
{
    for (guint i = 0; i < config->rules->len; i++)
        if (text_equal(((const ConfigRule *)config->rules->pdata[i])->name, name))
            return config->rules->pdata[i];
    return NULL;
}

Config *config_ref(Config *config)
{
    return g_atomic_rc_box_acquire(config);
}

static void config_clear(gpointer data)
{
    Config *config = data;

    for (const Key *key = config_keys; key->name != NULL; key++)
        if (!is_rule_key(key))
            value_clear(key, config);
    g_ptr_array_unref(config->rules);
    g_ptr_array_unref(config->warnings);
    g_clear_pointer(&config->postfix, postfix_instance_free);
    watched_pool_free(config->includes);
    g_free(config->path);
}

void config_unref(Config *config)
{
    if (config != NULL)
        g_atomic_rc_box_release_full(config, config_clear);
}
