/* See doctor.h. Each smtpd service is a way into Postfix, and pickup is the one for local mail. */
#include "ctl/doctor.h"

#include "ctl/access.h"
#include "ctl/milter-entry.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

enum {
    ABSENT = -1
};

typedef struct {
    const PostfixService *service;
    const PostfixService *caller; /* the one that talks to milters: smtpd itself, or cleanup */
    const char *parameter;
    GStrv milters;
    int ours;        /* our place among them, or ABSENT */
    bool turned_off; /* by no_milters */
    bool proxied;    /* by smtpd_proxy_filter, which shows milters no content */
    bool filtered;   /* its mail goes to a content filter, and comes in again by another way */
    char *mail;      /* for people: what comes this way */
} Entrance;

typedef struct {
    Doctor *doctor;
    const Postconf *postconf;
    OurSocket us;
    GArray *entrances;
} Survey;

/* The command that puts our socket into the list: in our place, or else last. */
static char *list_command(const Survey *survey, const Entrance *entrance)
{
    g_autofree char *ours = milter_entry_for_us(&survey->us);
    g_autoptr(GString) list = g_string_new(NULL);

    for (int i = 0; entrance->milters[i] != NULL; i++)
        g_string_append_printf(list, ",%s", i == entrance->ours ? ours : entrance->milters[i]);
    if (entrance->ours == ABSENT)
        g_string_append_printf(list, ",%s", ours);
    return postconf_command(survey->postconf, entrance->caller, entrance->parameter, list->str + 1);
}

static const PostfixService *find_cleanup(const Postconf *postconf, const PostfixService *client)
{
    g_autofree char *name =
        g_strconcat(postconf_get(postconf, client, "cleanup_service_name"), "/unix", NULL);

    for (guint i = 0; i < postconf->services->len; i++)
        if (g_str_equal(((const PostfixService *)postconf->services->pdata[i])->name, name))
            return postconf->services->pdata[i];
    return client;
}

static Entrance describe(const Survey *survey, const PostfixService *service, char *mail)
{
    const Postconf *postconf = survey->postconf;
    bool is_smtp = g_str_equal(service->command, "smtpd");
    bool proxied = is_smtp && postconf_get(postconf, service, "smtpd_proxy_filter")[0] != '\0';
    Entrance entrance = {
        .service = service,
        .caller = is_smtp ? service : find_cleanup(postconf, service),
        .parameter = is_smtp ? "smtpd_milters" : "non_smtpd_milters",
        .ours = ABSENT,
        .turned_off =
            postconf_has_item(postconf, service, "receive_override_options", "no_milters"),
        .proxied = proxied,
        .filtered = proxied || postconf_get(postconf, service, "content_filter")[0] != '\0',
        .mail = mail,
    };

    entrance.milters = postconf_split(postconf_get(postconf, entrance.caller, entrance.parameter));
    for (int i = 0; entrance.milters[i] != NULL && entrance.ours == ABSENT; i++)
        if (milter_entry_means_us(&survey->us, entrance.milters[i]))
            entrance.ours = i;
    return entrance;
}

static void entrance_clear(gpointer data)
{
    Entrance *entrance = data;

    g_strfreev(entrance->milters);
    g_free(entrance->mail);
}

static bool calls_us(const Entrance *entrance)
{
    return entrance->ours != ABSENT && !entrance->turned_off && !entrance->proxied;
}

static bool is_reinjection_port(const Entrance *entrance)
{
    const char *name = entrance->service->name;

    return !entrance->filtered &&
           (g_str_has_prefix(name, "127.") || g_str_has_prefix(name, "localhost:") ||
            g_str_has_prefix(name, "[::1]:"));
}

/* Whether the mail of this entrance meets us on the other side of a content filter. */
static bool other_pass_calls_us(const Survey *survey, const Entrance *entrance)
{
    for (guint i = 0; i < survey->entrances->len; i++) {
        const Entrance *other = &g_array_index(survey->entrances, Entrance, i);

        if (calls_us(other) && ((entrance->filtered && is_reinjection_port(other)) ||
                                (other->filtered && is_reinjection_port(entrance))))
            return true;
    }
    return false;
}

static bool check_path(const Survey *survey, const Entrance *entrance, const char *path)
{
    bool chrooted = entrance->caller->chrooted;
    g_autofree char *ours = milter_entry_for_us(&survey->us);
    g_autofree char *relist = list_command(survey, entrance);
    g_autofree char *move =
        g_strdup_printf("set socket = unix:%s/mailscribe/milter.sock under [milter], and name it "
                        "unix:mailscribe/milter.sock in %s",
                        survey->us.queue, entrance->parameter);

    if (milter_entry_leads_to_us(&survey->us, path, chrooted))
        return true;
    doctor_say(survey->doctor, FINDING_PROBLEM,
               chrooted && milter_entry_unix_path(ours)[0] == '/' ? move : relist,
               "Postfix's %s cannot reach our socket %s: %sit looks for %s%s%s, and would hold "
               "back all mail.",
               entrance->caller->command, milter_entry_unix_path(survey->us.socket),
               chrooted ? "from its chroot " : "",
               chrooted || path[0] != '/' ? survey->us.queue : "", path[0] != '/' ? "/" : "", path);
    return false;
}

