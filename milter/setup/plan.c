/* See plan.h. */
#include "setup/plan.h"

#include <string.h>

#include "address/network.h"
#include "postfix/postmap.h"
#include "setup/survey.h"
#include "util/text.h"

/* The value of smtpd_milters or non_smtpd_milters, as it is and as it should be. */

enum {
    MAX_VARIABLE_DEPTH = 10
};

static void append(GString *list, const char *entry)
{
    g_string_append_printf(list, "%s%s", list->len > 0 ? "," : "", entry);
}

char *milter_list_current(const Survey *survey, const PostfixService *service,
                          const char *parameter)
{
    g_auto(GStrv) milters = postconf_split(postconf_get(survey->postconf, service, parameter));
    GString *list = g_string_new(NULL);

    for (char **milter = milters; *milter != NULL; milter++) {
        g_autofree char *entry = milter_entry_compact(*milter);

        append(list, entry);
    }
    return g_string_free(list, FALSE);
}

/* The name in the $name, ${name} or $(name) at the start of `text`. The caller frees it. */
static char *variable_name(const char *text)
{
    const char *name = text + 1 + strspn(text + 1, "{(");

    return g_strndup(name, strspn(name, G_CSET_a_2_z G_CSET_A_2_Z G_CSET_DIGITS "_"));
}

static bool names_a_list(const Survey *survey, const char *value, guint depth)
{
    for (const char *p = value; depth < MAX_VARIABLE_DEPTH && (p = strchr(p, '$')) != NULL; p++) {
        g_autofree char *name = variable_name(p);

        if (g_str_equal(name, "smtpd_milters") || g_str_equal(name, "non_smtpd_milters") ||
            names_a_list(survey, postconf_get(survey->as_written, NULL, name), depth + 1))
            return true;
    }
    return false;
}

bool milter_list_refers_to_list(const Survey *survey, const PostfixService *service,
                                const char *parameter)
{
    return names_a_list(survey, postconf_get(survey->as_written, service, parameter), 0);
}

char *milter_list_our_option(const Survey *survey, const Ingress *ingress, const char *name)
{
    g_auto(GStrv) words = milter_entry_words(ingress->ours != NULL ? ingress->ours : "");
    g_autofree char *parameter = g_strconcat("milter_", name, NULL);
    const char *value = postconf_get(survey->postconf, ingress->caller, parameter);

    for (guint i = 0; words[i] != NULL; i++)
        if (g_str_equal(words[i], name) && words[i + 1] != NULL)
            value = words[i + 1];
    return g_strdup(value);
}

char *milter_list_our_entry(const Survey *survey, const Ingress *ingress)
{
    g_auto(GStrv) words = milter_entry_words(ingress->ours != NULL ? ingress->ours : "");
    g_autofree char *action = milter_list_our_option(survey, ingress, "default_action");
    g_autofree char *protocol = milter_list_our_option(survey, ingress, "protocol");
    const char *best_action = survey->has_shutdown ? "shutdown" : "tempfail";
    bool override_action = !text_equal(action, best_action) && !text_equal(action, "shutdown");
    bool override_protocol = !g_str_has_prefix(protocol, "6");
    bool reaches = ingress->ours != NULL &&
                   milter_entry_reaches_us(&survey->us, ingress->ours, ingress->caller->chrooted);
    g_autofree char *socket = reaches ? g_strdup(words[0]) : milter_entry_for_us(&survey->us);
    g_autoptr(GString) options = g_string_new(NULL);

    if (reaches && !override_action && !override_protocol)
        return g_strdup(ingress->ours);
    for (guint i = 1; i + 1 < g_strv_length(words); i += 2)
        if (!(override_action && g_str_equal(words[i], "default_action")) &&
            !(override_protocol && g_str_equal(words[i], "protocol")))
            g_string_append_printf(options, ",%s=%s", words[i], words[i + 1]);
    if (override_action)
        g_string_append_printf(options, ",default_action=%s", best_action);
    g_string_append(options, override_protocol ? ",protocol=6" : "");
    return options->len > 0 ? g_strdup_printf("{%s%s}", socket, options->str)
                            : g_steal_pointer(&socket);
}

