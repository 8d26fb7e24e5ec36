/* mailscribe-ctl doctor: runs the checks and prints what they find. It changes nothing. */
#include "ctl/doctor.h"

#include "ctl/commands.h"

#include <sysexits.h>

void doctor_say(Doctor *doctor, Finding finding, const char *fix, const char *format, ...)
{
    static const char *const labels[] = {"ok", "note", "warning", "PROBLEM"};
    va_list arguments;

    va_start(arguments, format);
    g_autofree char *text = g_strdup_vprintf(format, arguments);
    va_end(arguments);
    if (!g_hash_table_add(doctor->said, g_strdup(text)))
        return;
    doctor->counts[finding]++;
    ctl_print("%-8s %s", labels[finding], text);
    if (fix != NULL)
        ctl_print("%-8s fix: %s", "", fix);
}

static void check_postfix(Doctor *doctor, const char *folder)
{
    g_autofree char *program = postconf_find_program();
    g_autoptr(GError) error = NULL;

    if (program == NULL) {
        doctor_say(doctor, folder != NULL ? FINDING_PROBLEM : FINDING_NOTE, NULL,
                   "There is no postconf command, so the MTA was not checked. With Sendmail, see "
                   "that the filter has F=T.");
        return;
    }

    g_autoptr(Postconf) postconf = postconf_read(program, folder, &error);

    if (postconf == NULL) {
        doctor_say(doctor, FINDING_PROBLEM, "name the folder of main.cf with --postfix-config",
                   "Postfix's configuration cannot be read: %s", error->message);
        return;
    }
    doctor_check_milters(doctor, postconf);
    doctor_check_agreement(doctor, postconf);
}

int ctl_doctor(Config *config, int argc, char **argv)
{
    g_autofree char *folder = NULL;
    gboolean no_postfix = FALSE;
    const GOptionEntry options[] = {
        {"postfix-config", 0, 0, G_OPTION_ARG_FILENAME, &folder,
         "Check the Postfix whose main.cf is in DIR", "DIR"},
        {"no-postfix", 0, 0, G_OPTION_ARG_NONE, &no_postfix, "Do not check Postfix", NULL},
        {0},
    };
    g_autoptr(GHashTable) said = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
    Doctor doctor = {.config = config, .said = said};

    if (!ctl_parse_options(options, NULL, &argc, &argv))
        return EX_USAGE;
    doctor_say(&doctor, FINDING_OK, NULL, "The configuration %s is valid.", config->path);
    doctor_check_daemon(&doctor);
    if (!no_postfix)
        check_postfix(&doctor, folder);

    guint problems = doctor.counts[FINDING_PROBLEM];
    guint warnings = doctor.counts[FINDING_WARNING];

    ctl_print("%u problem%s, %u warning%s.", problems, problems == 1 ? "" : "s", warnings,
              warnings == 1 ? "" : "s");
    return problems > 0 ? EX_CONFIG : EX_OK;
}
