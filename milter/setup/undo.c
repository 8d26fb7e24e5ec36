/*
 * mailscribe-ctl setup --undo. It first takes us out of Postfix's present settings. Then each
 * milter list gets back its text from the copy that setup kept, but only if all mail still meets
 * the same milters with that: so what was edited since stays. Changes are tried on a scratch copy.
 */
#include <string.h>
#include <sysexits.h>
#include <unistd.h>
#include <utime.h>

#include "daemon/control.h"
#include "setup/edit.h"
#include "setup/plan.h"
#include "setup/setup.h"
#include "util/quantity.h"
#include "util/textfile.h"

#define CLASSES "internal_mail_filter_classes"

static const char *const postfix_files[] = {"main.cf", "master.cf"};

typedef struct {
    Survey *now;
    Survey *before;      /* the last copy that does not name us, or NULL */
    guint before_number; /* of that copy */
    bool set_classes;    /* if main.cf has gained the filter class "bounce", setup put it there */
    char *scratch;       /* a folder */
    GHashTable *changes; /* a key of Postconf to its new value, or to NULL if it is to go */
} Undo;

static void undo_clear(Undo *undo)
{
    for (size_t i = 0; undo->scratch != NULL && i < G_N_ELEMENTS(postfix_files); i++) {
        g_autofree char *path = g_build_filename(undo->scratch, postfix_files[i], NULL);

        unlink(path);
    }
    if (undo->scratch != NULL)
        rmdir(undo->scratch);
    g_free(undo->scratch);
    g_clear_pointer(&undo->now, survey_free);
    g_clear_pointer(&undo->before, survey_free);
    g_hash_table_unref(undo->changes);
}

G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(Undo, undo_clear)

/* Postfix's commands wait for a file that has just been written. */
static void backdate_scratch(const Undo *undo)
{
    for (size_t i = 0; i < G_N_ELEMENTS(postfix_files); i++) {
        g_autofree char *path = g_build_filename(undo->scratch, postfix_files[i], NULL);

        utime(path, &(struct utimbuf){1, 1});
    }
}

/* Surveys the kept copy `number`, or the present files if that is 0, after `edits` if not NULL. */
static Survey *survey_copy(const Undo *undo, guint number, const GPtrArray *edits, GError **error)
{
    for (size_t i = 0; i < G_N_ELEMENTS(postfix_files); i++) {
        g_autofree char *real = g_build_filename(undo->now->config_dir, postfix_files[i], NULL);
        g_autofree char *source = number > 0 ? backup_name(real, number) : g_strdup(real);
        g_autofree char *target = g_build_filename(undo->scratch, postfix_files[i], NULL);
        g_autofree char *text = NULL;

        if (!g_file_get_contents(source, &text, NULL, error) ||
            !g_file_set_contents(target, text, -1, error))
            return NULL;
    }
    backdate_scratch(undo);
    if (edits != NULL && !postfix_edits_apply(edits, undo->scratch, error))
        return NULL;
    backdate_scratch(undo);
    return survey_new(undo->now->config, undo->now->us.socket, undo->scratch, error);
}

static bool names_us(const Survey *survey)
{
    const Ingress *ingress;

    for (guint i = 0; (ingress = survey_ingress(survey, i)) != NULL; i++)
        if (ingress->ours != NULL)
            return true;
    return false;
}

/* Only a setup that made no cleanup service for bounces set their filter class in main.cf. */
static void read_copies(Undo *undo)
{
    g_autofree char *main_cf = g_build_filename(undo->now->config_dir, "main.cf", NULL);

    undo->set_classes = survey_find_service(undo->now, BOUNCE_CLEANUP) == NULL;
    for (guint number = backup_count(main_cf); number > 0 && undo->before == NULL; number--) {
        g_autoptr(Survey) copy = survey_copy(undo, number, NULL, NULL);

        if (copy != NULL && !names_us(copy)) {
            undo->before = g_steal_pointer(&copy);
            undo->before_number = number;
        } else if (copy != NULL && survey_find_service(copy, BOUNCE_CLEANUP) == NULL) {
            undo->set_classes |= postconf_has_item(copy->postconf, NULL, CLASSES, "bounce");
        }
    }
}

