/* mailscribe verify: checks an archive against its signatures and manifests. */
#include <string.h>
#include <unistd.h>

#include "evidence/audit.h"
#include "input.h"
#include "mailbox/mailbox.h"
#include "util/period.h"
#include "verify-report.h"

enum {
    /* How long an erasure in progress gets, to remove what its notice names. */
    ERASURE_GRACE_MICROSECONDS = G_USEC_PER_SEC / 2
};

typedef struct {
    GStrv keys; /* these three are files */
    GStrv previous;
    GStrv accepted;
    gboolean as_json;
    char **paths; /* part of argv */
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

static void request_clear(Request *request)
{
    g_strfreev(request->keys);
    g_strfreev(request->previous);
    g_strfreev(request->accepted);
}

G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(Request, request_clear)

static gboolean set_date(const char *option, const char *value, void *context,
                         G_GNUC_UNUSED GError **error)
{
    MailscribeAuditOptions *limits = &((Request *)context)->limits;
    Period period;

    if (!period_parse(value, &period) || period.first <= 0)
        options_fail("%s takes a date like " PERIOD_EXAMPLES ", not '%s'", option, value);
    if (strcmp(option, "--since") == 0)
        limits->since = period.first;
    else if (strcmp(option, "--until") == 0)
        limits->until = period.last;
    else if (strcmp(option, "--accept-before") == 0)
        limits->unsigned_before = period.first;
    else
        limits->expired_before = period.first;
    return TRUE;
}

static gboolean set_retain(const char *option, const char *value, void *context, GError **error)
{
    Request *request = context;

    if (retention_parse(value, &request->retention, error))
        return TRUE;
    g_prefix_error(error, "%s: ", option);
    return FALSE;
}

static gboolean set_retain_from(const char *option, const char *value, void *context,
                                G_GNUC_UNUSED GError **error)
{
    static const char *const starts[] = {
        [RETAIN_FROM_RECEIPT] = "receipt", [RETAIN_FROM_YEAR_END] = "year_end", NULL};
    Request *request = context;

    request->retention.from = (RetainFrom)options_choose(option, value, starts);
    return TRUE;
}

static void parse_request(Request *request, int argc, char **argv)
{
    const GOptionEntry options[] = {
        {"keys", 0, 0, G_OPTION_ARG_FILENAME_ARRAY, &request->keys,
         "The trusted keys, as 'mailscribe-ctl key' prints them", "FILE"},
        {"json", 0, 0, G_OPTION_ARG_NONE, &request->as_json, "Print one JSON object, for scripts",
         NULL},
        {"previous", 0, 0, G_OPTION_ARG_FILENAME_ARRAY, &request->previous,
         "All that this --json report saw must be here, or have a notice", "REPORT"},
        {"accept", 0, 0, G_OPTION_ARG_FILENAME_ARRAY, &request->accepted,
         "Count that report's findings as known", "REPORT"},
        {"retain", 0, 0, G_OPTION_ARG_CALLBACK, set_retain,
         "Records may have expired after, say, 7y, and no sooner", "PERIOD"},
        {"retain-from", 0, 0, G_OPTION_ARG_CALLBACK, set_retain_from,
         "Count that from receipt, or from year_end", "WHEN"},
        {"accept-before", 0, 0, G_OPTION_ARG_CALLBACK, set_date,
         "Accept older records that are unsigned or unlisted", "DATE"},
        {"expired-before", 0, 0, G_OPTION_ARG_CALLBACK, set_date,
         "Older records, and no others, may have expired", "DATE"},
        {"since", 0, 0, G_OPTION_ARG_CALLBACK, set_date, "The archive need not hold older records",
         "DATE"},
        {"until", 0, 0, G_OPTION_ARG_CALLBACK, set_date, "Nor later records or manifests", "DATE"},
        {0}};
    const Usage usage = {
        .operands = "--keys=FILE ARCHIVE...",
        .summary =
            "Check the records in Maildirs, mbox files and folders against their signatures\n"
            "and manifests. Name each finding, and exit with 65 if there is one.",
        .tables = {{options, request},
                   {cli_jobs_option, &request->parallel.jobs},
                   {cli_quiet_option, NULL}}};

    argc = options_parse(&usage, argc, argv);
    if (request->keys == NULL)
        options_fail("verify needs --keys, with what 'mailscribe-ctl key' prints");
    if (request->keys[1] != NULL)
        options_fail("--keys is given twice; put all keys into one file");
    if (request->previous != NULL && request->previous[1] != NULL)
        options_fail("--previous is given twice; give the latest good report");
    if (argc < 2)
        options_fail("verify needs an archive: a Maildir, an mbox or a folder");
    if (request->limits.until != 0 && request->limits.since > request->limits.until)
        options_fail("--since is later than --until");
    for (int i = 1; i < argc; i++) {
        if (strcmp(argv[i], "-") == 0)
            argv[i] = (char *)"/dev/stdin";
    }
    request->paths = argv + 1;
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

static bool visit(const MailboxMessage *message, void *context)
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
    terminal_end_progress();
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
                     ? verify_report_read_previous(request->previous[0], verification->audit)
                     : EX_OK;

    for (char **path = request->accepted; status == EX_OK && path != NULL && *path != NULL; path++)
        status = verify_report_accept(&verification->report, *path);
    return status;
}

static int verify(const Request *request, Verification *verification)
{
    MailscribeAudit *audit = verification->audit;
    const int64_t now = audit->options.now;
    const MailboxReader reader = {
        .visit = visit, .context = verification, .parallel = request->parallel, .wants_late = true};
    const int status = read_reports(request, verification);
    g_autoptr(GError) error = NULL;

    if (status != EX_OK)
        return status;
    audit->options = request->limits;
    audit->options.now = request->limits.until != 0 ? MIN(now, request->limits.until) : now;
    audit->retention = request->retention;
    if (!mailbox_read((const char *const *)request->paths, &reader, &error))
        return terminal_fail(EX_NOINPUT, "%s", error->message);
    terminal_end_progress();
    verify_report_finish(&verification->report,
                         mailscribe_audit_finish(audit, take_verdict, verification));
    return terminal_flush(verification->report.findings > 0 ? EX_DATAERR : EX_OK);
}

int cli_verify(int argc, char **argv)
{
    g_auto(Request) request = {.parallel.progress = terminal_progress};
    g_auto(Input) keys = {0};
    g_autoptr(GError) error = NULL;

    parse_request(&request, argc, argv);
    int status = input_read(&keys, request.keys[0]);

    if (status != EX_OK)
        return status;
    g_autoptr(MailscribeAudit) audit = mailscribe_audit_new(keys.file, &error);

    /* Not EX_DATAERR, which says that the archive has a finding. */
    if (audit == NULL)
        return terminal_fail(EX_CONFIG, "%s: %s", keys.name, error->message);
    Verification verification = {.audit = audit, .report = verify_report_new(request.as_json)};

    g_mutex_init(&verification.lock);
    status = verify(&request, &verification);
    g_mutex_clear(&verification.lock);
    verify_report_clear(&verification.report);
    return status;
}
