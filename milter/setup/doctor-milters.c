/*
 * The checks of doctor for an MTA's milter lists: their order, and under Postfix whether each way
 * in leads to us. Postfix's fixes come from the plan.
 */
#include <errno.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "postfix/postmap.h"
#include "setup/access.h"
#include "setup/doctor.h"
#include "setup/plan.h"
#include "setup/survey.h"
#include "util/text.h"

typedef struct {
    Doctor *doctor;
    const Survey *survey;
    /* The fixes for the two parts of the plan; NULL where there is nothing to do. */
    const char *lists;
    const char *clients;
} Checker;

static void check_early_signer(Doctor *doctor, const char *mail, const char *name, const char *fix)
{
    if (doctor->config->dkim_signed == DKIM_SIGNED_ALWAYS)
        doctor_say(doctor, SEVERITY_PROBLEM, fix,
                   "%s meets %s before us: if that signs it, converting a winmail.dat breaks that "
                   "signature.",
                   mail, name);
    else
        doctor_say(doctor, SEVERITY_WARNING, fix,
                   "%s meets %s before us: if that signs it, it leaves with its winmail.dat.", mail,
                   name);
}

/* A DKIM milter that only signs may follow us, but Rspamd always verifies. */
static void check_late_verifier(Doctor *doctor, const char *mail, const OtherMilter *milter,
                                const char *fix)
{
    if (milter->kind == MILTER_RSPAMD)
        doctor_say(doctor, SEVERITY_PROBLEM, fix,
                   "%s meets Rspamd (%s) after us: signed mail that we convert fails DKIM there.",
                   mail, milter->name);
    else
        doctor_say(doctor, SEVERITY_WARNING, fix,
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
            doctor_say(doctor, misplaced ? SEVERITY_WARNING : SEVERITY_NOTE, misplaced ? fix : NULL,
                       "%s runs after us: what it rejects or defers is already journaled.",
                       milter->name);
    }
}

/* Postfix finds a host only by its inet_protocols, and a name only by what its chroot holds. */
static bool check_host(Doctor *doctor, const Survey *survey, const Ingress *ingress,
                       const char *spelled)
{
    const Postconf *postconf = survey->postconf;
    const PostfixService *caller = ingress->caller;
    const bool has_ipv4 = postconf_has_item(postconf, caller, "inet_protocols", "ipv4");
    const bool has_ipv6 = postconf_has_item(postconf, caller, "inet_protocols", "ipv6");
    const int family = has_ipv4 == has_ipv6 ? AF_UNSPEC : has_ipv4 ? AF_INET : AF_INET6;
    const AccessContext context = access_as_postfix(survey, ingress);
    g_autofree char *host = g_strstrip(g_strdelimit(g_strdup(spelled), "[]", ' '));

    if (access_resolve(&context, host, family) != EHOSTUNREACH)
        return true;
    doctor_say(doctor, SEVERITY_PROBLEM,
               "give socket under [milter] a numeric address that inet_protocols allows",
               "Postfix cannot find the host %s %swith inet_protocols = %s, and would hold back "
               "all mail.",
               host, caller->chrooted ? "from its chroot " : "",
               postconf_get(postconf, caller, "inet_protocols"));
    return false;
}

bool doctor_check_socket(Doctor *doctor, const Survey *survey, const Ingress *ingress,
                         const char *socket)
{
    const char *path = milter_entry_unix_path(socket);
    const char *at = strchr(socket, '@');

    if (path == NULL)
        return at == NULL || check_host(doctor, survey, ingress, at + 1);

    AccessContext context = access_as_postfix(survey, ingress);
    int result = access_connect(&context, path);
    const char *real = milter_entry_unix_path(survey->us.socket);

    if (result == ACCESS_UNKNOWN)
        doctor_say(doctor, SEVERITY_UNCHECKED, "run this as root",
                   "Whether Postfix may open the socket was not checked.");
    else if (result == ENOENT && access(real, F_OK) != 0)
        doctor_say(doctor, SEVERITY_PROBLEM, "start or restart the daemon",
                   "The socket %s does not exist: Postfix holds back all mail until it does.",
                   real);
    else if (result == ECONNREFUSED)
        doctor_say(doctor, SEVERITY_PROBLEM, "start or restart the daemon",
                   "Nothing listens on %s: Postfix holds back all mail.", real);
    else if (result != 0)
        doctor_say(
            doctor, SEVERITY_PROBLEM,
            result == EACCES ? "set socket_group to Postfix's group and socket_mode = 0660, "
                               "and let that group enter the socket's folder"
                             : "a symbolic link cannot lead out of a chroot: move the socket",
            "Postfix's user %s cannot open the socket %s (%s), and would hold back all mail.",
            context.user, real, g_strerror(result));
    return result <= 0;
}