static bool is_repeated(const GArray *others, guint index)
{
    for (guint i = 0; i < index; i++)
        if (g_str_equal(g_array_index(others, OtherMilter, i).name,
                        g_array_index(others, OtherMilter, index).name))
            return true;
    return false;
}

static void append_others(GString *list, const GArray *others, Direction direction, bool before)
{
    for (guint i = 0; i < others->len; i++)
        if (milter_belongs_before_us(others, i, direction) == before && !is_repeated(others, i))
            append(list, g_array_index(others, OtherMilter, i).name);
}

char *milter_list_wanted(const Survey *survey, const Ingress *ingress, Direction direction)
{
    g_autofree char *ours = milter_list_our_entry(survey, ingress);

    if (ingress->milters_disabled)
        return g_steal_pointer(&ours);

    GString *list = g_string_new(NULL);

    append_others(list, ingress->others, direction, true);
    if (ingress->needs_us)
        append(list, ours);
    append_others(list, ingress->others, direction, false);
    return g_string_free(list, FALSE);
}

/* The $name in `written` that stands for exactly `entry`, or else `entry`. The caller frees it. */
static char *entry_as_variable(const Survey *survey, const char *written, const char *entry)
{
    for (const char *p = written; (p = strchr(p, '$')) != NULL; p++) {
        g_autofree char *name = variable_name(p);
        g_autofree char *reference = g_strconcat("$", name, NULL);
        g_autofree char *value = milter_list_current(survey, NULL, name);

        if (g_str_equal(value, entry) && !names_a_list(survey, reference, 0))
            return g_steal_pointer(&reference);
    }
    return g_strdup(entry);
}

char *milter_list_with_variables(const Survey *survey, const Ingress *ingress, const char *list)
{
    g_autofree char *written =
        g_strjoin(" ", postconf_get(survey->as_written, ingress->caller, ingress->parameter),
                  postconf_get(survey->as_written, NULL, "smtpd_milters"), NULL);
    g_auto(GStrv) entries = postconf_split(list);
    GString *unexpanded = g_string_new(NULL);

    for (char **entry = entries; *entry != NULL; entry++) {
        g_autofree char *word = entry_as_variable(survey, written, *entry);

        append(unexpanded, word);
    }
    return g_string_free(unexpanded, FALSE);
}

/* The changes that put us in the right place on every ingress of a Postfix. */

/* What cleanup(8) applies to mail as soon as that passes milters. */
static const char *const content_checks[] = {"header_checks", "mime_header_checks",
                                             "nested_header_checks", "body_checks",
                                             "milter_header_checks"};

const char *plan_manual_step(const Ingress *ingress)
{
    if (ingress->proxied)
        return "smtpd_proxy_filter hides mail from milters: list us in smtpd_milters of the "
               "service that takes it back from the filter";
    if (ingress->kind == INGRESS_PICKUP && ingress->milters_disabled && ingress->others->len > 0)
        return "take no_milters out of receive_override_options, if the other milters in "
               "non_smtpd_milters may see this mail too";
    return NULL;
}

/* A list parameter with `item` added or taken out. The caller frees the result. */
static char *changed_list(const Survey *survey, const PostfixService *service, const char *name,
                          const char *item, bool add)
{
    g_auto(GStrv) items = postconf_split(postconf_get(survey->postconf, service, name));
    g_autoptr(GString) list = g_string_new(NULL);

    for (char **other = items; *other != NULL; other++)
        if (!g_str_equal(*other, item))
            g_string_append_printf(list, ",%s", *other);
    if (add)
        g_string_append_printf(list, ",%s", item);
    return g_strdup(list->str + (list->len > 0));
}

