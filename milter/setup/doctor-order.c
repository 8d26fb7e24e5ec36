/* The check of doctor for the order of milters, under Postfix and Sendmail alike. */
#include "setup/doctor.h"

static void check_early_signer(Doctor *doctor, const char *mail, const char *name, const char *fix)
{
    if (doctor->config->dkim_signed == DKIM_SIGNED_ALWAYS)
        doctor_say(doctor, FINDING_PROBLEM, fix,
                   "%s meets %s before us: if that signs it, converting a winmail.dat breaks that "
                   "signature.",
                   mail, name);
    else
        doctor_say(doctor, FINDING_WARNING, fix,
                   "%s meets %s before us: if that signs it, it leaves with its winmail.dat.", mail,
                   name);
}

/* A DKIM milter that only signs may follow us, but Rspamd always verifies. */
static void check_late_verifier(Doctor *doctor, const char *mail, const OtherMilter *milter,
                                const char *fix)
{
    if (milter->kind == MILTER_RSPAMD)
        doctor_say(doctor, FINDING_PROBLEM, fix,
                   "%s meets Rspamd (%s) after us: signed mail that we convert fails DKIM there.",
                   mail, milter->name);
    else
        doctor_say(doctor, FINDING_WARNING, fix,
                   "%s meets %s after us: if that verifies, signed mail that we convert fails "
                   "DKIM there.",
                   mail, milter->name);
}

void doctor_check_order(Doctor *doctor, const char *mail, const GArray *others, Direction direction,
                        const char *fix)
{
    const Config *config = doctor->config;
    bool converts = config->tnef_mode != TNEF_MODE_OFF;

    for (guint i = 0; i < others->len; i++) {
        const OtherMilter *milter = &g_array_index(others, OtherMilter, i);
        bool misplaced = milter->before_us != milter_belongs_before_us(others, i, direction);
        bool breaks_dkim = misplaced && converts && milter->kind != MILTER_OTHER;

        if (breaks_dkim && milter->before_us)
            check_early_signer(doctor, mail, milter->name, fix);
        else if (breaks_dkim && config->dkim_signed != DKIM_SIGNED_NEVER)
            check_late_verifier(doctor, mail, milter, fix);
        else if (!milter->before_us && config->rules->len > 0)
            doctor_say(doctor, misplaced ? FINDING_WARNING : FINDING_NOTE, misplaced ? fix : NULL,
                       "%s runs after us: what it rejects or defers is already journaled.",
                       milter->name);
    }
}