/* The parameter in a key such as smtp/inet/smtpd_milters. */
static const char *parameter_of(const char *key)
{
    const char *slash = strrchr(key, '/');

    return slash != NULL ? slash + 1 : key;
}

static const char *written(const Survey *survey, const char *key)
{
    return survey != NULL ? g_hash_table_lookup(survey->as_written->parameters, key) : NULL;
}

/* The expanded value that holds for `key`, whether or not master.cf sets it. */
static const char *effective(const Survey *survey, const char *key)
{
    return postconf_get(survey->postconf, NULL,
                        written(survey, key) != NULL ? key : parameter_of(key));
}

/* `list` without `item`, if that is not NULL, and without spaces. The caller frees the result. */
static char *list_without(const char *list, const char *item)
{
    g_auto(GStrv) items = postconf_split(list);
    GString *rest = g_string_new(NULL);

    for (char **other = items; *other != NULL; other++) {
        g_autofree char *compact = milter_entry_compact(*other);

        if (g_strcmp0(*other, item) != 0)
            g_string_append_printf(rest, "%s%s", rest->len > 0 ? "," : "", compact);
    }
    return g_string_free(rest, FALSE);
}

static bool differs_only_by(const char *longer, const char *shorter, const char *item)
{
    g_autofree char *all = list_without(longer, NULL);
    g_autofree char *rest = list_without(longer, item);
    g_autofree char *other = list_without(shorter, NULL);

    return !g_str_equal(all, rest) && g_str_equal(rest, other);
}

static void change(Undo *undo, const char *key, const char *value)
{
    const bool in_master = strchr(key, '/') != NULL;

    g_hash_table_insert(undo->changes, g_strdup(key),
                        value != NULL && in_master ? list_without(value, NULL) : g_strdup(value));
}

static bool means_us(const Survey *survey, const char *entry)
{
    g_auto(GStrv) words = milter_entry_words(entry);

    if (entry[0] != '{' || words[0] == NULL || words[0][0] != '$')
        return milter_entry_means_us(&survey->us, entry);

    /* { $name, ... }: taking us out of that parameter would leave options with no socket. */
    g_autofree char *name = g_strdelimit(
        g_strconcat(words[0] + 1, words[0][1] == '\0' ? words[1] : "", NULL), "()", ' ');

    return milter_entry_means_us(&survey->us,
                                 postconf_get(survey->postconf, NULL, g_strstrip(name)));
}

static void remove_our_entries(Undo *undo, const char *key, const char *value)
{
    g_auto(GStrv) entries = postconf_split(value);
    g_autoptr(GString) rest = g_string_new(NULL);
    bool found = false;

    for (char **entry = entries; *entry != NULL; entry++) {
        if (means_us(undo->now, *entry))
            found = true;
        else
            g_string_append_printf(rest, "%s%s", rest->len > 0 ? ", " : "", *entry);
    }
    if (found)
        change(undo, key, rest->str);
}

static void remove_bounce_class(Undo *undo, const char *key, const char *value)
{
    const bool in_master = strchr(key, '/') != NULL;
    g_autofree char *service = g_strndup(key, (size_t)(parameter_of(key) - key));
    g_autofree char *cleanup_key = g_strconcat(service, "cleanup_service_name", NULL);
    const bool uses_our_cleanup = g_strcmp0(written(undo->now, cleanup_key), BOUNCE_CLEANUP) == 0;
    g_autofree char *rest = list_without(value, "bounce");

    if (undo->before == NULL) {
        if (uses_our_cleanup)
            change(undo, key, NULL);
        return;
    }
    if (strstr(effective(undo->before, key), "bounce") != NULL || strstr(value, "bounce") == NULL ||
        (!in_master && !undo->set_classes))
        return;
    if (differs_only_by(value, effective(undo->before, key), "bounce"))
        change(undo, key, written(undo->before, key));
    else
        change(undo, key, rest);
}