static bool check_permissions(const Survey *survey, const Entrance *entrance, const char *path)
{
    AccessContext context = {.user = postconf_get(survey->postconf, NULL, "mail_owner"),
                             .root = entrance->caller->chrooted ? survey->us.queue : NULL,
                             .folder = survey->us.queue};
    int result = access_from(&context, path, R_OK | W_OK);
    const char *real = milter_entry_unix_path(survey->us.socket);

    if (result == ACCESS_UNKNOWN)
        doctor_say(survey->doctor, FINDING_NOTE, "run doctor as root",
                   "Whether Postfix may open the socket was not checked.");
    else if (result == ENOENT && access(real, F_OK) != 0)
        doctor_say(survey->doctor, FINDING_PROBLEM, "start or restart the daemon",
                   "The socket %s does not exist: Postfix holds back all mail until it does.",
                   real);
    else if (result != 0)
        doctor_say(
            survey->doctor, FINDING_PROBLEM,
            result == EACCES ? "set socket_group to Postfix's group and socket_mode = 0660, "
                               "and let that group enter the socket's folder"
                             : "a symbolic link cannot lead out of a chroot: move the socket",
            "Postfix's user %s cannot open the socket %s (%s), and would hold back all mail.",
            context.user, real, g_strerror(result));
    return result <= 0;
}

static bool check_socket(const Survey *survey, const Entrance *entrance)
{
    const char *milter = entrance->milters[entrance->ours];
    g_autofree char *socket = milter_entry_socket(milter);
    g_autofree char *relist = list_command(survey, entrance);
    const char *path = milter_entry_unix_path(socket);

    if (path != NULL)
        return check_path(survey, entrance, path) && check_permissions(survey, entrance, path);
    if (strchr(milter, '@') != NULL)
        doctor_say(survey->doctor, FINDING_PROBLEM, relist,
                   "Postfix does not understand %s in %s: it writes inet:host:port.", milter,
                   entrance->parameter);
    return strchr(milter, '@') == NULL;
}

static void check_default_action(const Survey *survey, const Entrance *entrance)
{
    const char *action = postconf_get(survey->postconf, entrance->caller, "milter_default_action");
    g_auto(GStrv) words = milter_entry_words(entrance->milters[entrance->ours]);
    g_autofree char *ours = milter_entry_for_us(&survey->us);
    g_autofree char *command =
        postconf_command(survey->postconf, entrance->caller, "milter_default_action", "tempfail");
    g_autofree char *fix =
        g_strdup_printf("%s, or list us as { %s, default_action=tempfail }", command, ours);
    const char *advice = fix;

    for (guint i = 0; words[i] != NULL; i++) {
        if (g_str_equal(words[i], "default_action") && words[i + 1] != NULL) {
            action = words[i + 1];
            advice = "write default_action=tempfail in the braces around our socket";
        }
    }
    if (g_ascii_strcasecmp(action, "tempfail") == 0 || g_ascii_strcasecmp(action, "shutdown") == 0)
        doctor_say(survey->doctor, FINDING_OK, NULL, "While we are down, Postfix makes mail wait.");
    else if (g_ascii_strcasecmp(action, "reject") == 0)
        doctor_say(survey->doctor, FINDING_PROBLEM, advice,
                   "While we are down, Postfix rejects mail for good (default action reject).");
    else
        doctor_say(survey->doctor, FINDING_PROBLEM, advice,
                   "Postfix fails open (default action %s): while we are down, mail is not "
                   "journaled, and a message that we were rewriting can be damaged or lost.",
                   action);
}

static bool may_sign(const char *milter)
{
    static const char *const signs[] = {"dkim", "rspamd", "openarc", ":8891", ":11332"};

    for (size_t i = 0; i < G_N_ELEMENTS(signs); i++)
        if (strstr(milter, signs[i]) != NULL)
            return true;
    return false;
}

static void check_order(const Survey *survey, const Entrance *entrance)
{
    const Config *config = survey->doctor->config;
    bool converts = config->tnef_mode != TNEF_MODE_OFF;
    bool breaks_signatures =
        config->dkim_signed == DKIM_SIGNED_ALWAYS ||
        (config->dkim_signed == DKIM_SIGNED_LOCAL && config->local_domains == NULL);

    for (int i = 0; entrance->milters[i] != NULL; i++) {
        const char *milter = entrance->milters[i];

        if (i > entrance->ours && config->rules->len > 0)
            doctor_say(survey->doctor, may_sign(milter) ? FINDING_NOTE : FINDING_WARNING,
                       "list only milters that sign after us",
                       "%s runs after us: what it rejects or defers is already journaled.", milter);
        if (i < entrance->ours && converts && may_sign(milter))
            doctor_say(survey->doctor, breaks_signatures ? FINDING_WARNING : FINDING_NOTE,
                       "verify before us, sign after us; set local_domains under [milter]",
                       "%s runs before us: if it signs outgoing mail, %s.", milter,
                       breaks_signatures ? "converting a winmail.dat breaks that signature"
                                         : "such mail keeps its winmail.dat");
    }
}

