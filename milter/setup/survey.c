/* See survey.h. */
#include "setup/survey.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>

#include "util/file.h"
#include "util/text.h"

/*
 * The ways by which mail enters one Postfix, the milters that it meets on each, and where we are
 * needed so that each message meets us exactly once.
 */

const PostfixService *survey_find_service(const Survey *survey, const char *name)
{
    const GPtrArray *services = survey->postconf->services;
    g_autofree char *wanted = g_strconcat(name, "/unix", NULL);

    for (guint i = 0; i < services->len; i++)
        if (g_str_equal(((const PostfixService *)services->pdata[i])->name, wanted))
            return services->pdata[i];
    return NULL;
}

static bool is_set(const Survey *survey, const PostfixService *service, const char *name)
{
    return postconf_get(survey->postconf, service, name)[0] != '\0';
}

/* `ports` are names or numbers, and end in NULL. */
static bool listens_on(const PostfixService *service, const char *const *ports)
{
    g_autofree char *address = g_strndup(service->name, strcspn(service->name, "/"));
    const char *colon = strrchr(address, ':');

    return g_strv_contains(ports, colon != NULL ? colon + 1 : address);
}

/* Whether a list of restrictions ends in reject, having permitted only the site's own clients. */
static bool admits_only_ours(const Survey *survey, const PostfixService *service, const char *name)
{
    static const char *const ours[] = {"permit_sasl_authenticated", "permit_mynetworks",
                                       "permit_tls_clientcerts", NULL};
    g_auto(GStrv) items = postconf_split(postconf_get(survey->postconf, service, name));

    for (char **item = items; *item != NULL; item++) {
        if (g_str_equal(*item, "reject"))
            return true;
        if ((g_str_has_prefix(*item, "permit") && !g_strv_contains(ours, *item)) ||
            (g_str_has_prefix(*item, "check_") && g_str_has_suffix(*item, "_access")))
            return false;
    }
    return false;
}

static bool is_for_submission(const Survey *survey, const PostfixService *service)
{
    static const char *const public_ports[] = {"smtp", "25", "smtpd", NULL};
    const Postconf *postconf = survey->postconf;

    if (listens_on(service, public_ports))
        return false;
    return listens_on(service, submission_ports) ||
           postconf_has_item(postconf, service, "milter_macro_daemon_name", "ORIGINATING") ||
           (postconf_overrides(postconf, service, "smtpd_sasl_auth_enable") &&
            text_equal(postconf_get(postconf, service, "smtpd_sasl_auth_enable"), "yes")) ||
           admits_only_ours(survey, service, "smtpd_client_restrictions") ||
           admits_only_ours(survey, service, "smtpd_relay_restrictions") ||
           admits_only_ours(survey, service, "smtpd_recipient_restrictions");
}

/*
 * Other ports on loopback take new mail from local programs, so the port must also have one of the
 * settings that Postfix's FILTER_README and SMTPD_PROXY_README give it.
 */
static bool looks_like_reinjection(const Survey *survey, const PostfixService *service)
{
    const Postconf *postconf = survey->postconf;
    const char *name = service->name;

    return (g_str_has_prefix(name, "127.") || g_str_has_prefix(name, "localhost:") ||
            g_str_has_prefix(name, "[::1]:") || g_str_has_prefix(name, ":")) &&
           (postconf_overrides(postconf, service, "content_filter") ||
            postconf_overrides(postconf, service, "smtpd_proxy_filter") ||
            postconf_overrides(postconf, service, "smtpd_authorized_xforward_hosts") ||
            postconf_has_item(postconf, service, "receive_override_options",
                              "no_unknown_recipient_checks"));
}

static void read_milters(const Survey *survey, Ingress *ingress)
{
    g_auto(GStrv) milters =
        postconf_split(postconf_get(survey->postconf, ingress->caller, ingress->parameter));

    ingress->others = milter_order_new();
    for (char **milter = milters; *milter != NULL; milter++) {
        g_autofree char *entry = milter_entry_compact(*milter);
        g_autofree char *socket = milter_entry_socket(entry);

        if (!milter_entry_means_us(&survey->us, entry))
            milter_order_add(ingress->others, entry, socket, ingress->ours == NULL);
        else if (ingress->ours == NULL)
            ingress->ours = g_steal_pointer(&entry);
    }
}