static bool can_refuse(const char *table)
{
    g_auto(GStrv) results = table_source_results(table);

    return results == NULL || table_source_has_action(results, "REJECT") ||
           table_source_has_action(results, "DISCARD") || table_source_has_action(results, "HOLD");
}

const char *plan_check_that_refuses(const Survey *survey, const Ingress *bounce)
{
    for (size_t i = 0; i < G_N_ELEMENTS(content_checks); i++) {
        g_auto(GStrv) tables =
            postconf_split(postconf_get(survey->postconf, bounce->caller, content_checks[i]));

        for (char **table = tables; *table != NULL; table++)
            if (can_refuse(*table))
                return content_checks[i];
    }
    return NULL;
}

/* Whether the site itself passes bounces through checks or milters, and loses none by that. */
static bool site_filters_bounces(const Survey *survey, const Ingress *bounce)
{
    bool filtered = bounce->others->len > 0;

    for (size_t i = 0; i < G_N_ELEMENTS(content_checks); i++)
        filtered |= postconf_get(survey->postconf, bounce->caller, content_checks[i])[0] != '\0';
    return filtered && !bounce->milters_disabled && plan_check_that_refuses(survey, bounce) == NULL;
}

static bool has_own_cleanup(const Ingress *bounce)
{
    return g_str_equal(bounce->caller->name, BOUNCE_CLEANUP "/unix");
}

/*
 * A milter or check that refuses a bounce loses it. So bounces get a cleanup service that has none,
 * and that those which the site adds later do not reach either.
 */
static bool needs_own_cleanup(const Survey *survey, const Ingress *bounce)
{
    const Ingress *other;

    if (bounce->kind != INGRESS_BOUNCE || has_own_cleanup(bounce))
        return false;
    for (guint i = 0; (other = survey_ingress(survey, i)) != NULL; i++)
        if (other->caller == bounce->caller && !other->needs_us && !other->milters_disabled)
            return true;
    return !site_filters_bounces(survey, bounce);
}

/* The new service rewrites addresses like the one whose place it takes. */
static void add_bounce_cleanup(Plan *plan, const Survey *survey, const Ingress *bounce)
{
    g_autofree char *list = milter_list_wanted(survey, bounce, bounce->direction);
    g_autofree char *unexpanded = milter_list_with_variables(survey, bounce, list);
    g_autofree char *fields = g_strdup_printf(
        "n - %c - 0 cleanup %s", bounce->caller->chrooted ? 'y' : 'n', bounce->caller->arguments);

    postfix_edits_add_service(plan->lists, BOUNCE_CLEANUP, g_strchomp(fields));
    postfix_edits_set(plan->lists, BOUNCE_CLEANUP "/unix", bounce->parameter, unexpanded);
    postfix_edits_set(plan->lists, bounce->service->name, "cleanup_service_name", BOUNCE_CLEANUP);
}

static void plan_bounces(Plan *plan, const Survey *survey, const Ingress *bounce)
{
    const bool moves = needs_own_cleanup(survey, bounce);
    g_autofree char *classes =
        changed_list(survey, bounce->service, "internal_mail_filter_classes", "bounce", true);

    if (moves)
        add_bounce_cleanup(plan, survey, bounce);
    if (bounce->milters_disabled)
        postfix_edits_set(plan->lists, bounce->service->name, "internal_mail_filter_classes",
                          classes);
    if (site_filters_bounces(survey, bounce))
        return;
    for (size_t i = 0; i < G_N_ELEMENTS(content_checks); i++)
        if (moves || !postconf_overrides(survey->postconf, bounce->caller, content_checks[i]) ||
            postconf_get(survey->postconf, bounce->caller, content_checks[i])[0] != '\0')
            postfix_edits_set(plan->lists, BOUNCE_CLEANUP "/unix", content_checks[i], "");
}

/* False where the list has no effect, or will have none. */
static bool list_matters(const Survey *survey, const Ingress *ingress)
{
    if (ingress->milters_disabled && (!ingress->needs_us || plan_manual_step(ingress) != NULL))
        return false;
    return !needs_own_cleanup(survey, ingress);
}