static void withdraw(Undo *undo)
{
    GHashTableIter iterator;
    gpointer key;
    gpointer value;

    g_hash_table_iter_init(&iterator, undo->now->as_written->parameters);
    while (g_hash_table_iter_next(&iterator, &key, &value)) {
        if (g_str_has_prefix(key, BOUNCE_CLEANUP "/"))
            continue;
        if (g_str_has_prefix(key, MAPS_VARIABLE) || g_str_has_prefix(value, "$" MAPS_VARIABLE) ||
            (g_str_equal(parameter_of(key), "cleanup_service_name") &&
             g_str_equal(value, BOUNCE_CLEANUP)))
            change(undo, key, written(undo->before, key));
        else if (g_str_equal(parameter_of(key), CLASSES))
            remove_bounce_class(undo, key, value);
        else
            remove_our_entries(undo, key, value);
    }
}

/* The caller owns the result. */
static GPtrArray *edits_for(const Undo *undo)
{
    GPtrArray *edits = postfix_edits_new();
    g_autoptr(GList) keys = g_list_sort(g_hash_table_get_keys(undo->changes), (GCompareFunc)strcmp);

    for (const GList *key = keys; key != NULL; key = key->next)
        postfix_edits_set(edits, NULL, key->data, g_hash_table_lookup(undo->changes, key->data));
    if (survey_find_service(undo->now, BOUNCE_CLEANUP) != NULL)
        postfix_edits_remove_service(edits, BOUNCE_CLEANUP "/unix");
    return edits;
}

/* Which milters all mail would meet after the changes, as text to compare. The caller frees it. */
static char *describe_outcome(const Undo *undo, GError **error)
{
    g_autoptr(GPtrArray) edits = edits_for(undo);
    g_autoptr(Survey) survey = survey_copy(undo, 0, edits, error);
    const Ingress *ingress;

    if (survey == NULL)
        return NULL;
    if (names_us(survey)) {
        g_set_error(error, G_FILE_ERROR, G_FILE_ERROR_FAILED,
                    "our socket is named in a way that setup cannot edit: take it out of the "
                    "milter lists yourself");
        return NULL;
    }

    g_autofree char *smtpd = milter_list_current(survey, NULL, "smtpd_milters");
    g_autofree char *non_smtpd = milter_list_current(survey, NULL, "non_smtpd_milters");
    GString *outcome = g_string_new(NULL);

    g_string_printf(outcome, "%s\n%s", smtpd, non_smtpd);
    for (guint i = 0; (ingress = survey_ingress(survey, i)) != NULL; i++) {
        g_autofree char *list = milter_list_current(survey, ingress->caller, ingress->parameter);

        if (ingress->kind != INGRESS_BOUNCE)
            g_string_append_printf(outcome, "\n%s", ingress->milters_disabled ? "" : list);
    }
    return g_string_free(outcome, FALSE);
}

static bool was_service(const Undo *undo, const char *key)
{
    const GPtrArray *services = undo->before->postconf->services;

    for (guint i = 0; i < services->len; i++)
        if (g_str_has_prefix(key, ((const PostfixService *)services->pdata[i])->name))
            return true;
    return false;
}

/* Restores the earlier text of each `parameter` in master.cf, or else in main.cf, that allows it.
 */
