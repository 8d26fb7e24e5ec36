/*
 * mailscribe verify: checks an archive against its signatures and manifests. It prints each finding
 * as it comes, and then a summary, as text or JSON. A later audit reads the JSON back, and its
 * names are a promise to scripts.
 */
#include <inttypes.h>
#include <jansson.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "evidence/audit.h"
#include "evidence/canonical.h"
#include "input.h"
#include "mailbox/mailbox.h"
#include "util/utc.h"

/* The lists that follow the findings in JSON. */
typedef enum {
    SECTION_KNOWN,
    SECTION_ERASURES,
    SECTION_RESTORES,
    SECTION_UNLISTED,
    SECTION_COUNT
} ReportSection;

typedef struct {
    bool as_json;
    bool has_lines;
    uint64_t findings;
    json_t *counts;   /* of the verdicts, by name */
    json_t *accepted; /* how many findings of each identity are still to be taken as known */
    GString *sections[SECTION_COUNT];
} VerifyReport;

enum {
    /* How long an erasure in progress gets, to remove what its notice names. */
    ERASURE_GRACE_MICROSECONDS = G_USEC_PER_SEC / 2
};

typedef struct {
    GStrv keys; /* these three are files */
    GStrv previous;
    GStrv accepted;
    char *digest; /* of an export */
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

#define JSON_START "{\"findings\":["

static const char *const section_names[] = {[SECTION_KNOWN] = "known",
                                            [SECTION_ERASURES] = "erasures",
                                            [SECTION_RESTORES] = "restores",
                                            [SECTION_UNLISTED] = "unlisted"};

static json_int_t count_of(const json_t *counts, const char *name)
{
    return json_integer_value(json_object_get(counts, name));
}

static void add_to_count(json_t *counts, const char *name, json_int_t amount)
{
    json_object_set_new(counts, name, json_integer(count_of(counts, name) + amount));
}

/* Borrowed, or `otherwise`. */
static const char *text_of(const json_t *object, const char *name, const char *otherwise)
{
    const char *text = json_string_value(json_object_get(object, name));

    return text != NULL ? text : otherwise;
}

static VerifyReport verify_report_new(bool as_json)
{
    VerifyReport report = {
        .as_json = as_json, .counts = json_pack("{s:i}", "intact", 0), .accepted = json_object()};

    for (size_t i = 0; i < SECTION_COUNT; i++)
        report.sections[i] = g_string_new(NULL);
    return report;
}

static void verify_report_clear(VerifyReport *report)
{
    json_decref(report->counts);
    json_decref(report->accepted);
    for (size_t i = 0; i < SECTION_COUNT; i++)
        g_string_free(report->sections[i], TRUE);
}

/* Not EX_DATAERR, which says that the archive has a finding. The caller owns `*report`. */
static int load_report(const char *path, json_t **report)
{
    g_auto(Input) input = {0};
    const int status = input_read(&input, path);

    if (status != EX_OK)
        return status == EX_DATAERR ? EX_CONFIG : status;
    g_autoptr(GError) error = NULL;

    *report = audit_report_parse(input.bytes, &error);
    return *report != NULL ? EX_OK : terminal_fail(EX_CONFIG, "%s: %s", input.name, error->message);
}

static void expect_records(MailscribeAudit *audit, const json_t *records, bool erased)
{
    for (size_t i = 0; i < json_array_size(records); i++) {
        const json_t *object = json_array_get(records, i);
        const char *fingerprint = text_of(object, "fingerprint", "");
        ListedRecord record = {.message_id = text_of(object, "message_id", "-")};

        if (!canonical_read_time(text_of(object, "received", ""), &record.time))
            record.time = 0;
        /* An unsigned file has none. */
        canonical_read_base64(fingerprint, strlen(fingerprint), record.fingerprint, SHA256_SIZE);
        audit_expect_record(audit, &record, erased);
    }
}

static int verify_report_read_previous(const char *path, MailscribeAudit *audit)
{
    json_auto_t *previous = NULL;
    const int status = load_report(path, &previous);
    const json_t *chains = json_object_get(previous, "chains");

    for (size_t i = 0; i < json_array_size(chains); i++) {
        const json_t *chain = json_array_get(chains, i);

        audit_expect_chain(audit, text_of(chain, "node", "-"), text_of(chain, "destination", "-"),
                           (uint64_t)count_of(chain, "last"), text_of(chain, "head", "-"));
    }
    expect_records(audit, json_object_get(previous, section_names[SECTION_UNLISTED]), false);
    expect_records(audit, json_object_get(previous, section_names[SECTION_ERASURES]), true);
    return status;
}

/* What stays the same when the archive moves or a file gains flags. The caller frees the result. */
static char *identify(const json_t *finding)
{
    g_autofree char *name = g_path_get_basename(text_of(finding, "location", "-"));

    name[strcspn(name, ":")] = '\0';
    return g_strjoin("\n", text_of(finding, "verdict", ""), text_of(finding, "message_id", name),
                     text_of(finding, "detail", ""), NULL);
}

static void count_findings(json_t *counts, const json_t *findings)
{
    for (size_t i = 0; i < json_array_size(findings); i++) {
        g_autofree char *identity = identify(json_array_get(findings, i));

        add_to_count(counts, identity, 1);
    }
}

static int verify_report_accept(VerifyReport *report, const char *path)
{
    json_auto_t *earlier = NULL;
    json_auto_t *counts = json_object();
    const int status = load_report(path, &earlier);

    count_findings(counts, json_object_get(earlier, "findings"));
    count_findings(counts, json_object_get(earlier, section_names[SECTION_KNOWN]));
    /* A finding that two reports have is still one. */
    for (void *at = json_object_iter(counts); at != NULL; at = json_object_iter_next(counts, at)) {
        const char *identity = json_object_iter_key(at);

        if (count_of(counts, identity) > count_of(report->accepted, identity))
            json_object_set(report->accepted, identity, json_object_iter_value(at));
    }
    return status;
}

static void print_verdict(const MailscribeVerdict *verdict)
{
    g_autofree char *time = period_format_time(verdict->time);
    const char *subject = verdict->location != NULL ? verdict->location : verdict->message_id;

    if (subject == NULL)
        terminal_print("%s: %s", verdict->name, verdict->detail);
    else if (verdict->location != NULL || time == NULL)
        terminal_print("%s: %s: %s", verdict->name, subject, verdict->detail);
    else
        terminal_print("%s: %s of %s: %s", verdict->name, subject, time, verdict->detail);
}

/* The caller frees the result. */
static char *dump(const json_t *value)
{
    return json_dumps(value, JSON_COMPACT | JSON_ENSURE_ASCII);
}

/* The caller owns the result. */
static json_t *verdict_as_json(const MailscribeVerdict *verdict)
{
    g_autofree char *time = period_format_time(verdict->time);
    g_autofree char *location =
        verdict->location != NULL ? g_utf8_make_valid(verdict->location, -1) : NULL;
    g_autofree char *detail =
        verdict->detail != NULL ? g_utf8_make_valid(verdict->detail, -1) : NULL;
    g_autofree char *fingerprint =
        verdict->fingerprint != NULL ? g_base64_encode(verdict->fingerprint, SHA256_SIZE) : NULL;

    return json_pack("{s:s, s:s?, s:s?, s:s?, s:s*, s:s*}", "verdict", verdict->name, "location",
                     location, "message_id", verdict->message_id, "received", time, "detail",
                     detail, "fingerprint", fingerprint);
}

static void add_to_section(const VerifyReport *report, ReportSection section,
                           const MailscribeVerdict *verdict)
{
    if (!report->as_json)
        return;
    json_auto_t *object = verdict_as_json(verdict);
    g_autofree char *text = dump(object);
    GString *list = report->sections[section];

    g_string_append_printf(list, "%s\n%s", list->len > 0 ? "," : "", text);
}

static void add_finding(VerifyReport *report, const MailscribeVerdict *verdict)
{
    json_auto_t *object = verdict_as_json(verdict);
    g_autofree char *identity = identify(object);

    if (count_of(report->accepted, identity) > 0) {
        add_to_count(report->accepted, identity, -1);
        add_to_count(report->counts, "known", 1);
        add_to_section(report, SECTION_KNOWN, verdict);
        return;
    }
    g_autofree char *text = dump(object);

    if (report->as_json)
        printf("%s\n%s", report->findings > 0 ? "," : JSON_START, text);
    else
        print_verdict(verdict);
    add_to_count(report->counts, verdict->name, 1);
    report->findings++;
    report->has_lines = true;
}

static void verify_report_add(VerifyReport *report, const MailscribeVerdict *verdict)
{
    static const char *const in_no_manifest[] = {"pending", "unlisted", "accepted",
                                                 "unsigned-earlier", NULL};
    const bool is_erasure = strcmp(verdict->name, "erased") == 0;

    if (verdict->is_finding)
        add_finding(report, verdict);
    else
        add_to_count(report->counts, verdict->name, 1);
    /* No chain vouches for these, so the next audit needs them by name. */
    if (g_strv_contains(in_no_manifest, verdict->name))
        add_to_section(report, SECTION_UNLISTED, verdict);
    /* An auditor wants to see each of these. Expired records are only counted. */
    if (!is_erasure && strcmp(verdict->name, "restored") != 0)
        return;
    add_to_section(report, is_erasure ? SECTION_ERASURES : SECTION_RESTORES, verdict);
    if (!report->as_json)
        print_verdict(verdict);
    report->has_lines = true;
}

/* `digest` is that of an export, or NULL. */
static void finish_json(const VerifyReport *report, const GPtrArray *chains, const char *digest)
{
    g_autofree char *counts = dump(report->counts);

    printf("%s],\n", report->findings > 0 ? "" : JSON_START);
    for (size_t i = 0; i < SECTION_COUNT; i++)
        printf("\"%s\":[%s],\n", section_names[i], report->sections[i]->str);
    if (digest != NULL)
        printf("\"export_digest\":\"%s\",\n", digest);
    fputs("\"chains\":[", stdout);
    for (guint i = 0; i < chains->len; i++) {
        const MailscribeChain *chain = chains->pdata[i];
        g_autofree char *since = period_format_time(chain->since);
        g_autofree char *until = period_format_time(chain->until);
        json_auto_t *object = json_pack(
            "{s:s, s:s, s:I, s:I, s:I, s:s?, s:s?, s:s, s:b}", "node", chain->node, "destination",
            chain->destination, "last", (json_int_t)chain->last, "manifests",
            (json_int_t)chain->manifests, "stamped", (json_int_t)chain->stamped, "since", since,
            "until", until, "head", chain->head, "closed", chain->closed);
        g_autofree char *text = dump(object);

        printf("%s\n%s", i > 0 ? "," : "", text);
    }
    printf("],\n\"counts\":%s,\n\"intact\":%s}\n", counts, report->findings > 0 ? "false" : "true");
}

static void print_chain(const MailscribeChain *chain)
{
    g_autofree char *since = period_format_time(MAX(chain->since, 1));
    g_autofree char *until = period_format_time(MAX(chain->until, 1));

    terminal_print("Node:       %s, delivering to %s", chain->node, chain->destination);
    terminal_print("Period:     %s to %s%s", since, until, chain->closed ? ", then closed" : "");
    terminal_print("Manifests:  %" PRIu64 ", of which %" PRIu64 " time-stamped", chain->manifests,
                   chain->stamped);
    terminal_print("Last:       number %" PRIu64 ", SHA-256 %s", chain->last, chain->head);
    putchar('\n');
}

static void print_advice(const VerifyReport *report, const GPtrArray *chains)
{
    int64_t began = INT64_MAX;

    for (guint i = 0; i < chains->len; i++)
        began = MIN(began, ((const MailscribeChain *)chains->pdata[i])->since);
    g_autofree char *time = period_format_time(began);

    if (count_of(report->counts, "unsigned-earlier") > 0 && time != NULL)
        terminal_print("Records from before signing began prove nothing. To accept them: "
                       "--accept-before=%s",
                       time);
    if (count_of(report->counts, "no-manifests") > 0)
        puts("The manifests were removed or never arrived; 'mailscribe-ctl status' shows how many "
             "were sent.");
    else if (count_of(report->counts, "unlisted") > 0)
        puts("If a server's state was lost or restored, 'mailscribe-ctl seal --adopt' lists its "
             "records.");
}

static void print_counts(const VerifyReport *report)
{
    const char *separator = "Counts:     ";

    for (void *at = json_object_iter(report->counts); at != NULL;
         at = json_object_iter_next(report->counts, at), separator = ", ")
        printf("%s%" JSON_INTEGER_FORMAT " %s", separator,
               json_integer_value(json_object_iter_value(at)), json_object_iter_key(at));
    putchar('\n');
}

static void print_conclusion(const VerifyReport *report, const char *noun)
{
    if (report->findings == 0 && count_of(report->counts, "known") > 0)
        puts("There is no finding but the known ones.");
    else if (report->findings == 0)
        printf("The %s is intact: there is no finding.\n", noun);
    else
        printf("The %s does NOT verify: %" PRIu64 " finding%s.\n", noun, report->findings,
               report->findings == 1 ? "" : "s");
}

static void finish_text(const VerifyReport *report, const GPtrArray *chains)
{
    if (report->has_lines)
        putchar('\n');
    for (guint i = 0; i < chains->len; i++)
        print_chain(chains->pdata[i]);
    print_counts(report);
    print_advice(report, chains);
    print_conclusion(report, "archive");
}

static void finish_export_text(const VerifyReport *report, const char *digest, bool was_compared)
{
    if (report->has_lines)
        putchar('\n');
    if (digest != NULL)
        printf("Digest:     %s\n", digest);
    print_counts(report);
    if (digest != NULL && !was_compared)
        puts("The list of files is not signed, and could have been rewritten to hide a removal.\n"
             "To rule that out, give the digest that export printed, with --digest.");
    print_conclusion(report, "export");
}

/* `chains` is of MailscribeChain. */
static void verify_report_finish(const VerifyReport *report, const GPtrArray *chains)
{
    if (report->as_json)
        finish_json(report, chains, NULL);
    else if (!terminal_is_quiet)
        finish_text(report, chains);
}

static void request_clear(Request *request)
{
    g_strfreev(request->keys);
    g_strfreev(request->previous);
    g_strfreev(request->accepted);
    g_free(request->digest);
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

/* Whoever asks what only manifests can answer has an archive, whatever its folder holds now. */
static bool can_be_export(const Request *request)
{
    const MailscribeAuditOptions *limits = &request->limits;

    return request->paths[1] == NULL && request->previous == NULL &&
           !retention_is_set(&request->retention) && limits->expired_before == 0 &&
           limits->since == 0 && limits->until == 0;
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
        {"digest", 0, 0, G_OPTION_ARG_STRING, &request->digest,
         "The folder is the export that had this digest", "SHA256"},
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
            "and manifests, or an export against its signatures and checksums. Name each\n"
            "finding, and exit with 65 if there is one.",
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
    if (request->digest == NULL)
        return;
    const size_t digits = strspn(g_strstrip(request->digest), G_CSET_DIGITS "abcdefABCDEF");

    if (digits != 2 * (size_t)SHA256_SIZE || request->digest[digits] != '\0')
        options_fail("--digest takes the 64 hexadecimal digits that export printed");
    if (!can_be_export(request))
        options_fail("--digest is for one export, which has no manifests, period or retention");
}

static bool visit(const MailboxMessage *message, void *context)
{
    Verification *verification = context;

    if (message->error == NULL) {
        const AuditFile file = {message->location, message->modified, message->is_late};
        GBytes *reading = audit_signed_reading(message->readings);

        audit_add(verification->audit, reading != NULL ? reading : message->readings[0], &file);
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

static int verify_export(const Request *request, Verification *verification)
{
    const VerifyReport *report = &verification->report;
    const char *path = request->paths[0];

    if (!g_file_test(path, G_FILE_TEST_IS_DIR))
        return terminal_fail(EX_NOINPUT, "%s: is no folder", path);
    g_autofree char *digest =
        audit_export(verification->audit, path, request->digest, take_verdict, verification);
    g_autoptr(GPtrArray) no_chains = g_ptr_array_new();

    if (report->as_json)
        finish_json(report, no_chains, digest);
    else if (!terminal_is_quiet)
        finish_export_text(report, digest, request->digest != NULL);
    return terminal_flush(report->findings > 0 ? EX_DATAERR : EX_OK);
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
    if (request->digest != NULL || (can_be_export(request) && audit_is_export(request->paths[0])))
        return verify_export(request, verification);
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
    g_autoptr(MailscribeAudit) audit = NULL;

    parse_request(&request, argc, argv);
    int status = input_read_keys(&keys, request.keys[0], &audit);

    if (status != EX_OK)
        return status;
    Verification verification = {.audit = audit, .report = verify_report_new(request.as_json)};

    g_mutex_init(&verification.lock);
    status = verify(&request, &verification);
    g_mutex_clear(&verification.lock);
    verify_report_clear(&verification.report);
    return status;
}
