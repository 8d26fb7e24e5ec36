/* mailscribe verify: checks an archive against its signatures and manifests. */
#include <string.h>
#include <unistd.h>

#include "evidence/audit.h"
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
    OPTION_EXPIRED_BEFORE,
    OPTION_RETAIN,
    OPTION_RETAIN_FROM,
    OPTION_PREVIOUS,
    OPTION_ACCEPT
};

enum {
    /* How long an erasure in progress gets, to remove what its notice names. */
    ERASURE_GRACE_MICROSECONDS = G_USEC_PER_SEC / 2
};

typedef struct {
    const char *keys;
    bool as_json;
    GPtrArray *paths; /* borrowed strings */
    const char *previous;
    GPtrArray *accepted; /* likewise */
    Retention retention;
    ParallelOptions parallel;
    MailscribeAuditOptions limits;
} Request;

typedef struct {
    MailscribeAudit *audit;
    GMutex lock; /* for `report` */
    VerifyReport report;
    bool waited_for_erasure;
} Verification;

static Period parse_date(const char *option, const char *value)
{
    Period period;

    if (!period_parse(value, &period) || period.first <= 0)
        cli_usage_error(&verify_command, "%s takes a date like " PERIOD_EXAMPLES ", not '%s'",
                        option, value);
    return period;
}

static void parse_retention(Request *request, const char *value)
{
    g_autoptr(GError) error = NULL;

    if (!retention_parse(value, &request->retention, &error))
        cli_usage_error(&verify_command, "--retain: %s", error->message);
}