static void restore(Undo *undo, const char *parameter, bool in_master, const char *outcome)
{
    GHashTableIter iterator;
    gpointer key;
    gpointer value;

    g_hash_table_iter_init(&iterator, undo->now->as_written->parameters);
    while (g_hash_table_iter_next(&iterator, &key, &value)) {
        const char *earlier = written(undo->before, key);
        const bool in_place = in_master ? was_service(undo, key) : strchr(key, '/') == NULL;

        if (!g_str_equal(parameter_of(key), parameter) || !in_place ||
            g_strcmp0(earlier, value) == 0)
            continue;
        if (g_str_equal(parameter, "receive_override_options") &&
            !differs_only_by(effective(undo->before, key), value, "no_milters"))
            continue;

        /* A list that withdraw has changed is never one that it removes. */
        g_autofree char *withdrawn = g_strdup(g_hash_table_lookup(undo->changes, key));

        change(undo, key, earlier);

        g_autofree char *tried = describe_outcome(undo, NULL);

        if (g_strcmp0(tried, outcome) == 0)
            continue;
        if (withdrawn != NULL)
            change(undo, key, withdrawn);
        else
            g_hash_table_remove(undo->changes, key);
    }
}

static bool plan_undo(Undo *undo, GError **error)
{
    read_copies(undo);
    withdraw(undo);

    g_autofree char *outcome = describe_outcome(undo, error);

    if (outcome == NULL)
        return false;
    if (undo->before == NULL)
        return true;
    /* Milters go off again before a service may inherit them, and main.cf is what it inherits. */
    restore(undo, "receive_override_options", true, outcome);
    restore(undo, "smtpd_milters", false, outcome);
    restore(undo, "non_smtpd_milters", false, outcome);
    restore(undo, "smtpd_milters", true, outcome);
    restore(undo, "non_smtpd_milters", true, outcome);
    return true;
}

static GStrv read_words(const char *path)
{
    g_autofree char *text = NULL;

    return g_file_get_contents(path, &text, NULL, NULL)
               ? postconf_split(g_strdelimit(text, "\n={}", ' '))
               : NULL;
}

/* postconf lays out what it edits in its own way. */
static void restore_layout(const Undo *undo)
{
    for (size_t i = 0; undo->before != NULL && i < G_N_ELEMENTS(postfix_files); i++) {
        g_autofree char *path = g_build_filename(undo->now->config_dir, postfix_files[i], NULL);
        g_autofree char *backup = backup_name(path, undo->before_number);
        g_auto(GStrv) words = read_words(path);
        g_auto(GStrv) earlier = read_words(backup);

        if (words != NULL && earlier != NULL &&
            g_strv_equal((const char *const *)words, (const char *const *)earlier))
            backup_restore(backup, path, NULL);
    }
}

/* If the key has the value that setup writes, and a kept copy has another, that one returns. */
static void restore_key(const Config *config, char **text, const char *section, const char *key,
                        const char *ours)
{
    g_autofree char *value = config_edit_get(*text, section, key);

    if (value == NULL || g_strcmp0(value, ours) != 0)
        return;
    for (guint number = backup_count(config->path); number > 0; number--) {
        g_autofree char *backup = backup_name(config->path, number);
        g_autofree char *copy = textfile_read_text(backup, NULL);
        g_autofree char *earlier = copy != NULL ? config_edit_get(copy, section, key) : NULL;

        if (copy == NULL || g_strcmp0(earlier, value) == 0)
            continue;

        g_autofree char *old = *text;

        *text = earlier != NULL ? config_edit_set(old, section, key, earlier)
                                : config_edit_remove(old, section, key);
        terminal_print("# In %s: [%s] %s %s%s", config->path, section, key,
                       earlier != NULL ? "= " : "goes", earlier != NULL ? earlier : "");
        return;
    }
}

static bool has_legal_hold(const Config *config)
{
    for (guint i = 0; i < config->rules->len; i++)
        if (((const ConfigRule *)config->rules->pdata[i])->legal_hold != NULL)
            return true;
    return false;
}

