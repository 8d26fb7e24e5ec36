/* mailscribe-ctl doctor: runs the checks and prints what they find. It changes nothing. */
#include "setup/doctor.h"

#include "setup/setup.h"
#include "util/options.h"

#include <string.h>
#include <sysexits.h>

#define SENDMAIL_CF "/etc/mail/sendmail.cf"
#define FIX_PREFIX "         fix: "
#define COMMAND_INDENT "              "

void doctor_say(Doctor *doctor, Severity severity, const char *fix, const char *format, ...)
{
    static const char *const labels[] = {"ok", "note", "note", "warning", "PROBLEM"};
    va_list arguments;

    va_start(arguments, format);
    g_autofree char *text = g_strdup_vprintf(format, arguments);
    va_end(arguments);
    if (!g_hash_table_add(doctor->said, g_strdup(text)))
        return;
    doctor->counts[severity]++;
    if (doctor->obstacles != NULL) {
        if (severity == SEVERITY_PROBLEM || severity == SEVERITY_UNCHECKED)
            g_string_append_printf(doctor->obstacles, " %s%s%s%s", text,
                                   fix != NULL ? " Fix: " : "", fix != NULL ? fix : "",
                                   fix != NULL ? "." : "");
        return;
    }
    terminal_print("%-8s %s", labels[severity], text);
    if (fix == NULL)
        return;
    if (strchr(fix, '\n') == NULL) {
        terminal_print(FIX_PREFIX "%s", fix);
    } else if (g_hash_table_add(doctor->said, g_strdup(fix))) {
        /* The commands stand alone on their lines, so that they can be pasted as a block. */
        terminal_print(FIX_PREFIX "run all of these, and reload Postfix");
        terminal_print_lines(COMMAND_INDENT, fix);
    } else {
        terminal_print(FIX_PREFIX "the same commands as above");
    }
}

static void check_postfix(Doctor *doctor, const char *config_dir)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(Survey) survey =
        survey_new(doctor->config, doctor->config->socket, config_dir, &error);

    if (survey == NULL) {
        doctor_say(doctor, SEVERITY_PROBLEM, "name the folder of main.cf with --postfix-config",
                   "Postfix's configuration cannot be read: %s", error->message);
        return;
    }
    if (!survey_postfix_runs(survey))
        doctor_say(doctor, SEVERITY_WARNING, "start it",
                   "Postfix (%s) is not running: no mail flows.", survey->config_dir);
    doctor_check_milters(doctor, survey);
    if (doctor->config->rules->len > 0)
        doctor_check_holes(doctor, survey);
    doctor_check_agreement(doctor, survey);
    doctor_check_signed(doctor, survey);
}

static void check_sendmail(Doctor *doctor, const char *path)
{
    doctor_check_sendmail(doctor, path);
    doctor_check_signed(doctor, NULL);
}

/* Checks the MTAs that the options name, or else the one that is installed. */
static void check_mta(Doctor *doctor, const char *config_dir, const char *sendmail_cf,
                      bool no_postfix)
{
    g_autofree char *postconf = postconf_find_program();

    if (sendmail_cf != NULL)
        check_sendmail(doctor, sendmail_cf);
    if (no_postfix || (sendmail_cf != NULL && config_dir == NULL))
        return;
    if (config_dir == NULL)
        config_dir = doctor->config->postfix_folder;
    if (config_dir != NULL || postconf != NULL)
        check_postfix(doctor, config_dir);
    else if (g_file_test(SENDMAIL_CF, G_FILE_TEST_EXISTS))
        check_sendmail(doctor, SENDMAIL_CF);
    else
        doctor_say(doctor, SEVERITY_NOTE, NULL,
                   "There is no postconf command and no " SENDMAIL_CF ": no MTA was checked.");
}

int ctl_doctor(Config *config, int argc, char **argv)
{
    g_autofree char *config_dir = NULL;
    g_autofree char *sendmail_cf = NULL;
    gboolean no_postfix = FALSE;
    const GOptionEntry options[] = {
        {"postfix-config", 0, 0, G_OPTION_ARG_FILENAME, &config_dir,
         "Check the Postfix whose main.cf is in DIR", "DIR"},
        {"sendmail-config", 0, 0, G_OPTION_ARG_FILENAME, &sendmail_cf,
         "Check the Sendmail whose sendmail.cf is FILE", "FILE"},
        {"no-postfix", 0, 0, G_OPTION_ARG_NONE, &no_postfix, "Do not check Postfix", NULL},
        {0},
    };
    g_autoptr(GHashTable) said = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
    Doctor doctor = {.config = config, .said = said};

    options_parse(&(Usage){.tables = {{options, NULL}}}, argc, argv);
    doctor_say(&doctor, SEVERITY_OK, NULL, "The configuration %s is valid.", config->path);
    doctor_check_daemon(&doctor);
    check_mta(&doctor, config_dir, sendmail_cf, no_postfix);

    guint problems = doctor.counts[SEVERITY_PROBLEM];
    guint warnings = doctor.counts[SEVERITY_WARNING];

    terminal_print("%u problem%s, %u warning%s.", problems, problems == 1 ? "" : "s", warnings,
                   warnings == 1 ? "" : "s");
    return problems > 0 ? EX_CONFIG : EX_OK;
}
