/* mailscribe verify: checks an archive against its signatures and manifests. */
#include <string.h>

#include "input.h"
#include "mailbox/archive.h"
#include "util/period.h"
#include "verify-report.h"

enum {
    OPTION_KEYS = OPTION_FIRST_LONG,
    OPTION_JSON,
    OPTION_SINCE,
    OPTION_UNTIL,
    OPTION_ACCEPT_BEFORE,
    OPTION_EXPIRED_BEFORE
};

typedef struct {
    const char *keys;
    bool as_json;
    GPtrArray *paths; /* borrowed strings */
    ParallelOptions parallel;
    MailscribeAuditOptions limits;
} Request;

typedef struct {
    MailscribeAudit *audit;
    GMutex lock; /* for `report` */
    VerifyReport report;
    bool report_begun;
} Verification;

static Period parse_date(const char *option, const char *value)
{
    Period period;

    if (!period_parse(value, &period) || period.first <= 0)
        cli_usage_error(&verify_command, "%s takes a date like " PERIOD_EXAMPLES ", not '%s'",
                        option, value);
    return period;
}

static void take_option(Request *request, int option)
{
    if (option == OPTION_OPERAND)
        g_ptr_array_add(request->paths, strcmp(optarg, "-") == 0 ? (char *)"/dev/stdin" : optarg);
    else if (option == OPTION_KEYS && request->keys != NULL)
        cli_usage_error(&verify_command, "--keys is given twice; put all keys into one file");
    else if (option == OPTION_KEYS)
        request->keys = optarg;
    else if (option == OPTION_JSON)
        request->as_json = true;
    else if (option == OPTION_SINCE)
        request->limits.since = parse_date("--since", optarg).first;
    else if (option == OPTION_UNTIL)
        request->limits.until = parse_date("--until", optarg).last;
    else if (option == OPTION_ACCEPT_BEFORE)
        request->limits.unsigned_before = parse_date("--accept-before", optarg).first;
    else if (option == OPTION_EXPIRED_BEFORE)
        request->limits.expired_before = parse_date("--expired-before", optarg).first;
    else
        request->parallel.jobs = cli_parse_jobs(&verify_command, optarg);
}

static void parse_arguments(Request *request, int argc, char **argv)
{
    static const struct option options[] = {
        {"keys", required_argument, NULL, OPTION_KEYS},
        {"json", no_argument, NULL, OPTION_JSON},
        {"since", required_argument, NULL, OPTION_SINCE},
        {"until", required_argument, NULL, OPTION_UNTIL},
        {"accept-before", required_argument, NULL, OPTION_ACCEPT_BEFORE},
        {"expired-before", required_argument, NULL, OPTION_EXPIRED_BEFORE},
        JOBS_OPTION,
        COMMON_OPTIONS};
    int option;

    while ((option = cli_next_option(&verify_command, argc, argv, "j:", options)) != OPTION_END)
        take_option(request, option);
    if (request->keys == NULL)
        cli_usage_error(&verify_command,
                        "verify needs --keys, with what 'mailscribe-ctl key' prints");
    if (request->paths->len == 0)
        cli_usage_error(&verify_command, "verify needs an archive: a Maildir, an mbox or a folder");
    if (request->limits.until != 0 && request->limits.since > request->limits.until)
        cli_usage_error(&verify_command, "--since is later than --until");
    g_ptr_array_add(request->paths, NULL);
}

/* Not before the archive is known to exist, so that a failure leaves no half of a JSON text. */
static VerifyReport *report_of(Verification *verification)
{
    if (!verification->report_begun)
        verification->report = verify_report_begin(verification->report.as_json);
    verification->report_begun = true;
    return &verification->report;
}

/* Of an mbox's readings, the one that was signed, or else the likeliest. Borrowed. */
static GBytes *signed_reading(const MailscribeAudit *audit, GBytes *const *readings)
{
    for (size_t i = 0; readings[1] != NULL && readings[i] != NULL; i++) {
        int64_t time = 0;
        g_autofree char *entry = mailscribe_audit_entry(audit, readings[i], &time, NULL);

        if (entry != NULL)
            return readings[i];
    }
    return readings[0];
}

static bool visit(const ArchiveMessage *message, void *context)
{
    Verification *verification = context;

    if (message->error == NULL) {
        mailscribe_audit_add(verification->audit,
                             signed_reading(verification->audit, message->readings),
                             message->location);
        return true;
    }
    const MailscribeVerdict verdict = {.name = "unreadable",
                                       .is_finding = true,
                                       .location = message->location,
                                       .detail = message->error->message};

    g_mutex_lock(&verification->lock);
    cli_end_progress();
    verify_report_add(&verdict, report_of(verification));
    g_mutex_unlock(&verification->lock);
    return true;
}

static int verify(const Request *request, MailscribeAudit *audit)
{
    Verification verification = {.audit = audit, .report.as_json = request->as_json};
    MailscribeAuditOptions *options = mailscribe_audit_options(audit);
    const int64_t now = options->now;
    g_autoptr(GError) error = NULL;

    *options = request->limits;
    options->now = options->until != 0 ? MIN(now, options->until) : now;
    g_mutex_init(&verification.lock);
    const bool found = archive_read((const char *const *)request->paths->pdata, &request->parallel,
                                    visit, &verification, &error);

    g_mutex_clear(&verification.lock);
    if (!found)
        return cli_fail(EX_NOINPUT, "%s", error->message);
    cli_end_progress();
    VerifyReport *report = report_of(&verification);

    verify_report_finish(report, mailscribe_audit_finish(audit, verify_report_add, report));
    return cli_flush(report->findings > 0 ? EX_DATAERR : EX_OK);
}

static int run(int argc, char **argv)
{
    g_autoptr(GPtrArray) paths = g_ptr_array_new();
    Request request = {.paths = paths, .parallel.progress = cli_progress};
    g_auto(Input) keys = {0};
    g_autoptr(GError) error = NULL;

    parse_arguments(&request, argc, argv);
    const int status = input_read(&keys, request.keys);

    if (status != EX_OK)
        return status;
    g_autoptr(MailscribeAudit) audit = mailscribe_audit_new(keys.file, &error);

    /* Not EX_DATAERR, which says that the archive has a finding. */
    if (audit == NULL)
        return cli_fail(EX_CONFIG, "%s: %s", keys.name, error->message);
    return verify(&request, audit);
}

const Command verify_command = {
    .name = "verify",
    .summary = "check that an archive is whole and unaltered",
    .help = "Usage: mailscribe verify --keys=FILE [OPTION]... ARCHIVE...\n"
            "Check the records in Maildirs, mbox files and folders against their signatures\n"
            "and manifests. Name each finding, and exit with 65 if there is one.\n\n"
            "      --keys=FILE         the trusted keys, as 'mailscribe-ctl key' prints them\n"
            "      --json              print one JSON object, for scripts\n"
            "      --accept-before=DATE\n"
            "                          accept older records that are unsigned or unlisted\n"
            "      --expired-before=DATE\n"
            "                          older records, and no others, may have expired\n"
            "      --since=DATE        the archive need not hold older records\n"
            "      --until=DATE        nor later records or manifests\n" JOBS_HELP COMMON_HELP,
    .run = run,
};
