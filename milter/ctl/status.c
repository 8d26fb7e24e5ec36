/* mailscribe-ctl status: what the daemon has done, and whether it needs attention. */
#include <inttypes.h>
#include <jansson.h>
#include <stdio.h>
#include <sysexits.h>

#include "ctl/commands.h"
#include "daemon/client.h"
#include "policy/lists.h"

enum {
    DEFAULT_MAX_AGE = 3600,
    NEARLY_FULL_PERCENT = 90,
    /* From this age on, mailscribe verify calls a chain overdue. */
    MAX_MANIFEST_AGE = 2 * 3600
};

static uint64_t number(const json_t *object, const char *key)
{
    return (uint64_t)json_integer_value(json_object_get(object, key));
}

static const char *text(const json_t *object, const char *key)
{
    const char *value = json_string_value(json_object_get(object, key));

    return value != NULL ? value : "";
}

G_GNUC_PRINTF(2, 3) static void add_problem(json_t *problems, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    json_array_append_new(problems, json_vsprintf(format, arguments));
    va_end(arguments);
}

/* An archive that is only down becomes a problem by the age of its records. */
static void add_misconfigured(json_t *problems, const json_t *destinations)
{
    for (size_t i = 0; i < json_array_size(destinations); i++) {
        const json_t *destination = json_array_get(destinations, i);

        if (json_is_true(json_object_get(destination, "misconfigured")))
            add_problem(problems, "%s is paused, because it refuses our settings: %s",
                        text(destination, "url"), text(destination, "paused"));
    }
}

static void add_late_manifests(json_t *problems, const json_t *chains)
{
    for (size_t i = 0; i < json_array_size(chains); i++) {
        const json_t *chain = json_array_get(chains, i);
        const char *error = text(chain, "error");

        /* With nothing waiting, the failure is in our own files, and no retry will mend it. */
        if (*error != '\0' &&
            (number(chain, "age") > MAX_MANIFEST_AGE || number(chain, "waiting") == 0))
            add_problem(problems, "%s gets no manifests: %s", text(chain, "destination"), error);
    }
}

/* The caller owns the result. */
static json_t *find_problems(const json_t *status, uint64_t max_age)
{
    const json_t *spool = json_object_get(status, "spool");
    const char *reload_error = json_string_value(json_object_get(status, "reload_error"));
    const uint64_t cap = number(spool, "max_bytes");
    json_t *problems = json_array();

    if (json_is_true(json_object_get(spool, "failing")))
        add_problem(problems, "mail is being deferred, because the spool cannot store it");
    if (*text(status, "lookup_error") != '\0')
        add_problem(problems, "mail is being deferred: %s", text(status, "lookup_error"));
    if (cap > 0 && number(spool, "bytes") * 100 / cap >= NEARLY_FULL_PERCENT)
        add_problem(problems, "the spool is at %" PRIu64 "%% of max_size",
                    number(spool, "bytes") * 100 / cap);
    if (number(spool, "oldest_age") > max_age)
        add_problem(problems, "a record has been waiting for %" PRIu64 " s",
                    number(spool, "oldest_age"));
    add_misconfigured(problems, json_object_get(status, "destinations"));
    add_late_manifests(problems, json_object_get(status, "manifests"));
    if (number(spool, "failed") > 0)
        add_problem(problems, "records were refused for good: %" PRIu64, number(spool, "failed"));
    if (number(spool, "damaged") > 0)
        add_problem(problems, "spool entries are damaged: %" PRIu64, number(spool, "damaged"));
    if (reload_error != NULL)
        add_problem(problems, "the last reload failed: %s", reload_error);
    return problems;
}

/* The caller owns the result. */
static json_t *find_warnings(const Config *config)
{
    g_autoptr(GPtrArray) found = lists_warnings(config);
    json_t *warnings = json_array();

    for (guint i = 0; i < found->len; i++)
        json_array_append_new(warnings, json_string(found->pdata[i]));
    return warnings;
}

