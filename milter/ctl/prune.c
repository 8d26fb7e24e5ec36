/* mailscribe-ctl prune: lists the records that are past a rule's `retain`, or removes them. */
#include <sysexits.h>

#include "ctl/commands.h"
#include "ctl/removal.h"
#include "util/period.h"
#include "util/utc.h"

int ctl_prune(Config *config, int argc, char **argv)
{
    gboolean delete = FALSE;
    const GOptionEntry options[] = {{"delete", 0, 0, G_OPTION_ARG_NONE, &delete,
                                     "Remove the records, and leave a signed notice", NULL},
                                    {0}};
    int status = EX_OK;

    if (!ctl_parse_options(options, "RULE", &argc, &argv))
        return EX_USAGE;
    if (argc != 2)
        return ctl_fail(EX_USAGE, "usage: prune [--delete] RULE");
    const ConfigRule *rule = removal_find_rule(config, argv[1], &status);

    if (rule == NULL)
        return status;
    if (rule->destination.retain == 0)
        return ctl_fail(EX_CONFIG, "[journal %s] has no \"retain\", so its records never expire",
                        rule->name);
    const int64_t now = utc_now();
    g_autofree char *until = period_format_time(MAX(now - rule->destination.retain - 1, 1));
    g_autofree char *reason =
        g_strdup_printf("rule %s retains nothing up to %s", rule->name, until);
    g_autoptr(MailscribeQuery) query = mailscribe_query_new();
    g_autoptr(GError) error = NULL;

    if (!mailscribe_query_add(query, MAILSCRIBE_FILTER_UNTIL, until, &error))
        return ctl_fail(EX_SOFTWARE, "%s", error->message);
    return removal_run(
        config, &(Removal){rule, query, .is_expiry = true, .reason = reason, .dry_run = !delete});
}
