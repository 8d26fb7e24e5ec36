/* mailscribe-ctl prune: lists the records that are past a rule's `retain`, or removes them. */
#include <sysexits.h>

#include "ctl/commands.h"
#include "ctl/removal.h"
#include "util/period.h"
#include "util/utc.h"

/* The latest time of receipt whose retention has ended, or else 1. Months differ, so it is sought.
 */
static int64_t latest_expired(const Retention *retention, int64_t now)
{
    int64_t expired = 1;

    for (int64_t retained = now; retained - expired > 1;) {
        const int64_t middle = expired + (retained - expired) / 2;

        if (retention_end(retention, middle) <= now)
            expired = middle;
        else
            retained = middle;
    }
    return expired;
}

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
    if (!retention_is_set(&rule->destination.retention))
        return ctl_fail(EX_CONFIG, "[journal %s] has no \"retain\", so its records never expire",
                        rule->name);
    g_autofree char *until =
        period_format_time(latest_expired(&rule->destination.retention, utc_now()));
    g_autofree char *reason =
        g_strdup_printf("rule %s retains nothing up to %s", rule->name, until);
    const Removal removal = {.rule = rule,
                             .filters = &(Filter){MAILSCRIBE_FILTER_UNTIL, until},
                             .filter_count = 1,
                             .is_expiry = true,
                             .reason = reason,
                             .dry_run = !delete};

    return removal_run(config, &removal);
}
