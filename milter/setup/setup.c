/*
 * mailscribe-ctl setup: prints the changes that connect us to a Postfix, and with --apply makes
 * them. Our own configuration changes first, and Postfix's only once the daemon can take its mail.
 */
#include "setup/setup.h"
#include "daemon/client.h"
#include "setup/access.h"
#include "setup/backup.h"
#include "setup/config-edit.h"
#include "setup/plan.h"
#include "util/failure.h"
#include "util/quantity.h"
#include "util/textfile.h"

#include <errno.h>
#include <pwd.h>
#include <signal.h>
#include <string.h>
#include <sys/stat.h>
#include <sysexits.h>
#include <unistd.h>

enum {
    /* With the set-gid bit the socket takes the folder's group, which is Postfix's. */
    SOCKET_FOLDER_MODE = 02750
};

typedef struct {
    const Config *config;
    Survey *survey;
    char *new_socket;  /* or NULL */
    char *text;        /* our configuration, as it is to be */
    GString *settings; /* its changes, for people */
    GPtrArray *edits;  /* of Postfix's */
} Setup;

static void setup_clear(Setup *setup)
{
    g_clear_pointer(&setup->survey, survey_free);
    g_free(setup->new_socket);
    g_free(setup->text);
    g_string_free(setup->settings, TRUE);
    g_ptr_array_unref(setup->edits);
}

G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(Setup, setup_clear)

static void set_key(Setup *setup, const char *section, const char *key, const char *value)
{
    g_autofree char *old = setup->text;

    setup->text = config_edit_set(old, section, key, value);
    g_string_append_printf(setup->settings, "%s#   [%s] %s = %s",
                           setup->settings->len > 0 ? "\n" : "", section, key, value);
}

static void plan_settings(Setup *setup)
{
    const Config *config = setup->config;
    uint64_t fitting =
        postconf_fitting_size(postconf_get(setup->survey->postconf, NULL, "message_size_limit"));
    g_autofree char *size = quantity_format(QUANTITY_BYTES, fitting);

    if (setup->new_socket != NULL)
        set_key(setup, "milter", "socket", setup->new_socket);
    if (config->postfix_folder == NULL)
        set_key(setup, "expansion", "postfix", setup->survey->folder);
    if (fitting != 0 && config->max_converted_size > fitting &&
        config_edit_has(setup->text, "tnef", "max_size"))
        set_key(setup, "tnef", "max_size", size);
}

static bool plan_postfix(Setup *setup, const char *folder, GError **error)
{
    const char *socket = setup->new_socket != NULL ? setup->new_socket : setup->config->socket;
    g_autoptr(Survey) survey = survey_new(setup->config, socket, folder, error);

    if (survey == NULL)
        return false;

    g_autoptr(Plan) plan = plan_new(survey);

    if (plan->new_socket != NULL && setup->new_socket == NULL) {
        setup->new_socket = g_strdup(plan->new_socket);
        return plan_postfix(setup, folder, error);
    }
    postfix_edits_add_all(setup->edits, plan->lists);
    postfix_edits_add_all(setup->edits, plan->clients);
    setup->survey = g_steal_pointer(&survey);
    return true;
}

static bool make_plan(Setup *setup, const char *folder, GError **error)
{
    setup->text = textfile_read_text(setup->config->path, error);
    if (setup->text == NULL || !plan_postfix(setup, folder, error))
        return false;
    plan_settings(setup);
    return true;
}

/* All but the commands are comments, so that the output can be pasted into a shell. */
static void print_plan(const Setup *setup)
{
    g_autofree char *commands = postfix_edits_commands(setup->edits, setup->survey->folder);
    const Entrance *entrance;

    if (setup->settings->len > 0) {
        ctl_print("# In %s:", setup->config->path);
        ctl_print_lines("", setup->settings->str);
    }
    if (commands != NULL) {
        ctl_print("# In %s:", setup->survey->folder);
        ctl_print_lines("", commands);
    }
    for (guint i = 0; (entrance = survey_entrance(setup->survey, i)) != NULL; i++)
        if (plan_manual_step(entrance) != NULL &&
            (entrance->needs_us || !setup->survey->after_filter))
            ctl_print("# Left to you, for %s: %s", entrance->service->name,
                      plan_manual_step(entrance));
}

static bool make_socket_folder(const Setup *setup, GError **error)
{
    g_autofree char *folder = g_path_get_dirname(milter_entry_unix_path(setup->new_socket));
    g_autofree char *user = access_daemon_user(setup->config);
    const struct passwd *account = getpwnam(user);
    uid_t owner = account != NULL ? account->pw_uid : geteuid();

    if (g_file_test(folder, G_FILE_TEST_IS_DIR))
        return true;
    account = getpwnam(postconf_get(setup->survey->postconf, NULL, "mail_owner"));
    return (mkdir(folder, S_IRWXU) == 0 &&
            chown(folder, owner, account != NULL ? account->pw_gid : getegid()) == 0 &&
            chmod(folder, SOCKET_FOLDER_MODE) == 0) ||
           system_failure(error, errno, "cannot create the folder %s", folder);
}

/* The caller frees the result, which is the name of the copy. */
static char *keep_copy(const char *path, GError **error)
{
    char *backup = backup_make(path, error);

    if (backup != NULL)
        ctl_print("# Kept %s", backup);
    return backup;
}