static bool check_socket(const Checker *checker, const Ingress *ingress)
{
    const OurSocket *us = &checker->survey->us;
    g_autofree char *socket = milter_entry_socket(ingress->ours);
    const char *path = milter_entry_unix_path(socket);
    bool chrooted = ingress->caller->chrooted;

    if (milter_entry_reaches_us(us, ingress->ours, chrooted))
        return doctor_check_socket(checker->doctor, checker->survey, ingress, socket);
    if (path == NULL)
        doctor_say(checker->doctor, SEVERITY_PROBLEM, checker->lists,
                   "Postfix does not understand %s in %s: it writes inet:host:port.", ingress->ours,
                   ingress->parameter);
    else
        doctor_say(checker->doctor, SEVERITY_PROBLEM, checker->lists,
                   "Postfix's %s cannot reach our socket %s: %sit looks for %s%s%s, and would hold "
                   "back all mail.",
                   ingress->caller->command, milter_entry_unix_path(us->socket),
                   chrooted ? "from its chroot " : "", chrooted || path[0] != '/' ? us->queue : "",
                   path[0] != '/' ? "/" : "", path);
    return false;
}

static void check_options(const Checker *checker, const Ingress *ingress)
{
    g_autofree char *action = milter_list_our_option(checker->survey, ingress, "default_action");
    g_autofree char *protocol = milter_list_our_option(checker->survey, ingress, "protocol");

    if (text_equal(action, "tempfail") && checker->survey->has_shutdown &&
        ingress->kind == INGRESS_SMTP)
        doctor_say(checker->doctor, SEVERITY_WARNING, checker->lists,
                   "If we fail, a client that stays connected gets 451 for all its mail (default "
                   "action tempfail).");
    else if (text_equal(action, "tempfail") || text_equal(action, "shutdown"))
        doctor_say(checker->doctor, SEVERITY_OK, NULL,
                   "While we are down, Postfix makes mail wait.");
    else if (text_equal(action, "reject"))
        doctor_say(checker->doctor, SEVERITY_PROBLEM, checker->lists,
                   "While we are down, Postfix rejects mail for good (default action reject).");
    else
        doctor_say(checker->doctor, SEVERITY_PROBLEM, checker->lists,
                   "Postfix fails open (default action %s): while we are down, mail is not "
                   "journaled, and a message that we were rewriting can be damaged or lost.",
                   action);
    if (!g_str_has_prefix(protocol, "6"))
        doctor_say(
            checker->doctor, SEVERITY_WARNING, checker->lists,
            "milter_protocol is not 6: Postfix cannot show us headers exactly as they came.");
}

/* One result of smtpd_milter_maps takes the place of smtpd_milters. */
static void check_mapped_list(const Checker *checker, const Ingress *ingress, const char *table,
                              const char *list)
{
    g_auto(GStrv) milters = postconf_split(list);
    g_autofree char *ours = milter_list_our_entry(checker->survey, ingress);
    g_autofree char *fix = g_strdup_printf("name %s in each entry of that table", ours);

    for (char **milter = milters; *milter != NULL; milter++)
        if (milter_entry_means_us(&checker->survey->us, *milter))
            return;
    doctor_say(checker->doctor, SEVERITY_WARNING, fix,
               "smtpd_milter_maps gives some clients the milters \"%s\" (%s): they bypass us.",
               list, table);
}

