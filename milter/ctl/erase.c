/* mailscribe-ctl erase: removes the records that a search names, and leaves a signed notice. */
#include "ctl/commands.h"
#include "ctl/removal.h"
#include "search/filter.h"

int ctl_erase(Config *config, int argc, char **argv)
{
    g_autoptr(GArray) filters = g_array_new(FALSE, FALSE, sizeof(Filter));
    g_autofree char *reason = g_strdup("");
    gboolean overrides_retention = FALSE;
    gboolean dry_run = FALSE;
    const GOptionEntry options[] = {
        {"reason", 0, 0, G_OPTION_ARG_STRING, &reason,
         "Why; it is kept for good, so name a case and not a person", "TEXT"},
        {"override-retention", 0, 0, G_OPTION_ARG_NONE, &overrides_retention,
         "Also remove records that are within retain", NULL},
        {"dry-run", 'n', 0, G_OPTION_ARG_NONE, &dry_run,
         "Only list the records, with sender, subject and parties", NULL},
        {0}};
    const Usage usage = {
        .operands = "RULE",
        .summary = "Remove the records that 'mailscribe search' finds with the same filters,\n"
                   "but for those under legal hold or within the rule's retain.\n" FILTER_SUMMARY,
        .tables = {{filter_options, filters}, {options, NULL}}};
    g_autoptr(GError) error = NULL;
    int status = EX_OK;

    argc = options_parse(&usage, argc, argv);
    g_strstrip(reason);
    /* The workers make their own queries; this one only checks the values. */
    g_autoptr(MailscribeQuery) query = filter_query(filters, &error);

    if (query == NULL)
        options_fail("%s", error->message);
    if (argc > 2)
        options_fail("erase: unexpected argument \"%s\"", argv[2]);
    if (argc < 2)
        options_fail("usage: erase RULE FILTER... --reason=TEXT");
    if (filters->len == 0)
        options_fail("erase needs a filter, such as --person or --message-id");
    if (!dry_run && *reason == '\0')
        options_fail("erase needs a --reason for its notice, or --dry-run");
    if (!g_utf8_validate(reason, -1, NULL))
        options_fail("the reason is not in UTF-8");

    g_autofree char *noted_reason =
        g_strconcat(reason, overrides_retention ? " (retention overridden)" : "", NULL);
    const Removal removal = {.rule = removal_find_rule(config, argv[1], &status),
                             .filters = (const Filter *)filters->data,
                             .filter_count = filters->len,
                             .overrides_retention = overrides_retention,
                             .reason = noted_reason,
                             .dry_run = dry_run};

    return removal.rule != NULL ? removal_run(config, &removal) : status;
}