/* A daemon that cannot ask a table defers all the mail that needs it. */
static bool can_ask_tables(const Config *config, GError **error)
{
    g_autofree char *user = access_daemon_user(config);
    g_auto(GStrv) failures = access_try_tables(user, config);

    if (failures == NULL || failures[0] == NULL)
        return true;

    g_autofree char *fix = access_fix_for_table(user, failures[0]);

    g_set_error(error, G_FILE_ERROR, G_FILE_ERROR_ACCES,
                "nothing was changed, since the user %s %s%s%s", user, failures[0],
                fix != NULL ? "; " : "", fix != NULL ? fix : "");
    return false;
}

static bool change_our_file(const Setup *setup, GError **error)
{
    const char *path = setup->config->path;
    g_autoptr(GBytes) content = g_bytes_new(setup->text, strlen(setup->text));
    g_autoptr(Config) checked = config_parse(path, content, error);
    g_autofree char *backup =
        checked != NULL && can_ask_tables(checked, error) ? keep_copy(path, error) : NULL;

    return backup != NULL && (setup->new_socket == NULL || make_socket_folder(setup, error)) &&
           backup_replace(path, content, error);
}

static bool change_postfix(const Setup *setup, GError **error)
{
    g_autofree char *main_cf = g_build_filename(setup->survey->folder, "main.cf", NULL);
    g_autofree char *master_cf = g_build_filename(setup->survey->folder, "master.cf", NULL);
    g_autofree char *main_copy = keep_copy(main_cf, error);
    g_autofree char *master_copy = main_copy != NULL ? keep_copy(master_cf, error) : NULL;

    if (master_copy == NULL)
        return false;
    if (postfix_edits_apply(setup->edits, setup->survey->folder, error))
        return true;

    bool restored = backup_restore(main_copy, main_cf, NULL);

    restored &= backup_restore(master_copy, master_cf, NULL);
    g_prefix_error(error, restored ? "Postfix's files are as they were: "
                                   : "copy Postfix's files back from those that were kept: ");
    return false;
}

static bool postfix_is_running(const Survey *survey)
{
    g_autofree char *path = g_build_filename(survey->us.queue, "pid", "master.pid", NULL);
    g_autofree char *text = NULL;
    gint64 master =
        g_file_get_contents(path, &text, NULL, NULL) ? g_ascii_strtoll(text, NULL, 10) : 0;

    return master > 0 && kill((pid_t)master, 0) == 0;
}

static bool reload_postfix(const Survey *survey, GError **error)
{
    g_autofree char *program = g_build_filename(
        postconf_get(survey->postconf, NULL, "command_directory"), "postfix", NULL);
    g_autofree char *output =
        postfix_run(program, survey->folder, (const char *const[]){"reload", NULL}, error);

    if (output != NULL)
        return true;
    g_prefix_error(error, "the changes are made, but Postfix still needs a reload: ");
    return false;
}

static int apply(const Setup *setup)
{
    bool changes_ours = setup->settings->len > 0;
    bool live = postfix_is_running(setup->survey);
    g_autoptr(GError) error = NULL;

    if (changes_ours && !change_our_file(setup, &error))
        return ctl_fail(EX_CANTCREAT, "%s", error->message);

    g_autofree char *reply = ctl_request(setup->config, changes_ours ? "reload" : "status", &error);

    if (g_error_matches(error, CTL_REFUSED, 0))
        return ctl_fail(EX_CONFIG, "Postfix was not changed, since the daemon refuses %s: %s",
                        setup->config->path, error->message);
    g_clear_error(&error);

    const char *step = reply == NULL ? "start" : setup->new_socket != NULL ? "restart" : NULL;

    if (step != NULL && live)
        return ctl_fail(EX_TEMPFAIL,
                        "Postfix was not changed, since it would hold back all mail: %s the "
                        "daemon, and run setup again",
                        step);
    if (setup->edits->len > 0 && !change_postfix(setup, &error))
        return ctl_fail(EX_CANTCREAT, "%s", error->message);
    if (setup->edits->len > 0 && live && !reload_postfix(setup->survey, &error))
        return ctl_fail(EX_UNAVAILABLE, "%s", error->message);
    if (step != NULL)
        ctl_print("# Before Postfix starts, %s the daemon.", step);
    ctl_print("# Done. mailscribe-ctl doctor checks the result.");
    return EX_OK;
}

int ctl_setup(Config *config, int argc, char **argv)
{
    g_autofree char *folder = NULL;
    gboolean applies = FALSE;
    const GOptionEntry options[] = {
        {"apply", 0, 0, G_OPTION_ARG_NONE, &applies, "Make the changes, and keep the old files",
         NULL},
        {"postfix-config", 0, 0, G_OPTION_ARG_FILENAME, &folder,
         "Set up the Postfix whose main.cf is in DIR", "DIR"},
        {0},
    };
    g_auto(Setup) setup = {
        .config = config, .settings = g_string_new(NULL), .edits = postfix_edits_new()};
    g_autoptr(GError) error = NULL;

    if (!ctl_parse_options(options, NULL, &argc, &argv))
        return EX_USAGE;
    if (!make_plan(&setup, folder != NULL ? folder : config->postfix_folder, &error))
        return ctl_fail(EX_CONFIG, "setup cannot read the configuration: %s", error->message);
    print_plan(&setup);
    if (setup.settings->len == 0 && setup.edits->len == 0)
        ctl_print("# There is nothing for setup to change.");
    else if (applies)
        return apply(&setup);
    else
        ctl_print("# Nothing was changed. setup --apply makes these changes.");
    return EX_OK;
}