/* Takes the keys in the reverse of setup's order, so that sections which it added go too. */
static bool undo_our_file(const Survey *survey, bool dry_run, GError **error)
{
    const Config *config = survey->config;
    g_autofree char *original = textfile_read_text(config->path, error);
    g_autofree char *text = g_strdup(original);
    g_autofree char *socket = plan_chroot_socket(survey);
    g_autofree char *size = quantity_format(
        QUANTITY_BYTES,
        postconf_fitting_size(postconf_get(survey->postconf, NULL, "message_size_limit")));

    if (original == NULL)
        return false;
    if (config->rspamd_url != NULL &&
        g_regex_match_simple("^http://[^/]+:1133[34]$", config->rspamd_url, 0, 0))
        restore_key(config, &text, "tnef", "rspamd", config->rspamd_url);
    restore_key(config, &text, "tnef", "max_size", size);
    /* Records outlive the set-up, and Postfix's tables say whose records a hold covers. */
    if (!has_legal_hold(config))
        restore_key(config, &text, "expansion", "postfix", survey->config_dir);
    restore_key(config, &text, "milter", "socket", socket);
    if (dry_run || g_str_equal(text, original))
        return true;

    g_autoptr(GBytes) content = g_bytes_new(text, strlen(text));
    g_autofree char *backup = backup_make(config->path, error);

    if (backup == NULL || !backup_replace(config->path, content, error))
        return false;
    g_free(control_request(config, "reload", NULL));
    return true;
}

/* Tables in files of their own are the site's, and setup edits none. */
static void report_tables(const Undo *undo)
{
    const Ingress *ingress;

    for (guint i = 0; (ingress = survey_ingress(undo->now, i)) != NULL; i++) {
        const char *maps = postconf_get(undo->now->postconf, ingress->caller, "smtpd_milter_maps");

        if (ingress->kind == INGRESS_SMTP && maps[0] != '\0' &&
            !plan_owns_milter_maps(undo->now, ingress))
            terminal_print(
                "# Left to you, for %s: see that smtpd_milter_maps no longer names our socket.",
                ingress->service->name);
    }
}

int setup_undo(const Config *config, const char *config_dir, bool dry_run)
{
    g_auto(Undo) undo = {.changes = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, g_free)};
    g_autoptr(GError) error = NULL;

    undo.now = survey_new(config, config->socket, config_dir, &error);
    if (undo.now == NULL)
        return terminal_fail(EX_CONFIG, "setup cannot read the configuration: %s", error->message);
    if (!names_us(undo.now) && survey_find_service(undo.now, BOUNCE_CLEANUP) == NULL) {
        terminal_print("# Postfix does not call the daemon: there is nothing to undo.");
        return EX_OK;
    }
    undo.scratch = g_dir_make_tmp("mailscribe-undo-XXXXXX", &error);
    if (undo.scratch == NULL || !plan_undo(&undo, &error))
        return terminal_fail(EX_CONFIG, "nothing was changed: %s", error->message);

    g_autoptr(GPtrArray) edits = edits_for(&undo);
    g_autofree char *commands = postfix_edits_commands(edits, undo.now->config_dir);

    terminal_print("# In %s:", undo.now->config_dir);
    terminal_print_lines("", commands);
    report_tables(&undo);
    if (!dry_run) {
        if (!postfix_edits_commit(edits, undo.now->config_dir, &error))
            return terminal_fail(EX_CANTCREAT, "%s", error->message);
        restore_layout(&undo);
        if (!postfix_reload(undo.now, &error))
            return terminal_fail(EX_UNAVAILABLE, "%s", error->message);
    }

    g_autoptr(GPtrArray) others = survey_other_instances(undo.now);

    for (guint i = 0; i < others->len; i++)
        if (survey_reaches_us(others->pdata[i]))
            terminal_print("# The Postfix in %s still needs the daemon.",
                           ((const Survey *)others->pdata[i])->config_dir);
    if (others->len == 0 && !undo_our_file(undo.now, dry_run, &error))
        return terminal_fail(EX_CANTCREAT, "our configuration stays as it is: %s", error->message);
    terminal_print(
        "%s", dry_run ? "# Nothing was changed. setup --undo makes these changes."
                      : "# Done. The mail of this Postfix is no longer converted or journaled.");
    return EX_OK;
}
