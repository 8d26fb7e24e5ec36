/* The checks of doctor that compare our settings with Postfix's. */
#include <pwd.h>
#include <string.h>
#include <unistd.h>

#include "address/address.h"
#include "config/tables.h"
#include "policy/site.h"
#include "setup/doctor.h"
#include "util/quantity.h"
#include "util/text.h"

enum {
    NOTABLE_GAP = 1 << 20
};

static void check_size(Doctor *doctor, const Site *site, const Postconf *postconf)
{
    const char *theirs = postconf_get(postconf, NULL, "message_size_limit");
    uint64_t cap = site_max_converted_size(site);
    uint64_t limit = g_ascii_strtoull(theirs, NULL, 10);
    uint64_t fitting = postconf_fitting_size(theirs);
    g_autofree char *ours = quantity_format(QUANTITY_BYTES, cap);
    g_autofree char *better = quantity_format(QUANTITY_BYTES, MAX(fitting, 1));
    g_autofree char *fix = g_strdup_printf("set max_size = %s under [tnef]", better);

    if (limit != 0 && cap >= limit)
        doctor_say(doctor, SEVERITY_PROBLEM, fix,
                   "Converted mail may grow to %s, but Postfix's message_size_limit is "
                   "%" G_GUINT64_FORMAT " bytes: it would bounce what we made too large.",
                   ours, limit);
    else if (limit != 0 && cap > fitting)
        doctor_say(doctor, SEVERITY_WARNING, fix,
                   "Converted mail may grow to %s, which leaves little room for the envelope "
                   "below Postfix's message_size_limit.",
                   ours);
    else if (limit == 0 || fitting - cap > NOTABLE_GAP)
        doctor_say(doctor, SEVERITY_NOTE, limit != 0 ? fix : "raise max_size under [tnef]",
                   "Postfix takes mail above %s, and such mail keeps its winmail.dat.", ours);
    else
        doctor_say(doctor, SEVERITY_OK, NULL, "Converted mail fits Postfix's message_size_limit.");
}

static bool is_watched(const GPtrArray *files, const char *path)
{
    for (guint i = 0; files != NULL && i < files->len; i++)
        if (g_str_equal(watched_path(files->pdata[i]), path))
            return true;
    return false;
}

/* Whether a rule names its people; with `or_others`, also whether one has an exclusion or scope. */
static bool has_selective_rule(const Config *config, bool or_others)
{
    for (guint i = 0; i < config->rules->len; i++) {
        const ConfigRule *rule = config->rules->pdata[i];

        if (rule->people != NULL ||
            (or_others && (rule->exclude != NULL || rule->scope != SCOPE_ALL)))
            return true;
    }
    return false;
}

char *doctor_fix_with_postfix(const Doctor *doctor, const Postconf *postconf, const char *key)
{
    GString *fix = g_string_new(NULL);

    if (key != NULL)
        g_string_printf(fix, "take out %s, and ", key);
    if (key == NULL || doctor->config->postfix_folder == NULL)
        g_string_append_printf(fix, "set postfix = %s under [expansion]",
                               postconf_get(postconf, NULL, "config_directory"));
    else
        g_string_append(fix, "Postfix's own value counts");
    return g_string_free(fix, FALSE);
}

/* We read main.cf alone. */
static void check_overrides(Doctor *doctor, const Postconf *postconf)
{
    static const char *const read[] = {"virtual_alias_maps",       "alias_maps",
                                       "canonical_maps",           "sender_canonical_maps",
                                       "recipient_canonical_maps", "sender_bcc_maps",
                                       "recipient_bcc_maps",       "always_bcc"};

    for (guint i = 0; i < postconf->services->len; i++) {
        const PostfixService *service = postconf->services->pdata[i];
        const bool rewrites =
            g_str_equal(service->command, "cleanup") || g_str_equal(service->command, "local");

        for (size_t j = 0; rewrites && j < G_N_ELEMENTS(read); j++) {
            const char *own = postconf_get(postconf, service, read[j]);

            if (own[0] != '\0' && !g_str_equal(own, postconf_get(postconf, NULL, read[j])))
                doctor_say(doctor, SEVERITY_WARNING,
                           "set it in main.cf, or journal on a second hop",
                           "master.cf gives %s its own %s, which we do not read: the recipients "
                           "that it adds are in no record.",
                           service->name, read[j]);
        }
    }
}