static void add_ingress(Survey *survey, const PostfixService *service, IngressKind kind)
{
    const Postconf *postconf = survey->postconf;
    const PostfixService *cleanup =
        survey_find_service(survey, postconf_get(postconf, service, "cleanup_service_name"));
    Ingress ingress = {
        .kind = kind,
        .service = service,
        .caller = cleanup != NULL ? cleanup : service,
        .parameter = "non_smtpd_milters",
        .direction = DIRECTION_OUTGOING,
        .milters_disabled =
            postconf_has_item(postconf, service, "receive_override_options", "no_milters"),
        .filtered = is_set(survey, service, "content_filter"),
    };

    switch (kind) {
    case INGRESS_SMTP:
        ingress.mail = g_strdup_printf("Mail by SMTP on %s", service->name);
        ingress.caller = service;
        ingress.parameter = "smtpd_milters";
        ingress.proxied = is_set(survey, service, "smtpd_proxy_filter");
        ingress.filtered |= ingress.proxied;
        if (!is_for_submission(survey, service))
            ingress.direction = DIRECTION_INCOMING;
        break;
    case INGRESS_PICKUP:
        ingress.mail = g_strdup("Mail submitted locally with the sendmail command");
        break;
    case INGRESS_BOUNCE:
        ingress.mail = g_strdup("Each bounce that Postfix writes");
        ingress.milters_disabled =
            !postconf_has_item(postconf, service, "internal_mail_filter_classes", "bounce");
        ingress.filtered = false;
        break;
    }
    read_milters(survey, &ingress);
    g_array_append_val(survey->ingresses, ingress);
}

static void ingress_clear(gpointer data)
{
    Ingress *ingress = data;

    g_free(ingress->mail);
    g_free(ingress->ours);
    g_array_unref(ingress->others);
}

const Ingress *survey_ingress(const Survey *survey, guint index)
{
    return index < survey->ingresses->len ? &g_array_index(survey->ingresses, Ingress, index)
                                          : NULL;
}

bool ingress_calls_us(const Ingress *ingress)
{
    return ingress->ours != NULL && !ingress->milters_disabled && !ingress->proxied;
}

bool survey_other_pass_calls_us(const Survey *survey, const Ingress *ingress)
{
    const Ingress *other;

    for (guint i = 0; (other = survey_ingress(survey, i)) != NULL; i++)
        if (ingress_calls_us(other) && ((ingress->filtered && other->reinjection) ||
                                        (other->filtered && ingress->reinjection)))
            return true;
    return false;
}

static void find_reinjection_ports(Survey *survey)
{
    bool has_filter = false;

    for (guint i = 0; i < survey->ingresses->len; i++)
        has_filter |= survey_ingress(survey, i)->filtered;
    for (guint i = 0; has_filter && i < survey->ingresses->len; i++) {
        Ingress *ingress = &g_array_index(survey->ingresses, Ingress, i);

        ingress->reinjection = ingress->kind == INGRESS_SMTP && !ingress->filtered &&
                               looks_like_reinjection(survey, ingress->service);
        /* Signatures were verified on the first pass, so a DKIM milter here is a signer. */
        if (ingress->reinjection)
            ingress->direction = DIRECTION_OUTGOING;
    }
}

/* Before the filter we see the real client and its login, so after it is the exception. */
static bool belongs_after_filter(const Survey *survey)
{
    bool has_port = false;
    bool required = survey->config->trust_orcpt;
    bool called_before = false;
    bool called_after = false;
    const Ingress *ingress;

    for (guint i = 0; (ingress = survey_ingress(survey, i)) != NULL; i++) {
        bool calls_us = ingress->kind == INGRESS_SMTP && ingress_calls_us(ingress);

        has_port |= ingress->reinjection;
        required |= ingress->proxied;
        called_before |= calls_us && ingress->filtered;
        called_after |= calls_us && ingress->reinjection;
    }
    return has_port && (required || (called_after && !called_before));
}

static void find_ingresses(Survey *survey)
{
    const GPtrArray *services = survey->postconf->services;

    for (guint i = 0; i < services->len; i++) {
        const PostfixService *service = services->pdata[i];

        if (g_str_equal(service->command, "smtpd"))
            add_ingress(survey, service, INGRESS_SMTP);
        else if (g_str_equal(service->command, "pickup"))
            add_ingress(survey, service, INGRESS_PICKUP);
        else if (g_str_equal(service->command, "bounce") && survey->config->rules->len > 0)
            add_ingress(survey, service, INGRESS_BOUNCE);
    }
    find_reinjection_ports(survey);
    survey->after_filter = belongs_after_filter(survey);
    for (guint i = 0; i < survey->ingresses->len; i++) {
        Ingress *ingress = &g_array_index(survey->ingresses, Ingress, i);

        ingress->needs_us =
            survey->after_filter ? !ingress->filtered : !ingress->reinjection && !ingress->proxied;
    }
}

