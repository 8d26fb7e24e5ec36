/* mailscribe-ctl erase: removes the records that a search names, and leaves a signed notice. */
#include <stdio.h>
#include <sysexits.h>

#include "ctl/commands.h"
#include "ctl/removal.h"
#include "mailbox/filter.h"

#define USAGE "erase RULE FILTER... --reason=TEXT"

enum {
    OPERAND = 1,
    OPTION_REASON = 'r',
    OPTION_OVERRIDE = 'o'
};

typedef struct {
    GArray *filters;
    const char *rule;
    const char *reason;
    bool overrides_retention;
    bool dry_run;
    bool help;
} Request;

static const char help[] =
    "Usage: mailscribe-ctl " USAGE "\n"
    "Remove the records that 'mailscribe search' finds with the same filters,\n"
    "but for those under legal hold or within the rule's retain.\n\n"
    "      --reason=TEXT       why; it is kept for good, so name a case and not a person\n"
    "      --override-retention  also remove records that are within retain\n"
    "  -n, --dry-run           only list the records, with sender, subject and parties\n"
    "  -h, --help              print this help\n"
    "\nFILTER is any of these. A record must pass each kind that is given.\n" FILTER_HELP;

/* The workers make their own queries; this one only checks the value. */
static int add_filter(Request *request, int option)
{
    const Filter filter = {(MailscribeFilter)(option - FILTER_FIRST_OPTION), optarg};
    g_autoptr(MailscribeQuery) query = mailscribe_query_new();
    g_autoptr(GError) error = NULL;

    g_array_append_val(request->filters, filter);
    return filter_add(query, option, optarg, &error) ? EX_OK
                                                     : ctl_fail(EX_USAGE, "%s", error->message);
}

/* `argument` is the word that getopt_long has just passed. */
static int take_option(Request *request, int option, const char *argument)
{
    if (filter_is_option(option))
        return add_filter(request, option);
    if (option == OPERAND && request->rule == NULL)
        request->rule = optarg;
    else if (option == OPTION_REASON)
        request->reason = g_strstrip(optarg);
    else if (option == OPTION_OVERRIDE)
        request->overrides_retention = true;
    else if (option == 'n')
        request->dry_run = true;
    else if (option == 'h')
        request->help = true;
    else if (option == ':')
        return ctl_fail(EX_USAGE, "erase: %s needs a value", argument);
    else
        return ctl_fail(EX_USAGE, "erase: unexpected argument \"%s\"; try --help", argument);
    return EX_OK;
}

/* With getopt_long, so that the filters are exactly those of mailscribe search. */
static int parse_arguments(Request *request, int argc, char **argv)
{
    static const struct option options[] = {
        FILTER_OPTIONS,
        {"reason", required_argument, NULL, OPTION_REASON},
        {"override-retention", no_argument, NULL, OPTION_OVERRIDE},
        {"dry-run", no_argument, NULL, 'n'},
        {"help", no_argument, NULL, 'h'},
        {0}};
    int status = EX_OK;

    for (int option;
         status == EX_OK && (option = getopt_long(argc, argv, "-:nh", options, NULL)) != -1;)
        status = take_option(request, option, argv[optind - 1]);
    if (status != EX_OK || request->help)
        return status;
    if (request->rule == NULL || optind < argc)
        return ctl_fail(EX_USAGE, "usage: " USAGE);
    if (request->filters->len == 0)
        return ctl_fail(EX_USAGE, "erase needs a filter, such as --person or --message-id");
    if (!request->dry_run && *request->reason == '\0')
        return ctl_fail(EX_USAGE, "erase needs a --reason for its notice, or --dry-run");
    if (!g_utf8_validate(request->reason, -1, NULL))
        return ctl_fail(EX_USAGE, "the reason is not in UTF-8");
    return EX_OK;
}

int ctl_erase(Config *config, int argc, char **argv)
{
    g_autoptr(GArray) filters = g_array_new(FALSE, FALSE, sizeof(Filter));
    Request request = {.filters = filters, .reason = ""};
    int status = parse_arguments(&request, argc, argv);

    if (status == EX_OK && request.help)
        fputs(help, stdout);
    if (status != EX_OK || request.help)
        return status;
    g_autofree char *reason = g_strconcat(
        request.reason, request.overrides_retention ? " (retention overridden)" : "", NULL);
    const Removal removal = {.rule = removal_find_rule(config, request.rule, &status),
                             .filters = (const Filter *)filters->data,
                             .filter_count = filters->len,
                             .overrides_retention = request.overrides_retention,
                             .reason = reason,
                             .dry_run = request.dry_run};

    return removal.rule != NULL ? removal_run(config, &removal) : status;
}