static void check_milter_maps(const Checker *checker, const Ingress *ingress)
{
    g_auto(GStrv) tables = postconf_split(
        postconf_get(checker->survey->postconf, ingress->caller, "smtpd_milter_maps"));

    for (char **table = tables; *table != NULL; table++) {
        g_auto(GStrv) lists = table_source_results(*table);

        if (lists == NULL)
            doctor_say(checker->doctor, SEVERITY_WARNING, "name our socket in each of its entries",
                       "smtpd_milter_maps has %s, which we cannot list: its clients may bypass us.",
                       *table);
        for (guint i = 0; lists != NULL && lists[i] != NULL; i++)
            check_mapped_list(checker, ingress, *table, lists[i]);
    }
}

static void report_bypass(const Checker *checker, const Ingress *ingress)
{
    const char *manual = plan_manual_step(ingress);
    const char *fix = manual != NULL ? manual : checker->lists;

    if (ingress->kind == INGRESS_BOUNCE)
        doctor_say(checker->doctor, SEVERITY_WARNING, fix,
                   "Bounces that Postfix writes bypass us, and are not journaled.");
    else
        doctor_say(checker->doctor, SEVERITY_PROBLEM, fix,
                   "%s bypasses us%s: it is neither journaled nor converted.", ingress->mail,
                   ingress->milters_disabled ? " (no_milters)" : "");
}

static void check_bounces(const Checker *checker, const Ingress *bounce)
{
    const char *check = plan_check_that_refuses(checker->survey, bounce);

    if (check != NULL)
        doctor_say(checker->doctor, SEVERITY_PROBLEM, checker->lists,
                   "Postfix applies %s to its own bounces (internal_mail_filter_classes), and one "
                   "that is refused there never reaches the sender.",
                   check);
}

static void check_ingress(const Checker *checker, const Ingress *ingress)
{
    bool elsewhere = survey_other_pass_calls_us(checker->survey, ingress);

    if (!ingress_calls_us(ingress)) {
        if (!elsewhere)
            report_bypass(checker, ingress);
        return;
    }
    if (check_socket(checker, ingress))
        doctor_say(checker->doctor, SEVERITY_OK, NULL, "%s comes to us.", ingress->mail);
    if (elsewhere && ingress->filtered)
        doctor_say(checker->doctor, SEVERITY_WARNING, checker->lists,
                   "%s comes to us before and after content_filter, and is journaled twice.",
                   ingress->mail);
    check_options(checker, ingress);
    if (ingress->needs_us)
        doctor_check_order(checker->doctor, ingress->mail, ingress->others, ingress->direction,
                           checker->lists);
    if (ingress->kind == INGRESS_SMTP)
        check_milter_maps(checker, ingress);
    if (ingress->kind == INGRESS_BOUNCE)
        check_bounces(checker, ingress);
}

static void check_clients(const Checker *checker)
{
    const Ingress *ingress;
    bool owned = false;

    for (guint i = 0; (ingress = survey_ingress(checker->survey, i)) != NULL; i++)
        owned |= plan_owns_milter_maps(checker->survey, ingress);
    if (owned)
        doctor_say(checker->doctor, SEVERITY_WARNING, checker->clients,
                   "mynetworks or the milters have changed since setup wrote smtpd_milter_maps: "
                   "some clients get the old milters.");
    else
        doctor_say(checker->doctor,
                   checker->doctor->config->dkim_signed == DKIM_SIGNED_ALWAYS ? SEVERITY_WARNING
                                                                              : SEVERITY_NOTE,
                   checker->clients,
                   "Mail from mynetworks to the public port is signed before it comes to us, and "
                   "so cannot be converted on its way out.");
}

void doctor_check_milters(Doctor *doctor, const Survey *survey)
{
    g_autoptr(Plan) plan = plan_new(survey);
    g_autofree char *lists =
        plan->new_socket != NULL
            ? g_strdup_printf("set socket = %s under [milter], as mailscribe-ctl setup does",
                              plan->new_socket)
            : postfix_edits_commands(plan->lists, survey->config_dir);
    g_autofree char *clients = postfix_edits_commands(plan->clients, survey->config_dir);
    const Checker checker = {doctor, survey, lists, clients};
    const Ingress *ingress;

    for (guint i = 0; (ingress = survey_ingress(survey, i)) != NULL; i++)
        check_ingress(&checker, ingress);
    if (clients != NULL)
        check_clients(&checker);
}

/* The checks of doctor for mail and recipients that Postfix keeps from a milter in any order. */