Survey *survey_new(const Config *config, const char *socket, const char *config_dir, GError **error)
{
    g_autofree char *absolute =
        config_dir != NULL ? g_canonicalize_filename(config_dir, NULL) : NULL;
    g_autoptr(Postconf) postconf = postconf_read(absolute, POSTCONF_EXPANDED, error);
    Postconf *as_written =
        postconf != NULL ? postconf_read(absolute, POSTCONF_AS_WRITTEN, error) : NULL;

    if (as_written == NULL)
        return NULL;

    g_autoptr(Postconf) defaults = postconf_read(absolute, POSTCONF_DEFAULTS, NULL);
    Survey *survey = g_new0(Survey, 1);

    survey->has_shutdown =
        defaults != NULL && postconf_has_item(defaults, NULL, "milter_default_action", "shutdown");
    survey->config = config;
    survey->config_dir =
        g_strdup(absolute != NULL ? absolute : postconf_get(postconf, NULL, "config_directory"));
    survey->us = (OurSocket){postconf_get(postconf, NULL, "queue_directory"), socket};
    survey->postconf = g_steal_pointer(&postconf);
    survey->as_written = as_written;
    survey->ingresses = g_array_new(FALSE, FALSE, sizeof(Ingress));
    g_array_set_clear_func(survey->ingresses, ingress_clear);
    find_ingresses(survey);
    return survey;
}

void survey_free(Survey *survey)
{
    g_array_unref(survey->ingresses);
    postconf_free(survey->postconf);
    postconf_free(survey->as_written);
    g_free(survey->config_dir);
    g_free(survey);
}

bool survey_reaches_us(const Survey *survey)
{
    const Ingress *ingress;

    for (guint i = 0; (ingress = survey_ingress(survey, i)) != NULL; i++)
        if (ingress_calls_us(ingress) &&
            milter_entry_reaches_us(&survey->us, ingress->ours, ingress->caller->chrooted))
            return true;
    return false;
}

const char *survey_rspamd_before_us(const Survey *survey)
{
    const Ingress *ingress;

    for (guint i = 0; (ingress = survey_ingress(survey, i)) != NULL; i++) {
        for (guint j = 0; !ingress->milters_disabled && j < ingress->others->len; j++) {
            const OtherMilter *milter = &g_array_index(ingress->others, OtherMilter, j);

            if (milter->kind == MILTER_RSPAMD &&
                milter_belongs_before_us(ingress->others, j, ingress->direction))
                return milter->name;
        }
    }
    return NULL;
}

bool survey_postfix_runs(const Survey *survey)
{
    g_autofree char *path = g_build_filename(
        survey->us.queue, postconf_get(survey->postconf, NULL, "process_id_directory"),
        "master.pid", NULL);
    g_auto(AutoFd) fd = open(path, O_RDONLY | O_CLOEXEC);

    /* Only root may open the file. To others, one that is there counts as locked. */
    if (fd < 0)
        return errno == EACCES;
    return flock(fd, LOCK_SH | LOCK_NB) != 0;
}

/* Adds the real path of `config_dir` to `seen`, and says whether it was new. */
static bool is_new_dir(GHashTable *seen, const char *config_dir)
{
    char *real = realpath(config_dir, NULL);

    return real != NULL && g_hash_table_add(seen, real);
}

GPtrArray *survey_other_instances(const Survey *survey)
{
    const Config *config = survey->config;
    GPtrArray *others = g_ptr_array_new_with_free_func((GDestroyNotify)survey_free);
    g_autoptr(GHashTable) seen = g_hash_table_new_full(g_str_hash, g_str_equal, free, NULL);
    g_autoptr(Postconf) primary = postconf_read(NULL, POSTCONF_MAIN_ONLY, NULL);
    g_autoptr(GStrvBuilder) builder = g_strv_builder_new();

    if (config->postfix_folder != NULL)
        g_strv_builder_add(builder, config->postfix_folder);
    if (primary != NULL) {
        g_auto(GStrv) secondaries =
            postconf_split(postconf_get(primary, NULL, "multi_instance_directories"));

        g_strv_builder_add(builder, postconf_get(primary, NULL, "config_directory"));
        g_strv_builder_addv(builder, (const char **)secondaries);
    }

    g_auto(GStrv) config_dirs = g_strv_builder_end(builder);

    is_new_dir(seen, survey->config_dir);
    for (char **config_dir = config_dirs; *config_dir != NULL; config_dir++) {
        if (!is_new_dir(seen, *config_dir))
            continue;

        g_autoptr(Survey) other = survey_new(config, config->socket, *config_dir, NULL);

        if (other != NULL &&
            (survey_reaches_us(other) || g_strcmp0(*config_dir, config->postfix_folder) == 0))
            g_ptr_array_add(others, g_steal_pointer(&other));
    }
    return others;
}
