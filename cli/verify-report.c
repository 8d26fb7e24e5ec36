/* See verify-report.h. The names in the JSON are a promise to the scripts that read them. */
#include "verify-report.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "evidence/audit.h"
#include "evidence/canonical.h"
#include "input.h"
#include "util/period.h"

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

VerifyReport verify_report_new(bool as_json)
{
    VerifyReport report = {
        .as_json = as_json, .counts = json_pack("{s:i}", "intact", 0), .accepted = json_object()};

    for (size_t i = 0; i < SECTION_COUNT; i++)
        report.sections[i] = g_string_new(NULL);
    return report;
}

void verify_report_clear(VerifyReport *report)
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

int verify_report_read_previous(const char *path, MailscribeAudit *audit)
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

int verify_report_accept(VerifyReport *report, const char *path)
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

G_GNUC_PRINTF(1, 2) static void print_line(const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    g_autofree char *text = g_strdup_vprintf(format, arguments);
    va_end(arguments);
    g_autofree char *line = mailscribe_printable(text);

    puts(line);
}

static void print_verdict(const MailscribeVerdict *verdict)
{
    g_autofree char *time = period_format_time(verdict->time);
    const char *subject = verdict->location != NULL ? verdict->location : verdict->message_id;

    if (subject == NULL)
        print_line("%s: %s", verdict->name, verdict->detail);
    else if (verdict->location != NULL || time == NULL)
        print_line("%s: %s: %s", verdict->name, subject, verdict->detail);
    else
        print_line("%s: %s of %s: %s", verdict->name, subject, time, verdict->detail);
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

void verify_report_add(VerifyReport *report, const MailscribeVerdict *verdict)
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

static void finish_json(const VerifyReport *report, const GPtrArray *chains)
{
    g_autofree char *counts = dump(report->counts);

    printf("%s],\n", report->findings > 0 ? "" : JSON_START);
    for (size_t i = 0; i < SECTION_COUNT; i++)
        printf("\"%s\":[%s],\n", section_names[i], report->sections[i]->str);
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

    print_line("Node:       %s, delivering to %s", chain->node, chain->destination);
    print_line("Period:     %s to %s%s", since, until, chain->closed ? ", then closed" : "");
    print_line("Manifests:  %" PRIu64 ", of which %" PRIu64 " time-stamped", chain->manifests,
               chain->stamped);
    print_line("Last:       number %" PRIu64 ", SHA-256 %s", chain->last, chain->head);
    putchar('\n');
}

static void print_advice(const VerifyReport *report, const GPtrArray *chains)
{
    int64_t began = INT64_MAX;

    for (guint i = 0; i < chains->len; i++)
        began = MIN(began, ((const MailscribeChain *)chains->pdata[i])->since);
    g_autofree char *time = period_format_time(began);

    if (count_of(report->counts, "unsigned-earlier") > 0 && time != NULL)
        print_line("Records from before signing began prove nothing. To accept them: "
                   "--accept-before=%s",
                   time);
    if (count_of(report->counts, "no-manifests") > 0)
        puts("A new server has no manifest for some minutes; 'mailscribe-ctl seal' makes one.");
    else if (count_of(report->counts, "unlisted") > 0)
        puts("If a server's state was lost or restored, 'mailscribe-ctl seal --adopt' lists its "
             "records.");
}

static void finish_text(const VerifyReport *report, const GPtrArray *chains)
{
    const char *separator = "Counts:     ";

    if (report->has_lines)
        putchar('\n');
    for (guint i = 0; i < chains->len; i++)
        print_chain(chains->pdata[i]);
    for (void *at = json_object_iter(report->counts); at != NULL;
         at = json_object_iter_next(report->counts, at), separator = ", ")
        printf("%s%" JSON_INTEGER_FORMAT " %s", separator,
               json_integer_value(json_object_iter_value(at)), json_object_iter_key(at));
    putchar('\n');
    print_advice(report, chains);
    if (report->findings == 0 && count_of(report->counts, "known") > 0)
        puts("There is no finding but the known ones.");
    else if (report->findings == 0)
        puts("The archive is intact: there is no finding.");
    else
        printf("The archive does NOT verify: %" PRIu64 " finding%s.\n", report->findings,
               report->findings == 1 ? "" : "s");
}

void verify_report_finish(const VerifyReport *report, const GPtrArray *chains)
{
    if (report->as_json)
        finish_json(report, chains);
    else if (!terminal_is_quiet)
        finish_text(report, chains);
}