static bool inherits(const Survey *survey, const Ingress *ingress)
{
    return !postconf_overrides(survey->postconf, ingress->caller, ingress->parameter);
}

/* The ingress whose list goes into main.cf: of those that inherit it, the public port if any. */
static const Ingress *choose_for_main(const Survey *survey, const char *parameter)
{
    const Ingress *chosen = NULL;
    const Ingress *ingress;

    for (guint i = 0; (ingress = survey_ingress(survey, i)) != NULL; i++) {
        if (!g_str_equal(ingress->parameter, parameter) || !inherits(survey, ingress) ||
            !list_matters(survey, ingress) ||
            (ingress->milters_disabled && ingress->others->len > 0))
            continue;
        if (ingress->direction == DIRECTION_INCOMING)
            return ingress;
        if (chosen == NULL)
            chosen = ingress;
    }
    return chosen;
}

/*
 * Sets `parameter` in main.cf, and in master.cf for each service that needs another list. Sets
 * `main_changed` if main.cf changes, since lists that are written as $smtpd_milters then change
 * too.
 */
static void plan_lists(Plan *plan, const Survey *survey, const char *parameter, bool *main_changed)
{
    const Ingress *chosen = choose_for_main(survey, parameter);
    g_autofree char *old_main = milter_list_current(survey, NULL, parameter);
    g_autofree char *new_main =
        chosen != NULL ? milter_list_wanted(survey, chosen, chosen->direction) : g_strdup(old_main);
    const Ingress *ingress;

    if (chosen != NULL &&
        (!g_str_equal(old_main, new_main) ||
         (*main_changed && milter_list_refers_to_list(survey, NULL, parameter)))) {
        g_autofree char *unexpanded = milter_list_with_variables(survey, chosen, new_main);

        postfix_edits_set(plan->lists, NULL, parameter, unexpanded);
        *main_changed = true;
    }
    for (guint i = 0; (ingress = survey_ingress(survey, i)) != NULL; i++) {
        if (!g_str_equal(ingress->parameter, parameter) || !list_matters(survey, ingress))
            continue;

        g_autofree char *own = milter_list_current(survey, ingress->caller, parameter);
        g_autofree char *wanted = milter_list_wanted(survey, ingress, ingress->direction);
        g_autofree char *unexpanded = milter_list_with_variables(survey, ingress, wanted);
        bool refers_to_main =
            *main_changed && milter_list_refers_to_list(survey, ingress->caller, parameter);

        if (inherits(survey, ingress) ? !g_str_equal(wanted, new_main)
                                      : !g_str_equal(wanted, own) || refers_to_main)
            postfix_edits_set(plan->lists, ingress->caller->name, parameter, unexpanded);
    }
}

static void enable_milters(Plan *plan, const Survey *survey, const Ingress *ingress)
{
    const PostfixService *service = ingress->service;
    g_autofree char *options =
        changed_list(survey, service, "receive_override_options", "no_milters", false);

    if (ingress->kind == INGRESS_BOUNCE)
        plan_bounces(plan, survey, ingress);
    else if (ingress->milters_disabled && plan_manual_step(ingress) == NULL)
        postfix_edits_set(plan->lists, service->name, "receive_override_options", options);
}

bool plan_owns_milter_maps(const Survey *survey, const Ingress *ingress)
{
    return g_str_has_prefix(postconf_get(survey->as_written, ingress->caller, "smtpd_milter_maps"),
                            "$" MAPS_VARIABLE);
}

