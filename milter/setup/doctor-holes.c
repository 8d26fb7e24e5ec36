/* The checks of doctor for mail and recipients that Postfix keeps from a milter in any order. */
#include <string.h>

#include "setup/doctor.h"
#include "setup/survey.h"

#define SECOND_HOP "journal on a second hop, as docs/configuring.md describes"

static const char *const action_parameters[] = {
    "smtpd_client_restrictions",
    "smtpd_helo_restrictions",
    "smtpd_sender_restrictions",
    "smtpd_relay_restrictions",
    "smtpd_recipient_restrictions",
    "smtpd_data_restrictions",
    "smtpd_end_of_data_restrictions",
    "header_checks",
    "mime_header_checks",
    "nested_header_checks",
    "body_checks",
    "milter_header_checks",
};

static void check_table(Doctor *doctor, const Entrance *entrance, const char *table)
{
    static const char *const readdressing[] = {"BCC", "REDIRECT"};
    g_auto(GStrv) results = table_source_results(table);

    if (!entrance->needs_us && table_source_has_action(results, "FILTER"))
        doctor_say(
            doctor, FINDING_WARNING,
            "make that filter hand mail back to a port that calls us, or take the action out",
            "A FILTER action in %s takes the place of content_filter: such mail skips the "
            "second hop, and has no record.",
            table);
    for (size_t i = 0; entrance->needs_us && i < G_N_ELEMENTS(readdressing); i++)
        if (table_source_has_action(results, readdressing[i]))
            doctor_say(doctor, FINDING_WARNING,
                       "use a virtual alias, sender_bcc_maps or recipient_bcc_maps in its place",
                       "A %s action in %s gives mail a recipient who is in no record.",
                       readdressing[i], table);
}

static void check_actions(Doctor *doctor, const Survey *survey, const Entrance *entrance)
{
    const PostfixService *cleanup = survey_find_service(
        survey, postconf_get(survey->postconf, entrance->service, "cleanup_service_name"));

    for (size_t i = 0; i < G_N_ELEMENTS(action_parameters); i++) {
        const char *name = action_parameters[i];
        bool by_smtpd = g_str_has_prefix(name, "smtpd_");
        g_auto(GStrv) items = postconf_split(
            postconf_get(survey->postconf, by_smtpd ? entrance->service : cleanup, name));

        for (char **item = items; *item != NULL; item++)
            if (strchr(*item, ':') != NULL && (!by_smtpd || entrance->kind == ENTRANCE_SMTP))
                check_table(doctor, entrance, *item);
    }
}

static void check_earlier_milters(Doctor *doctor, const Entrance *entrance)
{
    for (guint i = 0; i < entrance->others->len; i++) {
        const OtherMilter *milter = &g_array_index(entrance->others, OtherMilter, i);

        if (milter->before_us)
            doctor_say(doctor, FINDING_NOTE,
                       "have it reject or mark mail, and add no recipients; or " SECOND_HOP,
                       "%s runs before us: mail that it quarantines is released without a record, "
                       "and recipients that it adds are in no record.",
                       milter->name);
    }
}

/* A filter that is a pipe service usually hands mail back with the sendmail command. */
static void check_filter(Doctor *doctor, const Survey *survey, const Entrance *entrance)
{
    const char *filter = postconf_get(survey->postconf, entrance->service, "content_filter");
    g_autofree char *transport = g_strndup(filter, strcspn(filter, ":"));
    const PostfixService *service = survey_find_service(survey, transport);

    if (service != NULL && g_str_equal(service->command, "pipe"))
        doctor_say(doctor, FINDING_NOTE, "have it hand mail back by SMTP, to a port on loopback",
                   "If the content filter %s hands mail back with the sendmail command, that mail "
                   "is journaled twice.",
                   transport);
}

static void check_copies(Doctor *doctor, const Survey *survey)
{
    static const char *const copiers[] = {"always_bcc", "recipient_bcc_maps", "sender_bcc_maps"};
    g_autofree char *fix = doctor_fix_with_postfix(doctor, survey->postconf, NULL);

    for (size_t i = 0; i < G_N_ELEMENTS(copiers); i++) {
        if (postconf_get(survey->postconf, NULL, copiers[i])[0] == '\0')
            continue;
        if (survey->after_filter)
            doctor_say(doctor, FINDING_WARNING, "deliver records straight to the archive",
                       "If records pass this Postfix and %s adds a recipient to them, they are "
                       "journaled again, without end.",
                       copiers[i]);
        else if (doctor->config->postfix_folder == NULL)
            doctor_say(doctor, FINDING_WARNING, fix,
                       "The recipients that %s adds are in no record.", copiers[i]);
    }
}

void doctor_check_holes(Doctor *doctor, const Survey *survey)
{
    const Entrance *entrance;

    for (guint i = 0; (entrance = survey_entrance(survey, i)) != NULL; i++) {
        if (entrance->kind == ENTRANCE_BOUNCE || (entrance->reinjection && !entrance->needs_us))
            continue;
        check_actions(doctor, survey, entrance);
        if (entrance_calls_us(entrance)) {
            check_earlier_milters(doctor, entrance);
            check_filter(doctor, survey, entrance);
        }
    }
    check_copies(doctor, survey);
    if (survey->after_filter)
        doctor_say(doctor, FINDING_NOTE, "journal before the content filter",
                   "We journal after the content filter: mail that a policy service or a database "
                   "table sends elsewhere with FILTER has no record.");
}
