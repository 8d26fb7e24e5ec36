/* The checks of doctor for DKIM-signed mail: whether it is converted, and how it may then leave. */
#include "setup/doctor.h"

#include <pwd.h>
#include <unistd.h>

#define SPARE "list those people in exempt_recipients, or set dkim_signed = never, under [tnef]"

/* False if signed mail is never converted for lack of a setting. */
static bool check_settings(Doctor *doctor, const Survey *survey)
{
    const bool has_domains = config_knows_domains(doctor->config);
    const bool has_aliases = config_knows_aliases(doctor->config);
    g_autofree char *postfix =
        survey != NULL ? doctor_fix_with_postfix(doctor, survey->postconf, NULL) : NULL;

    if (!has_domains)
        doctor_say(doctor, FINDING_WARNING,
                   postfix != NULL ? postfix : "set local_domains under [milter]",
                   "DKIM-signed mail is not converted, because your domains are not known.");
    if (!has_aliases)
        doctor_say(doctor, FINDING_WARNING,
                   postfix != NULL ? postfix : "set aliases and virtual under [expansion]",
                   "DKIM-signed mail is not converted, because your aliases are not known, and one "
                   "might forward it.");
    return has_domains && has_aliases;
}

/* One that we can see, or NULL. The caller frees the result. */
static char *find_forward_file(void)
{
    char *found = NULL;

    setpwent();
    for (const struct passwd *user; found == NULL && (user = getpwent()) != NULL;) {
        g_autofree char *path = g_build_filename(user->pw_dir, ".forward", NULL);

        if (access(path, F_OK) == 0)
            found = g_steal_pointer(&path);
    }
    endpwent();
    return found;
}

static void check_forward_files(Doctor *doctor, const Survey *survey)
{
    if (survey != NULL && (postconf_get(survey->postconf, NULL, "mydestination")[0] == '\0' ||
                           postconf_get(survey->postconf, NULL, "forward_path")[0] == '\0'))
        return;
    g_autofree char *file = find_forward_file();

    doctor_say(doctor, file != NULL ? FINDING_WARNING : FINDING_NOTE,
               "forward with an alias or with Sieve; or " SPARE,
               "No milter sees the mail that %s forwards: if it is signed and was converted, it "
               "fails DKIM.",
               file != NULL ? file : "a .forward file");
}

static void check_entrances(Doctor *doctor, const Survey *survey)
{
    const Entrance *entrance;

    for (guint i = 0; (entrance = survey_entrance(survey, i)) != NULL; i++) {
        if (entrance->kind == ENTRANCE_BOUNCE || entrance_calls_us(entrance) ||
            survey_other_pass_calls_us(survey, entrance))
            continue;
        doctor_say(doctor, FINDING_WARNING, "mailscribe-ctl setup",
                   "We do not see %s: if Sieve redirects that way, signed mail that was converted "
                   "fails DKIM.",
                   entrance->mail);
    }
}

void doctor_check_signed(Doctor *doctor, const Survey *survey)
{
    const Config *config = doctor->config;

    if (config->tnef_mode == TNEF_MODE_OFF || config->dkim_signed == DKIM_SIGNED_NEVER)
        return;
    if (config->dkim_signed == DKIM_SIGNED_ALWAYS) {
        doctor_say(doctor, FINDING_NOTE, "take out dkim_signed under [tnef]",
                   "With dkim_signed = always, signed mail that is converted and forwarded fails "
                   "DKIM.");
        return;
    }
    if (!check_settings(doctor, survey))
        return;
    check_forward_files(doctor, survey);
    if (survey != NULL)
        check_entrances(doctor, survey);
    doctor_say(doctor, FINDING_NOTE, "have the mailbox server send through this MTA; or " SPARE,
               "Signed mail gets its original back only on this node. It fails DKIM if it is "
               "redirected through another MTA, or fetched by IMAP or POP and sent on.");
}
