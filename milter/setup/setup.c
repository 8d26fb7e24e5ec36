/*
 * mailscribe-ctl setup: prints the changes that connect us to a Postfix, and with --apply makes
 * them. Our own configuration changes first, and Postfix's only once the daemon has shown that it
 * can take that mail. If it cannot, our configuration is put back.
 */
#include "setup/setup.h"

#include <errno.h>
#include <pwd.h>
#include <string.h>
#include <sys/stat.h>
#include <sysexits.h>
#include <unistd.h>

#include "daemon/control.h"
#include "filter/filter.h"
#include "setup/access.h"
#include "setup/doctor.h"
#include "setup/edit.h"
#include "setup/plan.h"
#include "util/options.h"
#include "util/quantity.h"
#include "util/report.h"
#include "util/textfile.h"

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
    Doctor doctor;     /* collects the reasons why mail would not flow */
} Setup;

static void setup_clear(Setup *setup)
{
    g_clear_pointer(&setup->survey, survey_free);
    g_free(setup->new_socket);
    g_free(setup->text);
    g_string_free(setup->settings, TRUE);
    g_ptr_array_unref(setup->edits);
    g_hash_table_unref(setup->doctor.said);
    g_string_free(setup->doctor.obstacles, TRUE);
}

G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(Setup, setup_clear)

static void set_key(Setup *setup, const char *section, const char *key, const char *value)
{
    g_autofree char *old = setup->text;

    setup->text = config_edit_set(old, section, key, value);
    g_string_append_printf(setup->settings, "%s#   [%s] %s = %s",
                           setup->settings->len > 0 ? "\n" : "", section, key, value);
}

/* Rspamd sees only the winmail.dat, so the daemon has it judge what comes out of that too. */
static void plan_rspamd(Setup *setup)
{
    const char *milter = survey_rspamd_before_us(setup->survey);

    if (milter == NULL || setup->config->rspamd_url != NULL ||
        setup->config->tnef_mode == TNEF_MODE_OFF)
        return;

    g_autofree char *socket = milter_entry_socket(milter);
    const char *at = milter_entry_unix_path(socket) == NULL ? strchr(socket, '@') : NULL;
    const char *host = at != NULL ? at + 1 : "127.0.0.1";
    g_autofree char *controller = g_strdup_printf("http://%s:11334", host);
    g_autofree char *worker = g_strdup_printf("http://%s:11333", host);

    /* The controller comes first: the normal worker may learn from a second scan. */
    if (rspamd_probe(controller, NULL)) {
        set_key(setup, "tnef", "rspamd", controller);
    } else if (rspamd_probe(worker, NULL)) {
        set_key(setup, "tnef", "rspamd", worker);
    } else {
        /* Without the key, mail would be converted unjudged. */
        set_key(setup, "tnef", "rspamd", controller);
        terminal_print(
            "# Left to you: Rspamd (%s) answers on neither of its usual HTTP ports, and no "
            "winmail.dat is converted until it does. Let this host in at %s (secure_ip), or "
            "correct rspamd under [tnef].",
            milter, controller);
    }
}

static void plan_settings(Setup *setup)
{
    const Config *config = setup->config;
    uint64_t fitting =
        postconf_fitting_size(postconf_get(setup->survey->postconf, NULL, "message_size_limit"));
    g_autofree char *size = quantity_format(QUANTITY_BYTES, fitting);
    g_autofree char *max_size = config_edit_get(setup->text, "tnef", "max_size");

    if (setup->new_socket != NULL)
        set_key(setup, "milter", "socket", setup->new_socket);
    if (config->postfix_folder == NULL)
        set_key(setup, "expansion", "postfix", setup->survey->config_dir);
    if (fitting != 0 && config->max_converted_size > fitting && max_size != NULL)
        set_key(setup, "tnef", "max_size", size);
}