static void check_tables(Doctor *doctor, const Postconf *postconf, const char *parameter,
                         const char *key, const GPtrArray *files)
{
    g_auto(GStrv) tables = postconf_split(postconf_get(postconf, NULL, parameter));
    bool selective = has_selective_rule(doctor->config, true);
    g_autofree char *fix = doctor_fix_with_postfix(doctor, postconf, files != NULL ? key : NULL);

    if (files == NULL && doctor->config->postfix_folder != NULL)
        return;
    for (char **table = tables; *table != NULL; table++) {
        const char *path = tables_source_path(*table);

        /* Postfix's default for alias_maps names NIS, whether or not the site has it. */
        if ((path != NULL && is_watched(files, path)) || g_str_has_prefix(*table, "nis:"))
            continue;
        doctor_say(doctor, selective ? SEVERITY_WARNING : SEVERITY_NOTE, fix,
                   "We do not read %s from %s: records name its lists and not their members%s.",
                   *table, parameter, selective ? ", and rules miss the members' mail" : "");
    }
}

static void check_origin(Doctor *doctor, const Site *site, const Postconf *postconf)
{
    const char *origin = postconf_get(postconf, NULL, "myorigin");
    g_autofree char *file = NULL;

    /* Debian lets myorigin be the name of a file. */
    if (origin[0] == '/' && g_file_get_contents(origin, &file, NULL, NULL))
        origin = g_strstrip(file);

    g_autofree char *fix = g_strdup_printf("set origin = %s under [expansion]", origin);

    if (!text_equal(origin, site->origin))
        doctor_say(doctor, SEVERITY_WARNING, fix,
                   "Postfix completes bare names with @%s, and we with @%s.", origin, site->origin);
}

static void check_domains(Doctor *doctor, const Site *site, const Postconf *postconf)
{
    const char *destinations = postconf_get(postconf, NULL, "mydestination");
    g_auto(GStrv) domains = postconf_split(destinations);
    g_autofree char *fix =
        g_strdup_printf("set alias_domains = %s under [expansion]", destinations);

    for (char **domain = domains; *domain != NULL; domain++) {
        g_autofree char *address = g_strconcat("@", *domain, NULL);
        g_autofree char *key = address_key(address);

        if (!address_domain_is_valid(*domain) || text_has_prefix(*domain, "localhost."))
            continue;
        if (doctor->config->aliases != NULL && !site_has_aliases(site, key))
            doctor_say(doctor, SEVERITY_WARNING, fix,
                       "Postfix applies aliases to %s, and we do not.", *domain);
        else if (has_selective_rule(doctor->config, false) && !site_shares_mailboxes(site, key))
            doctor_say(doctor, SEVERITY_WARNING, fix,
                       "Postfix delivers NAME@%s to the mailbox NAME: such mail escapes the rules "
                       "that list that person in another domain.",
                       *domain);
    }
}

static void check_delimiter(Doctor *doctor, const Site *site, const Postconf *postconf)
{
    const char *theirs = postconf_get(postconf, NULL, "recipient_delimiter");
    g_autofree char *fix =
        g_strdup_printf("set recipient_delimiter = %s under [expansion]", theirs);

    if (theirs[strspn(theirs, site->delimiters)] != '\0')
        doctor_say(doctor, SEVERITY_WARNING, fix,
                   "Postfix's recipient_delimiter is \"%s\", and ours is not: mail to an address "
                   "with an extension escapes the rules for that person.",
                   theirs);
}

static void check_second_hop(Doctor *doctor, const Postconf *postconf)
{
    if (postconf_get(postconf, NULL, "content_filter")[0] == '\0')
        doctor_say(doctor, SEVERITY_WARNING, "set up the second hop, or set trust_orcpt = no",
                   "trust_orcpt is on, but Postfix has no content_filter: ORCPT is then only what "
                   "a client claims.");
    else if (!postconf_has_item(postconf, NULL, "smtpd_discard_ehlo_keywords", "dsn"))
        doctor_say(doctor, SEVERITY_WARNING, "add dsn to smtpd_discard_ehlo_keywords",
                   "Clients may send their own ORCPT, and so put false list names into records.");
}