/* A table that gives `list` to mynetworks, or NULL if it cannot be written. The caller frees it. */
static char *table_for_mynetworks(const Survey *survey, const Ingress *ingress, const char *list)
{
    g_auto(GStrv) networks =
        postconf_split(postconf_get(survey->postconf, ingress->caller, "mynetworks"));
    g_auto(GStrv) version =
        g_strsplit(postconf_get(survey->postconf, NULL, "mail_version"), ".", 3);
    g_autoptr(GString) rules = g_string_new(NULL);
    Network network;

    /* A cidr table can stand in main.cf since Postfix 3.7. */
    if (g_strv_length(version) < 2 ||
        (g_str_equal(version[0], "3") && g_ascii_strtoull(version[1], NULL, 10) < 7))
        return NULL;
    for (char **item = networks; *item != NULL; item++) {
        if (**item == '!')
            return NULL;
        if (network_parse(*item, &network))
            g_string_append_printf(rules, ", {%s %s}", *item, list);
    }
    return rules->len > 0 ? g_strdup_printf("cidr:{%s}", rules->str + strlen(", ")) : NULL;
}

/* A public port also takes mail from mynetworks, which the milter that verifies there signs. */
static void plan_clients(Plan *plan, const Survey *survey, const Ingress *ingress, guint number)
{
    const char *current = postconf_get(survey->postconf, ingress->caller, "smtpd_milter_maps");
    bool owned = plan_owns_milter_maps(survey, ingress);
    g_autofree char *incoming = milter_list_wanted(survey, ingress, DIRECTION_INCOMING);
    g_autofree char *outgoing = milter_list_wanted(survey, ingress, DIRECTION_OUTGOING);
    g_autofree char *unexpanded = milter_list_with_variables(survey, ingress, outgoing);
    g_autofree char *expanded = table_for_mynetworks(survey, ingress, outgoing);
    g_autofree char *table = table_for_mynetworks(survey, ingress, unexpanded);
    g_autofree char *variable = g_strdup_printf("$" MAPS_VARIABLE "_%u", number);
    const char *reference =
        owned ? postconf_get(survey->as_written, ingress->caller, "smtpd_milter_maps") : variable;
    bool useful = survey->config->tnef_mode != TNEF_MODE_OFF && !g_str_equal(incoming, outgoing);

    if (owned ? g_str_equal(current, expanded != NULL ? expanded : "")
              : current[0] != '\0' || table == NULL || !useful)
        return;
    postfix_edits_set(plan->clients, NULL, reference + 1, table != NULL ? table : "");
    if (!owned)
        postfix_edits_set(plan->clients, ingress->caller->name, "smtpd_milter_maps", reference);
}

static bool socket_is_outside_chroot(const Survey *survey)
{
    const Ingress *ingress;

    for (guint i = 0; (ingress = survey_ingress(survey, i)) != NULL; i++) {
        g_autofree char *entry = milter_list_our_entry(survey, ingress);

        if (ingress->needs_us &&
            !milter_entry_reaches_us(&survey->us, entry, ingress->caller->chrooted))
            return true;
    }
    return false;
}

char *plan_chroot_socket(const Survey *survey)
{
    return g_strdup_printf("unix:%s/mailscribe/milter.sock", survey->us.queue);
}

Plan *plan_new(const Survey *survey)
{
    Plan *plan = g_new(Plan, 1);
    const Ingress *ingress;
    bool main_changed = false;
    guint public_ports = 0;

    *plan = (Plan){postfix_edits_new(), postfix_edits_new(), NULL};
    if (socket_is_outside_chroot(survey)) {
        plan->new_socket = plan_chroot_socket(survey);
        return plan;
    }
    plan_lists(plan, survey, "smtpd_milters", &main_changed);
    plan_lists(plan, survey, "non_smtpd_milters", &main_changed);
    for (guint i = 0; (ingress = survey_ingress(survey, i)) != NULL; i++) {
        if (!ingress->needs_us)
            continue;
        enable_milters(plan, survey, ingress);
        if (ingress->direction == DIRECTION_INCOMING)
            plan_clients(plan, survey, ingress, ++public_ports);
    }
    return plan;
}

void plan_free(Plan *plan)
{
    g_ptr_array_unref(plan->lists);
    g_ptr_array_unref(plan->clients);
    g_free(plan->new_socket);
    g_free(plan);
}