static bool plan_postfix(Setup *setup, const char *config_dir, GError **error)
{
    const char *socket = setup->new_socket != NULL ? setup->new_socket : setup->config->socket;
    g_autoptr(Survey) survey = survey_new(setup->config, socket, config_dir, error);

    if (survey == NULL)
        return false;

    g_autoptr(Plan) plan = plan_new(survey);

    if (plan->new_socket != NULL && setup->new_socket == NULL) {
        setup->new_socket = g_strdup(plan->new_socket);
        return plan_postfix(setup, config_dir, error);
    }
    postfix_edits_add_all(setup->edits, plan->lists);
    postfix_edits_add_all(setup->edits, plan->clients);
    setup->survey = g_steal_pointer(&survey);
    return true;
}

static bool make_plan(Setup *setup, const char *config_dir, GError **error)
{
    setup->text = textfile_read_text(setup->config->path, error);
    if (setup->text == NULL || !plan_postfix(setup, config_dir, error))
        return false;
    plan_settings(setup);
    plan_rspamd(setup);
    return true;
}

/* All but the commands are comments, so that the output can be pasted into a shell. */
static void print_plan(const Setup *setup)
{
    g_autofree char *commands = postfix_edits_commands(setup->edits, setup->survey->config_dir);
    const Ingress *ingress;

    if (setup->settings->len > 0) {
        terminal_print("# In %s:", setup->config->path);
        terminal_print_lines("", setup->settings->str);
    }
    if (commands != NULL) {
        terminal_print("# In %s:", setup->survey->config_dir);
        terminal_print_lines("", commands);
    }
    for (guint i = 0; (ingress = survey_ingress(setup->survey, i)) != NULL; i++)
        if (plan_manual_step(ingress) != NULL &&
            (ingress->needs_us || !setup->survey->after_filter))
            terminal_print("# Left to you, for %s: %s", ingress->service->name,
                           plan_manual_step(ingress));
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
    if (mkdir(folder, S_IRWXU) != 0 ||
        chown(folder, owner, account != NULL ? account->pw_gid : getegid()) != 0 ||
        chmod(folder, SOCKET_FOLDER_MODE) != 0)
        return report_errno(error, errno, "cannot create the folder %s", folder);
    return true;
}

/* A setting from which the daemon learns who gets a mail, and in which the two differ, or NULL. */
static const char *find_difference(const Survey *one, const Survey *other)
{
    static const char *const parameters[] = {"virtual_alias_maps",
                                             "alias_maps",
                                             "canonical_maps",
                                             "sender_canonical_maps",
                                             "recipient_canonical_maps",
                                             "sender_bcc_maps",
                                             "recipient_bcc_maps",
                                             "always_bcc",
                                             "mydestination",
                                             "virtual_alias_domains",
                                             "virtual_mailbox_domains",
                                             "relay_domains",
                                             "myorigin",
                                             "recipient_delimiter"};

    for (size_t i = 0; i < G_N_ELEMENTS(parameters); i++)
        if (!g_str_equal(postconf_get(one->postconf, NULL, parameters[i]),
                         postconf_get(other->postconf, NULL, parameters[i])))
            return parameters[i];
    return NULL;
}

/* A daemon has one socket, and reads the tables of one instance. */
static void check_other_instances(Setup *setup)
{
    const Survey *survey = setup->survey;
    g_autoptr(GPtrArray) others = survey_other_instances(survey);
    const bool reads_ours = g_strcmp0(setup->config->postfix_folder, survey->config_dir) == 0;
    g_autofree char *instance = g_path_get_basename(survey->us.queue);
    g_autofree char *fix = g_strdup_printf(
        "give this instance a daemon of its own: copy %s to %s.conf beside it, with another "
        "state_dir and Maildir below the present state_dir, socket = "
        "unix:%s/mailscribe/milter.sock and postfix = %s; "
        "systemctl enable --now mailscribe@%s; and run setup with -c and that file",
        setup->config->path, instance, survey->us.queue, survey->config_dir, instance);

    for (guint i = 0; i < others->len; i++) {
        const Survey *other = others->pdata[i];
        const char *difference = find_difference(survey, other);

        if (setup->new_socket != NULL && survey_reaches_us(other))
            doctor_say(&setup->doctor, SEVERITY_PROBLEM, fix,
                       "Moving the socket into this chroot would cut off the Postfix in %s.",
                       other->config_dir);
        else if (difference != NULL && !reads_ours)
            doctor_say(&setup->doctor, SEVERITY_PROBLEM, fix,
                       "The daemon serves the Postfix in %s, which has another %s: records would "
                       "name the wrong recipients.",
                       other->config_dir, difference);
    }
}