static RetainFrom parse_retain_from(const char *value)
{
    if (strcmp(value, "year_end") == 0)
        return RETAIN_FROM_YEAR_END;
    if (strcmp(value, "receipt") != 0)
        cli_usage_error(&verify_command, "--retain-from takes receipt or year_end, not '%s'",
                        value);
    return RETAIN_FROM_RECEIPT;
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
    else if (option == OPTION_RETAIN)
        parse_retention(request, optarg);
    else if (option == OPTION_RETAIN_FROM)
        request->retention.from = parse_retain_from(optarg);
    else if (option == OPTION_PREVIOUS && request->previous != NULL)
        cli_usage_error(&verify_command, "--previous is given twice; give the latest good report");
    else if (option == OPTION_PREVIOUS)
        request->previous = optarg;
    else if (option == OPTION_ACCEPT)
        g_ptr_array_add(request->accepted, optarg);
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
        {"retain", required_argument, NULL, OPTION_RETAIN},
        {"retain-from", required_argument, NULL, OPTION_RETAIN_FROM},
        {"previous", required_argument, NULL, OPTION_PREVIOUS},
        {"accept", required_argument, NULL, OPTION_ACCEPT},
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

/* Of an mbox's readings, the one that was signed, or else the likeliest. Borrowed. */
static GBytes *signed_reading(const MailscribeAudit *audit, GBytes *const *readings)
{
    for (size_t i = 0; readings[1] != NULL && readings[i] != NULL; i++) {
        int64_t time = 0;
        g_autofree char *line = mailscribe_audit_entry(audit, readings[i], &time, NULL);

        if (line != NULL)
            return readings[i];
    }
    return readings[0];
}

static bool visit(const ArchiveMessage *message, void *context)
{
    Verification *verification = context;

    if (message->error == NULL) {
        const AuditFile file = {message->location, message->modified, message->is_late};

        audit_add(verification->audit, signed_reading(verification->audit, message->readings),
                  &file);
        return true;
    }
    const MailscribeVerdict verdict = {.name = "unreadable",
                                       .is_finding = true,
                                       .location = message->location,
                                       .detail = message->error->message};

    g_mutex_lock(&verification->lock);
    cli_end_progress();
    verify_report_add(&verification->report, &verdict);
    g_mutex_unlock(&verification->lock);
    return true;
}

/* A record may be read just before its erasure, and the notice just after. */
static bool was_erased_meanwhile(Verification *verification, const char *location)
{
    if (!verification->waited_for_erasure)
        g_usleep(ERASURE_GRACE_MICROSECONDS);
    verification->waited_for_erasure = true;
    /* Only a Maildir is erased from; the location of a message in an mbox is no path. */
    return strstr(location, ", message ") == NULL && access(location, F_OK) != 0;
}

static void take_verdict(const MailscribeVerdict *verdict, void *context)
{
    Verification *verification = context;
    MailscribeVerdict taken = *verdict;

    if (strcmp(verdict->name, "reappeared") == 0 &&
        was_erased_meanwhile(verification, verdict->location))
        taken = (MailscribeVerdict){.name = "erased",
                                    .message_id = verdict->message_id,
                                    .time = verdict->time,
                                    .detail = "during this audit"};
    verify_report_add(&verification->report, &taken);
}

static int read_reports(const Request *request, Verification *verification)
{
    int status = request->previous != NULL
                     ? verify_report_read_previous(request->previous, verification->audit)
                     : EX_OK;

    for (guint i = 0; status == EX_OK && i < request->accepted->len; i++)
        status = verify_report_accept(&verification->report, request->accepted->pdata[i]);
    return status;
}

static int verify(const Request *request, Verification *verification)
{
    MailscribeAudit *audit = verification->audit;
    const int64_t now = audit->options.now;
    const int status = read_reports(request, verification);
    g_autoptr(GError) error = NULL;

    if (status != EX_OK)
        return status;
    audit->options = request->limits;
    audit->options.now = request->limits.until != 0 ? MIN(now, request->limits.until) : now;
    audit->retention = request->retention;
    if (!archive_read_live((const char *const *)request->paths->pdata, &request->parallel, visit,
                           verification, &error))
        return cli_fail(EX_NOINPUT, "%s", error->message);
    cli_end_progress();
    verify_report_finish(&verification->report,
                         mailscribe_audit_finish(audit, take_verdict, verification));
    return cli_flush(verification->report.findings > 0 ? EX_DATAERR : EX_OK);
}

static int run(int argc, char **argv)
{
    g_autoptr(GPtrArray) paths = g_ptr_array_new();
    g_autoptr(GPtrArray) accepted = g_ptr_array_new();
    Request request = {.paths = paths, .accepted = accepted, .parallel.progress = cli_progress};
    g_auto(Input) keys = {0};
    g_autoptr(GError) error = NULL;

    parse_arguments(&request, argc, argv);
    int status = input_read(&keys, request.keys);

    if (status != EX_OK)
        return status;
    g_autoptr(MailscribeAudit) audit = mailscribe_audit_new(keys.file, &error);

    /* Not EX_DATAERR, which says that the archive has a finding. */
    if (audit == NULL)
        return cli_fail(EX_CONFIG, "%s: %s", keys.name, error->message);
    Verification verification = {.audit = audit, .report = verify_report_new(request.as_json)};

    g_mutex_init(&verification.lock);
    status = verify(&request, &verification);
    g_mutex_clear(&verification.lock);
    verify_report_clear(&verification.report);
    return status;
}

const Command verify_command = {
    .name = "verify",
    .summary = "check that an archive is whole and unaltered",
    .help = "Usage: mailscribe verify --keys=FILE [OPTION]... ARCHIVE...\n"
            "Check the records in Maildirs, mbox files and folders against their signatures\n"
            "and manifests. Name each finding, and exit with 65 if there is one.\n\n"
            "      --keys=FILE         the trusted keys, as 'mailscribe-ctl key' prints them\n"
            "      --json              print one JSON object, for scripts\n"
            "      --previous=REPORT   all that this earlier --json report saw must be here,\n"
            "                          or have been removed with a notice\n"
            "      --accept=REPORT     count that report's findings as known\n"
            "      --retain=PERIOD     records may have expired after, say, 7y, and no sooner\n"
            "      --retain-from=WHEN  count that from receipt, or from year_end\n"
            "      --accept-before=DATE\n"
            "                          accept older records that are unsigned or unlisted\n"
            "      --expired-before=DATE\n"
            "                          older records, and no others, may have expired\n"
            "      --since=DATE        the archive need not hold older records\n"
            "      --until=DATE        nor later records or manifests\n" JOBS_HELP COMMON_HELP,
    .run = run,
};
