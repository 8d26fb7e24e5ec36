/* See verify-report.h. The names in the JSON are a promise to the scripts that read them. */
#include "verify-report.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "util/period.h"

static json_int_t count_of(const VerifyReport *report, const char *name)
{
    return json_integer_value(json_object_get(report->counts, name));
}

VerifyReport verify_report_begin(bool as_json)
{
    if (as_json)
        fputs("{\"findings\":[", stdout);
    return (VerifyReport){as_json, 0, json_pack("{s:i}", "intact", 0), g_string_new(NULL)};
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

/* Takes over `value`. The caller frees the result. */
static char *dump(json_t *value)
{
    char *text = json_dumps(value, JSON_COMPACT | JSON_ENSURE_ASCII);

    json_decref(value);
    return text;
}

/* The caller frees the result. */
static char *verdict_as_json(const MailscribeVerdict *verdict)
{
    g_autofree char *time = period_format_time(verdict->time);
    g_autofree char *location =
        verdict->location != NULL ? g_utf8_make_valid(verdict->location, -1) : NULL;
    g_autofree char *detail = g_utf8_make_valid(verdict->detail, -1);

    return dump(json_pack("{s:s, s:s?, s:s?, s:s?, s:s}", "verdict", verdict->name, "location",
                          location, "message_id", verdict->message_id, "received", time, "detail",
                          detail));
}

void verify_report_add(const MailscribeVerdict *verdict, void *context)
{
    VerifyReport *report = context;

    json_object_set_new(report->counts, verdict->name,
                        json_integer(count_of(report, verdict->name) + 1));
    report->findings += verdict->is_finding;
    /* Each erasure has a reason, which an auditor wants to see. Expired records are only counted.
     */
    if (!verdict->is_finding && strcmp(verdict->name, "erased") != 0)
        return;
    g_autofree char *object = report->as_json ? verdict_as_json(verdict) : NULL;

    if (!report->as_json)
        print_verdict(verdict);
    else if (verdict->is_finding)
        printf("%s\n%s", report->findings > 1 ? "," : "", object);
    else
        g_string_append_printf(report->erasures, "%s\n%s", report->erasures->len > 0 ? "," : "",
                               object);
}

static void finish_json(const VerifyReport *report, const GPtrArray *chains)
{
    g_autofree char *counts = dump(json_incref(report->counts));

    printf("],\n\"erasures\":[%s],\n\"chains\":[", report->erasures->str);
    for (guint i = 0; i < chains->len; i++) {
        const MailscribeChain *chain = chains->pdata[i];
        g_autofree char *since = period_format_time(chain->since);
        g_autofree char *until = period_format_time(chain->until);
        g_autofree char *object = dump(json_pack(
            "{s:s, s:s, s:I, s:I, s:I, s:s?, s:s?, s:s, s:b}", "node", chain->node, "destination",
            chain->destination, "last", (json_int_t)chain->last, "manifests",
            (json_int_t)chain->manifests, "stamped", (json_int_t)chain->stamped, "since", since,
            "until", until, "head", chain->head, "closed", chain->closed));

        printf("%s\n%s", i > 0 ? "," : "", object);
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

    if (count_of(report, "unsigned-earlier") > 0 && time != NULL)
        print_line("Records from before signing began prove nothing. To accept them: "
                   "--accept-before=%s",
                   time);
    if (count_of(report, "unlisted") > 0)
        puts("A new record is unlisted until the next manifest; 'mailscribe-ctl seal' makes one.");
}

static void finish_text(const VerifyReport *report, const GPtrArray *chains)
{
    const char *separator = "Counts:     ";

    if (report->findings > 0 || count_of(report, "erased") > 0)
        putchar('\n');
    for (guint i = 0; i < chains->len; i++)
        print_chain(chains->pdata[i]);
    for (void *at = json_object_iter(report->counts); at != NULL;
         at = json_object_iter_next(report->counts, at), separator = ", ")
        printf("%s%" JSON_INTEGER_FORMAT " %s", separator,
               json_integer_value(json_object_iter_value(at)), json_object_iter_key(at));
    putchar('\n');
    print_advice(report, chains);
    if (report->findings == 0)
        puts("The archive is intact: there is no finding.");
    else
        printf("The archive does NOT verify: %" PRIu64 " finding%s.\n", report->findings,
               report->findings == 1 ? "" : "s");
}

void verify_report_finish(VerifyReport *report, const GPtrArray *chains)
{
    if (report->as_json)
        finish_json(report, chains);
    else if (!cli_is_quiet())
        finish_text(report, chains);
    json_decref(report->counts);
    g_string_free(report->erasures, TRUE);
}