/* Between the daemon's restart and the second run of setup, Postfix still has the old socket. */
static void check_socket_move(Setup *setup)
{
    const Config *config = setup->config;

    if (setup->new_socket == NULL || !survey_postfix_runs(setup->survey))
        return;

    g_autoptr(Survey) now = survey_new(config, config->socket, setup->survey->config_dir, NULL);

    if (now != NULL && survey_reaches_us(now))
        doctor_say(&setup->doctor, SEVERITY_PROBLEM, "stop Postfix, and run setup again",
                   "The socket must move into Postfix's chroot, but some of its services use it "
                   "where it is.");
}

static void check_sockets(Setup *setup)
{
    const Ingress *ingress;

    for (guint i = 0; (ingress = survey_ingress(setup->survey, i)) != NULL; i++) {
        g_autofree char *entry = milter_list_our_entry(setup->survey, ingress);
        g_autofree char *socket = milter_entry_socket(entry);

        if (ingress->needs_us)
            doctor_check_socket(&setup->doctor, setup->survey, ingress, socket);
    }
}

static bool has_obstacles(const Setup *setup)
{
    return setup->doctor.obstacles->len > 0;
}

static int refuse(const Setup *setup, int status)
{
    return terminal_fail(status, "nothing was changed.%s", setup->doctor.obstacles->str);
}

/* Has the daemon load the file and prove itself. Returns whether it needs a restart for that. */
static bool try_daemon(Setup *setup)
{
    g_autoptr(GError) error = NULL;
    g_autofree char *reply = control_request(setup->config, "reload", &error);

    if (reply == NULL) {
        doctor_say(&setup->doctor, SEVERITY_PROBLEM, NULL, "The daemon did not load %s (%s).",
                   setup->config->path, error->message);
        return false;
    }
    doctor_check_daemons_tables(&setup->doctor);
    if (setup->new_socket == NULL)
        check_sockets(setup);
    return strstr(reply, "a restart is needed") != NULL;
}

static void put_back_our_file(const Setup *setup, const char *backup)
{
    g_autoptr(GError) error = NULL;

    if (backup == NULL)
        return;
    if (!backup_restore(backup, setup->config->path, &error)) {
        terminal_fail(EX_CANTCREAT, "copy %s back: %s", backup, error->message);
        return;
    }
    unlink(backup);
    terminal_print("# Put back %s", setup->config->path);
    g_free(control_request(setup->config, "reload", NULL));
}

/* The name of the copy, which the caller frees, or NULL with an error. */
static char *change_our_file(const Setup *setup, GBytes *content, GError **error)
{
    if (setup->new_socket != NULL && !make_socket_folder(setup, error))
        return NULL;

    g_autofree char *backup = backup_make(setup->config->path, error);

    if (backup == NULL || !backup_replace(setup->config->path, content, error))
        return NULL;
    return g_steal_pointer(&backup);
}