static void check_rspamd(Doctor *doctor, const Survey *survey)
{
    const char *milter = survey_rspamd_before_us(survey);

    if (milter != NULL && doctor->config->rspamd_url == NULL)
        doctor_say(doctor, SEVERITY_WARNING,
                   "run mailscribe-ctl setup --apply, or set rspamd under [tnef]",
                   "Rspamd (%s) sees only the winmail.dat, and does not judge the files and links "
                   "that we bring out.",
                   milter);
}

void doctor_check_agreement(Doctor *doctor, const Survey *survey)
{
    const Postconf *postconf = survey->postconf;
    const Config *config = doctor->config;
    g_autoptr(Site) site = site_new(config);

    if (config->tnef_mode != TNEF_MODE_OFF) {
        check_size(doctor, site, postconf);
        check_rspamd(doctor, survey);
    }
    if (config->rules->len == 0)
        return;
    check_tables(doctor, postconf, "alias_maps", "aliases", config->aliases);
    if (config->trust_orcpt) {
        check_second_hop(doctor, postconf);
    } else {
        check_tables(doctor, postconf, "virtual_alias_maps", "virtual", config->virtuals);
        check_tables(doctor, postconf, "canonical_maps", NULL, NULL);
        check_tables(doctor, postconf, "recipient_canonical_maps", NULL, NULL);
        check_overrides(doctor, postconf);
    }
    if (config->aliases != NULL || config->virtuals != NULL || config->postfix_folder != NULL)
        check_origin(doctor, site, postconf);
    check_domains(doctor, site, postconf);
    if (has_selective_rule(config, true))
        check_delimiter(doctor, site, postconf);
}

/* The checks of doctor for DKIM-signed mail: whether it is converted, and how it may then leave. */

#define SPARE "list those people in exempt_recipients, or set dkim_signed = never, under [tnef]"

/* False if signed mail is never converted for lack of a setting. */
static bool check_settings(Doctor *doctor, const Survey *survey)
{
    const bool has_domains = config_knows_domains(doctor->config);
    const bool has_aliases = config_knows_aliases(doctor->config);
    g_autofree char *postfix =
        survey != NULL ? doctor_fix_with_postfix(doctor, survey->postconf, NULL) : NULL;

    if (!has_domains)
        doctor_say(doctor, SEVERITY_WARNING,
                   postfix != NULL ? postfix : "set local_domains under [milter]",
                   "DKIM-signed mail is not converted, because your domains are not known.");
    if (!has_aliases)
        doctor_say(doctor, SEVERITY_WARNING,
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

    doctor_say(doctor, file != NULL ? SEVERITY_WARNING : SEVERITY_NOTE,
               "forward with an alias or with Sieve; or " SPARE,
               "No milter sees the mail that %s forwards: if it is signed and was converted, it "
               "fails DKIM.",
               file != NULL ? file : "a .forward file");
}

static void check_ingresses(Doctor *doctor, const Survey *survey)
{
    const Ingress *ingress;

    for (guint i = 0; (ingress = survey_ingress(survey, i)) != NULL; i++) {
        if (ingress->kind == INGRESS_BOUNCE || ingress_calls_us(ingress) ||
            survey_other_pass_calls_us(survey, ingress))
            continue;
        doctor_say(doctor, SEVERITY_WARNING, "mailscribe-ctl setup",
                   "We do not see %s: if Sieve redirects that way, signed mail that was converted "
                   "fails DKIM.",
                   ingress->mail);
    }
}

void doctor_check_signed(Doctor *doctor, const Survey *survey)
{
    const Config *config = doctor->config;

    if (config->tnef_mode == TNEF_MODE_OFF || config->dkim_signed == DKIM_SIGNED_NEVER)
        return;
    if (config->dkim_signed == DKIM_SIGNED_ALWAYS) {
        doctor_say(doctor, SEVERITY_NOTE, "take out dkim_signed under [tnef]",
                   "With dkim_signed = always, signed mail that is converted and forwarded fails "
                   "DKIM.");
        return;
    }
    if (!check_settings(doctor, survey))
        return;
    check_forward_files(doctor, survey);
    if (survey != NULL)
        check_ingresses(doctor, survey);
    doctor_say(doctor, SEVERITY_NOTE, "have the mailbox server send through this MTA; or " SPARE,
               "Signed mail gets its original back only on this node. It fails DKIM if it is "
               "redirected through another MTA, or fetched by IMAP or POP and sent on.");
}