#define SECOND_HOP "journal on a second hop, as docs/mail-servers.md describes"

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

static void check_table(Doctor *doctor, const Ingress *ingress, const char *table)
{
    static const char *const readdressing[] = {"BCC", "REDIRECT"};
    g_auto(GStrv) results = table_source_results(table);

    if (!ingress->needs_us && table_source_has_action(results, "FILTER"))
        doctor_say(
            doctor, SEVERITY_WARNING,
            "make that filter hand mail back to a port that calls us, or take the action out",
            "A FILTER action in %s takes the place of content_filter: such mail skips the "
            "second hop, and has no record.",
            table);
    for (size_t i = 0; ingress->needs_us && i < G_N_ELEMENTS(readdressing); i++)
        if (table_source_has_action(results, readdressing[i]))
            doctor_say(doctor, SEVERITY_WARNING,
                       "use a virtual alias, sender_bcc_maps or recipient_bcc_maps in its place",
                       "A %s action in %s gives mail a recipient who is in no record.",
                       readdressing[i], table);
}

static void check_actions(Doctor *doctor, const Survey *survey, const Ingress *ingress)
{
    const PostfixService *cleanup = survey_find_service(
        survey, postconf_get(survey->postconf, ingress->service, "cleanup_service_name"));

    for (size_t i = 0; i < G_N_ELEMENTS(action_parameters); i++) {
        const char *name = action_parameters[i];
        bool by_smtpd = g_str_has_prefix(name, "smtpd_");
        g_auto(GStrv) items = postconf_split(
            postconf_get(survey->postconf, by_smtpd ? ingress->service : cleanup, name));

        for (char **item = items; *item != NULL; item++)
            if (strchr(*item, ':') != NULL && (!by_smtpd || ingress->kind == INGRESS_SMTP))
                check_table(doctor, ingress, *item);
    }
}

static void check_earlier_milters(Doctor *doctor, const Ingress *ingress)
{
    for (guint i = 0; i < ingress->others->len; i++) {
        const OtherMilter *milter = &g_array_index(ingress->others, OtherMilter, i);

        if (milter->before_us)
            doctor_say(doctor, SEVERITY_NOTE,
                       "have it reject or mark mail, and add no recipients; or " SECOND_HOP,
                       "%s runs before us: mail that it quarantines is released without a record, "
                       "and recipients that it adds are in no record.",
                       milter->name);
    }
}

/* A filter that is a pipe service usually hands mail back with the sendmail command. */
static void check_filter(Doctor *doctor, const Survey *survey, const Ingress *ingress)
{
    const char *filter = postconf_get(survey->postconf, ingress->service, "content_filter");
    g_autofree char *transport = g_strndup(filter, strcspn(filter, ":"));
    const PostfixService *service = survey_find_service(survey, transport);

    if (service != NULL && g_str_equal(service->command, "pipe"))
        doctor_say(doctor, SEVERITY_NOTE, "have it hand mail back by SMTP, to a port on loopback",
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
            doctor_say(doctor, SEVERITY_WARNING, "deliver records straight to the archive",
                       "If records pass this Postfix and %s adds a recipient to them, they are "
                       "journaled again, without end.",
                       copiers[i]);
        else if (doctor->config->postfix_folder == NULL)
            doctor_say(doctor, SEVERITY_WARNING, fix,
                       "The recipients that %s adds are in no record.", copiers[i]);
    }
}

void doctor_check_holes(Doctor *doctor, const Survey *survey)
{
    const Ingress *ingress;

    for (guint i = 0; (ingress = survey_ingress(survey, i)) != NULL; i++) {
        if (ingress->kind == INGRESS_BOUNCE || (ingress->reinjection && !ingress->needs_us))
            continue;
        check_actions(doctor, survey, ingress);
        if (ingress_calls_us(ingress)) {
            check_earlier_milters(doctor, ingress);
            check_filter(doctor, survey, ingress);
        }
    }
    check_copies(doctor, survey);
    if (survey->after_filter)
        doctor_say(doctor, SEVERITY_NOTE, "journal before the content filter",
                   "We journal after the content filter: mail that a policy service or a database "
                   "table sends elsewhere with FILTER has no record.");
}