static int apply(Setup *setup, GBytes *content)
{
    const bool postfix_runs = survey_postfix_runs(setup->survey);
    g_autofree char *status = control_request(setup->config, "status", NULL);
    const char *step = status == NULL ? "start" : NULL;
    g_autofree char *backup = NULL;
    g_autoptr(GError) error = NULL;

    if (status == NULL && postfix_runs && setup->new_socket == NULL) {
        doctor_say(&setup->doctor, SEVERITY_PROBLEM, "start it, and run setup again",
                   "The daemon is not running, so Postfix would hold back all mail.");
        return refuse(setup, EX_TEMPFAIL);
    }
    if (setup->settings->len > 0) {
        backup = change_our_file(setup, content, &error);
        if (backup == NULL)
            return terminal_fail(EX_CANTCREAT, "%s", error->message);
    }
    if (status != NULL && try_daemon(setup))
        step = "restart";
    if (step != NULL && postfix_runs && setup->new_socket == NULL)
        doctor_say(&setup->doctor, SEVERITY_PROBLEM, "restart it, and run setup again",
                   "The daemon runs with other settings than its file has.");
    if (has_obstacles(setup)) {
        put_back_our_file(setup, backup);
        return refuse(setup, EX_CONFIG);
    }
    if (step != NULL && postfix_runs)
        return terminal_fail(
            EX_TEMPFAIL,
            "Postfix was not changed, since our socket has moved: %s the daemon, and "
            "run setup again",
            step);
    if (setup->edits->len > 0 &&
        !postfix_edits_commit(setup->edits, setup->survey->config_dir, &error)) {
        put_back_our_file(setup, backup);
        return terminal_fail(EX_CANTCREAT, "%s", error->message);
    }
    if (setup->edits->len > 0 && !postfix_reload(setup->survey, &error))
        return terminal_fail(EX_UNAVAILABLE, "%s", error->message);
    if (step != NULL)
        terminal_print("# Before Postfix starts, %s the daemon and run mailscribe-ctl doctor.",
                       step);
    return EX_OK;
}

static int connect_postfix(const Config *config, const char *config_dir, bool applies)
{
    g_auto(Setup) setup = {
        .config = config,
        .settings = g_string_new(NULL),
        .edits = postfix_edits_new(),
        .doctor = {.said = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL),
                   .obstacles = g_string_new(NULL)},
    };
    g_autoptr(GError) error = NULL;

    if (!make_plan(&setup, config_dir, &error))
        return terminal_fail(EX_CONFIG, "setup cannot read the configuration: %s", error->message);

    g_autoptr(GBytes) content = g_bytes_new(setup.text, strlen(setup.text));
    g_autoptr(Config) planned = config_parse(config->path, content, &error);

    if (planned == NULL)
        return terminal_fail(EX_CONFIG, "nothing was changed: %s", error->message);
    setup.doctor.config = planned;
    check_other_instances(&setup);
    check_socket_move(&setup);
    /* A unix socket can be tried only once the daemon has made it. */
    if (milter_entry_unix_path(config->socket) == NULL)
        check_sockets(&setup);
    /* Anyone may look at the plan, but only root can try things as the daemon's user. */
    if (applies || geteuid() == 0)
        doctor_check_intake(&setup.doctor);
    if (has_obstacles(&setup))
        return refuse(&setup, EX_CONFIG);
    print_plan(&setup);

    const int status = applies ? apply(&setup, content) : EX_OK;

    if (status != EX_OK)
        return status;
    if (setup.settings->len == 0 && setup.edits->len == 0)
        terminal_print("# There is nothing for setup to change.");
    else if (applies)
        terminal_print("# Done. mailscribe-ctl doctor checks the result.");
    else
        terminal_print("# Nothing was changed. setup --apply makes these changes.");
    return EX_OK;
}

int ctl_setup(Config *config, int argc, char **argv)
{
    g_autofree char *named = NULL;
    gboolean applies = FALSE;
    gboolean undoes = FALSE;
    gboolean dry_run = FALSE;
    const GOptionEntry options[] = {
        {"apply", 0, 0, G_OPTION_ARG_NONE, &applies, "Make the changes, and keep the old files",
         NULL},
        {"undo", 0, 0, G_OPTION_ARG_NONE, &undoes,
         "Disconnect Postfix, and take back what setup changed", NULL},
        {"dry-run", 0, 0, G_OPTION_ARG_NONE, &dry_run, "Only print the changes", NULL},
        {"postfix-config", 0, 0, G_OPTION_ARG_FILENAME, &named,
         "Set up the Postfix whose main.cf is in DIR", "DIR"},
        {0},
    };

    options_parse(&(Usage){.tables = {{options, NULL}}}, argc, argv);

    const char *config_dir = named != NULL ? named : config->postfix_folder;

    return undoes ? setup_undo(config, config_dir, dry_run)
                  : connect_postfix(config, config_dir, applies && !dry_run);
}
