/* See milter-list.h. */
#include "setup/milter-list.h"

#include "util/text.h"

#include <string.h>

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

char *milter_list_our_option(const Survey *survey, const Entrance *entrance, const char *name)
{
    g_auto(GStrv) words = milter_entry_words(entrance->ours != NULL ? entrance->ours : "");
    g_autofree char *parameter = g_strconcat("milter_", name, NULL);
    const char *value = postconf_get(survey->postconf, entrance->caller, parameter);

    for (guint i = 0; words[i] != NULL; i++)
        if (g_str_equal(words[i], name) && words[i + 1] != NULL)
            value = words[i + 1];
    return g_strdup(value);
}

char *milter_list_our_entry(const Survey *survey, const Entrance *entrance)
{
    g_auto(GStrv) words = milter_entry_words(entrance->ours != NULL ? entrance->ours : "");
    g_autofree char *action = milter_list_our_option(survey, entrance, "default_action");
    g_autofree char *protocol = milter_list_our_option(survey, entrance, "protocol");
    const char *best_action = survey->has_shutdown ? "shutdown" : "tempfail";
    bool override_action = !text_equal(action, best_action) && !text_equal(action, "shutdown");
    bool override_protocol = !g_str_has_prefix(protocol, "6");
    bool reaches = entrance->ours != NULL &&
                   milter_entry_reaches_us(&survey->us, entrance->ours, entrance->caller->chrooted);
    g_autofree char *socket = reaches ? g_strdup(words[0]) : milter_entry_for_us(&survey->us);
    g_autoptr(GString) options = g_string_new(NULL);

    if (reaches && !override_action && !override_protocol)
        return g_strdup(entrance->ours);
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

char *milter_list_wanted(const Survey *survey, const Entrance *entrance, Direction direction)
{
    g_autofree char *ours = milter_list_our_entry(survey, entrance);

    if (entrance->milters_disabled)
        return g_steal_pointer(&ours);

    GString *list = g_string_new(NULL);

    append_others(list, entrance->others, direction, true);
    if (entrance->needs_us)
        append(list, ours);
    append_others(list, entrance->others, direction, false);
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

char *milter_list_with_variables(const Survey *survey, const Entrance *entrance, const char *list)
{
    g_autofree char *written =
        g_strjoin(" ", postconf_get(survey->as_written, entrance->caller, entrance->parameter),
                  postconf_get(survey->as_written, NULL, "smtpd_milters"), NULL);
    g_auto(GStrv) entries = postconf_split(list);
    GString *unexpanded = g_string_new(NULL);

    for (char **entry = entries; *entry != NULL; entry++) {
        g_autofree char *word = entry_as_variable(survey, written, *entry);

        append(unexpanded, word);
    }
    return g_string_free(unexpanded, FALSE);
}
