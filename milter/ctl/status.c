/* mailscribe-ctl status: what the daemon has done, and whether it needs attention. */
#include <inttypes.h>
#include <stdio.h>
#include <sysexits.h>

#include "ctl/commands.h"
#include "daemon/control.h"
#include "daemon/health.h"
#include "policy/people.h"
#include "util/utc.h"

static void add_config_warnings(json_t *warnings, const Config *config)
{
    g_autoptr(GPtrArray) found = people_warnings(config);

    for (guint i = 0; i < found->len; i++)
        json_array_append_new(warnings, json_string(found->pdata[i]));
}

static void print_sentences(const char *title, const json_t *sentences)
{
    for (size_t i = 0; i < json_array_size(sentences); i++)
        terminal_print("%-15s%s", title, json_string_value(json_array_get(sentences, i)));
}

/* The counts in `object` that are not zero. */
static void print_counts(const char *title, json_t *object)
{
    bool any = false;

    printf("%-15s", title);
    for (void *at = json_object_iter(object); at != NULL; at = json_object_iter_next(object, at)) {
        const json_int_t count = json_integer_value(json_object_iter_value(at));

        if (count != 0)
            printf("%s%s %" JSON_INTEGER_FORMAT, any ? ", " : "", json_object_iter_key(at), count);
        any |= count != 0;
    }
    puts(any ? "" : "-");
}

static void print_spool(const json_t *spool)
{
    g_autofree char *size =
        g_format_size_full(health_number(spool, "bytes"), G_FORMAT_SIZE_IEC_UNITS);

    printf("%-15swaiting %" PRIu64 ", failed %" PRIu64 ", damaged %" PRIu64 ", oldest %" PRIu64
           " s, %s\n",
           "Spool:", health_number(spool, "waiting"), health_number(spool, "failed"),
           health_number(spool, "damaged"), health_number(spool, "oldest_age"), size);
}

static void print_disks(const json_t *disks)
{
    for (size_t i = 0; i < json_array_size(disks); i++) {
        const json_t *disk = json_array_get(disks, i);
        g_autofree char *room = health_room(disk);

        terminal_print("%-15s%s: %s", "Disk:", health_text(disk, "path"), room);
    }
}

static void print_manifests(const json_t *chains)
{
    for (size_t i = 0; i < json_array_size(chains); i++) {
        const json_t *chain = json_array_get(chains, i);

        terminal_print("%-15s%s", "Manifests:", health_text(chain, "destination"));
        printf("%-15sdelivered %" PRIu64 ", waiting %" PRIu64 ", age %" PRIu64 " s\n", "",
               health_number(chain, "delivered"), health_number(chain, "waiting"),
               health_number(chain, "age"));
        if (health_number(chain, "restored") != 0) {
            g_autofree char *time = period_format_time((int64_t)health_number(chain, "restored"));

            printf("%-15sfound restored from a backup at %s\n", "", time);
        }
    }
}

static void print_audits(const json_t *audits)
{
    for (size_t i = 0; i < json_array_size(audits); i++) {
        const json_t *audit = json_array_get(audits, i);
        g_autofree char *time = period_format_time((int64_t)health_number(audit, "time"));

        terminal_print("%-15s%s %s at %s", "Audit:", health_text(audit, "rule"),
                       health_number(audit, "status") == 0 ? "passed" : "failed",
                       time != NULL ? time : "an unknown time");
    }
}

static void print_status(const json_t *status)
{
    const json_t *destinations = json_object_get(status, "destinations");
    const json_t *problems = json_object_get(status, "problems");
    const json_t *warnings = json_object_get(status, "warnings");
    const uint64_t minutes = health_number(status, "uptime") / 60;

    terminal_print("mailscribe-milter %s is %s (pid %" PRIu64 ", up %" PRIu64 " h %" PRIu64 " min)",
                   health_text(status, "version"), health_text(status, "state"),
                   health_number(status, "pid"), minutes / 60, minutes % 60);
    print_counts("Messages:", json_object_get(status, "messages"));
    print_counts("Conversions:", json_object_get(status, "conversions"));
    print_counts("Worker faults:", json_object_get(status, "worker_faults"));
    print_spool(json_object_get(status, "spool"));
    print_disks(json_object_get(status, "disks"));
    for (size_t i = 0; i < json_array_size(destinations); i++) {
        json_t *destination = json_array_get(destinations, i);

        terminal_print("%-15s%s", "Destination:", health_text(destination, "url"));
        print_counts("", destination);
        if (health_text(destination, "paused")[0] != '\0')
            terminal_print("%-15spaused: %s", "", health_text(destination, "paused"));
    }
    print_manifests(json_object_get(status, "manifests"));
    print_audits(json_object_get(status, "audits"));
    print_sentences("Warning:", warnings);
    print_sentences("Problem:", problems);
    if (json_array_size(warnings) + json_array_size(problems) == 0)
        puts("All is well.");
}

static void print_json(const json_t *status)
{
    json_dumpf(status, stdout, JSON_INDENT(2) | JSON_ENSURE_ASCII);
    putchar('\n');
}

static int report_silence(const GError *error, bool as_json)
{
    g_autofree char *reason = mailscribe_printable(error->message);
    json_auto_t *status = json_pack("{s:s, s:[s]}", "state", "unreachable", "problems", reason);

    if (as_json)
        print_json(status);
    return control_request_failed(error);
}

static int report(const Config *config, bool as_json, uint64_t max_age)
{
    g_autoptr(GError) error = NULL;
    json_auto_t *status = health_ask(config, max_age, &error);

    if (status == NULL)
        return report_silence(error, as_json);
    add_config_warnings(json_object_get(status, "warnings"), config);
    if (as_json)
        print_json(status);
    else
        print_status(status);
    return json_array_size(json_object_get(status, "problems")) == 0 ? EX_OK : EX_TEMPFAIL;
}

int ctl_status(Config *config, int argc, char **argv)
{
    gboolean as_json = FALSE;
    gint64 max_age = HEALTH_MAX_AGE;
    const GOptionEntry options[] = {{"json", 0, 0, G_OPTION_ARG_NONE, &as_json, "Print JSON", NULL},
                                    {"max-age", 0, 0, G_OPTION_ARG_INT64, &max_age,
                                     "A record that has waited longer is a problem (default: 3600)",
                                     "SECONDS"},
                                    {0}};

    options_parse(&(Usage){.tables = {{options, NULL}}}, argc, argv);
    if (max_age < 0)
        return terminal_fail(EX_USAGE, "--max-age must not be negative");
    return report(config, as_json, (uint64_t)max_age);
}

/* The commands that only pass a request to the daemon and print its reply. */

static int relay(const Config *config, const char *request, int argc, char **argv)
{
    g_autoptr(GError) error = NULL;

    options_parse(&(Usage){0}, argc, argv);
    g_autofree char *reply = control_request(config, request, &error);

    if (reply == NULL)
        return control_request_failed(error);
    fputs(reply, stdout);
    return EX_OK;
}

int ctl_metrics(Config *config, int argc, char **argv)
{
    return relay(config, "metrics", argc, argv);
}

int ctl_reload(Config *config, int argc, char **argv)
{
    return relay(config, "reload", argc, argv);
}

int ctl_flush(Config *config, int argc, char **argv)
{
    return relay(config, "flush", argc, argv);
}