static void print_sentences(const char *title, const json_t *sentences)
{
    for (size_t i = 0; i < json_array_size(sentences); i++)
        ctl_print("%-15s%s", title, json_string_value(json_array_get(sentences, i)));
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
    g_autofree char *size = g_format_size_full(number(spool, "bytes"), G_FORMAT_SIZE_IEC_UNITS);

    printf("%-15swaiting %" PRIu64 ", failed %" PRIu64 ", damaged %" PRIu64 ", oldest %" PRIu64
           " s, %s\n",
           "Spool:", number(spool, "waiting"), number(spool, "failed"), number(spool, "damaged"),
           number(spool, "oldest_age"), size);
}

static void print_manifests(const json_t *chains)
{
    for (size_t i = 0; i < json_array_size(chains); i++) {
        const json_t *chain = json_array_get(chains, i);

        ctl_print("%-15s%s", "Manifests:", text(chain, "destination"));
        printf("%-15sdelivered %" PRIu64 ", waiting %" PRIu64 ", age %" PRIu64 " s\n", "",
               number(chain, "delivered"), number(chain, "waiting"), number(chain, "age"));
    }
}

static void print_status(const json_t *status)
{
    const json_t *destinations = json_object_get(status, "destinations");
    const json_t *problems = json_object_get(status, "problems");
    const json_t *warnings = json_object_get(status, "warnings");
    const uint64_t minutes = number(status, "uptime") / 60;

    ctl_print("mailscribe-milter %s is %s (pid %" PRIu64 ", up %" PRIu64 " h %" PRIu64 " min)",
              text(status, "version"), text(status, "state"), number(status, "pid"), minutes / 60,
              minutes % 60);
    print_counts("Messages:", json_object_get(status, "messages"));
    print_counts("Conversions:", json_object_get(status, "conversions"));
    print_counts("Worker faults:", json_object_get(status, "worker_faults"));
    print_spool(json_object_get(status, "spool"));
    for (size_t i = 0; i < json_array_size(destinations); i++) {
        json_t *destination = json_array_get(destinations, i);

        ctl_print("%-15s%s", "Destination:", text(destination, "url"));
        print_counts("", destination);
        if (text(destination, "paused")[0] != '\0')
            ctl_print("%-15spaused: %s", "", text(destination, "paused"));
    }
    print_manifests(json_object_get(status, "manifests"));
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
    return ctl_request_failed(error);
}

static int report(const Config *config, bool as_json, uint64_t max_age)
{
    g_autoptr(GError) error = NULL;
    g_autofree char *reply = ctl_request(config, "status", &error);
    json_auto_t *status = reply != NULL ? json_loads(reply, 0, NULL) : NULL;

    if (reply != NULL && !json_is_object(status))
        g_set_error(&error, G_FILE_ERROR, G_FILE_ERROR_FAILED, "the daemon's answer is incomplete");
    if (error != NULL)
        return report_silence(error, as_json);
    json_object_set_new(status, "problems", find_problems(status, max_age));
    json_object_set_new(status, "warnings", find_warnings(config));
    if (as_json)
        print_json(status);
    else
        print_status(status);
    return json_array_size(json_object_get(status, "problems")) == 0 ? EX_OK : EX_TEMPFAIL;
}

int ctl_status(Config *config, int argc, char **argv)
{
    gboolean as_json = FALSE;
    gint64 max_age = DEFAULT_MAX_AGE;
    const GOptionEntry options[] = {{"json", 0, 0, G_OPTION_ARG_NONE, &as_json, "Print JSON", NULL},
                                    {"max-age", 0, 0, G_OPTION_ARG_INT64, &max_age,
                                     "A record that has waited longer is a problem (default: 3600)",
                                     "SECONDS"},
                                    {0}};

    if (!ctl_parse_options(options, NULL, &argc, &argv))
        return EX_USAGE;
    if (max_age < 0)
        return ctl_fail(EX_USAGE, "--max-age must not be negative");
    return report(config, as_json, (uint64_t)max_age);
}