static void check_dialogue(const Survey *survey, const Entrance *entrance)
{
    const Postconf *postconf = survey->postconf;
    const PostfixService *caller = entrance->caller;
    g_autofree char *protocol = postconf_command(postconf, caller, "milter_protocol", "6");

    if (!g_str_has_prefix(postconf_get(postconf, caller, "milter_protocol"), "6"))
        doctor_say(
            survey->doctor, FINDING_WARNING, protocol,
            "milter_protocol is not 6: Postfix cannot show us headers exactly as they came.");
    if (caller != entrance->service)
        return;
    if (!postconf_has_item(postconf, caller, "milter_mail_macros", "{auth_authen}"))
        doctor_say(survey->doctor, FINDING_WARNING, "add {auth_authen} to milter_mail_macros",
                   "Postfix does not tell us who has authenticated, so their mail is external.");
    if (postconf_get(postconf, caller, "smtpd_milter_maps")[0] != '\0')
        doctor_say(survey->doctor, FINDING_WARNING, "name our socket in each entry of that table",
                   "smtpd_milter_maps gives some clients other milters: they may bypass us.");
}

static const char *fix_for_bypass(const Entrance *entrance, const char *relist)
{
    if (entrance->proxied)
        return "smtpd_proxy_filter hides mail from milters: list us in smtpd_milters of the "
               "service that takes it back from the filter";
    return entrance->turned_off ? "take no_milters out of receive_override_options" : relist;
}

static void check_entrance(const Survey *survey, const Entrance *entrance)
{
    bool elsewhere = other_pass_calls_us(survey, entrance);
    g_autofree char *relist = list_command(survey, entrance);
    g_autofree char *turn_off = g_strdup_printf(
        "postconf -P '%s/receive_override_options=no_milters'", entrance->service->name);

    if (!calls_us(entrance)) {
        if (!elsewhere)
            doctor_say(survey->doctor, FINDING_PROBLEM, fix_for_bypass(entrance, relist),
                       "%s bypasses us: it is neither journaled nor converted.", entrance->mail);
        return;
    }
    if (check_socket(survey, entrance))
        doctor_say(survey->doctor, FINDING_OK, NULL, "%s comes to us.", entrance->mail);
    if (elsewhere && entrance->filtered)
        doctor_say(survey->doctor, FINDING_WARNING, turn_off,
                   "%s comes to us before and after content_filter, and is journaled twice.",
                   entrance->mail);
    check_default_action(survey, entrance);
    check_order(survey, entrance);
    check_dialogue(survey, entrance);
}

/* Bounces pass no content filter, and meet milters only when Postfix is told so. */
static void check_bounces(const Survey *survey, const PostfixService *service)
{
    Entrance entrance = describe(survey, service, NULL);
    bool enabled =
        postconf_has_item(survey->postconf, service, "internal_mail_filter_classes", "bounce");
    g_autofree char *fix = enabled ? list_command(survey, &entrance)
                                   : postconf_command(survey->postconf, service,
                                                      "internal_mail_filter_classes", "bounce");

    if (!enabled || entrance.ours == ABSENT)
        doctor_say(survey->doctor, FINDING_WARNING, fix,
                   "Bounces that Postfix writes bypass us, and are not journaled.");
    else if (check_socket(survey, &entrance))
        doctor_say(survey->doctor, FINDING_OK, NULL, "Bounces that Postfix writes come to us.");
    entrance_clear(&entrance);
}

void doctor_check_milters(Doctor *doctor, const Postconf *postconf)
{
    g_autoptr(GArray) entrances = g_array_new(FALSE, FALSE, sizeof(Entrance));
    Survey survey = {doctor,
                     postconf,
                     {postconf_get(postconf, NULL, "queue_directory"), doctor->config->socket},
                     entrances};
    const PostfixService *bounce = NULL;

    g_array_set_clear_func(entrances, entrance_clear);
    for (guint i = 0; i < postconf->services->len; i++) {
        const PostfixService *service = postconf->services->pdata[i];
        char *mail = NULL;

        if (g_str_equal(service->command, "smtpd"))
            mail = g_strdup_printf("Mail by SMTP on %s", service->name);
        else if (g_str_equal(service->command, "pickup"))
            mail = g_strdup("Mail submitted locally with the sendmail command");
        else if (g_str_equal(service->name, "bounce/unix"))
            bounce = service;
        if (mail != NULL) {
            Entrance entrance = describe(&survey, service, mail);

            g_array_append_val(entrances, entrance);
        }
    }
    for (guint i = 0; i < entrances->len; i++)
        check_entrance(&survey, &g_array_index(entrances, Entrance, i));
    if (bounce != NULL && doctor->config->rules->len > 0)
        check_bounces(&survey, bounce);
}
