/* See health.h. */
#include "daemon/health.h"

#include <inttypes.h>

#include "daemon/control.h"
#include "util/utc.h"

enum {
    NEARLY_FULL_PERCENT = 90,
    /* A delivery takes a moment. One that hangs fails only after the destination's timeout. */
    SLOW_RECORD_AGE = 30,
    /* Long enough for somebody to see it. The chain keeps the trace for good. */
    RESTORE_SHOWN_FOR = 7 * 24 * 3600,
    /* From this age on, mailscribe verify calls a chain overdue. */
    MAX_MANIFEST_AGE = 2 * 3600
};

uint64_t health_number(const json_t *object, const char *key)
{
    return (uint64_t)json_integer_value(json_object_get(object, key));
}

const char *health_text(const json_t *object, const char *key)
{
    const char *value = json_string_value(json_object_get(object, key));

    return value != NULL ? value : "";
}

char *health_room(const json_t *disk)
{
    g_autofree char *size =
        g_format_size_full(health_number(disk, "free_bytes"), G_FORMAT_SIZE_IEC_UNITS);

    if (json_object_get(disk, "free_bytes") == NULL)
        return g_strdup("no known limit");
    if (json_object_get(disk, "free_files") == NULL)
        return g_strdup_printf("%s left", size);
    return g_strdup_printf("%s and %" PRIu64 " inodes left", size,
                           health_number(disk, "free_files"));
}

G_GNUC_PRINTF(2, 3) static void add_sentence(json_t *sentences, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    json_array_append_new(sentences, json_vsprintf(format, arguments));
    va_end(arguments);
}

/* An archive that is only down becomes a problem by the age of its records. */
static void add_misconfigured(json_t *problems, const json_t *destinations)
{
    for (size_t i = 0; i < json_array_size(destinations); i++) {
        const json_t *destination = json_array_get(destinations, i);

        if (json_is_true(json_object_get(destination, "misconfigured")))
            add_sentence(problems, "%s is paused, because it refuses our settings: %s",
                         health_text(destination, "url"), health_text(destination, "paused"));
        if (health_text(destination, "refusing")[0] != '\0')
            add_sentence(problems, "%s has refused a record, and taken none since: %s",
                         health_text(destination, "url"), health_text(destination, "refusing"));
    }
}

/* One that is only late is a warning: the next try may well succeed. */
static void add_late_records(json_t *problems, json_t *warnings, const json_t *spool,
                             uint64_t max_age)
{
    const uint64_t age = health_number(spool, "oldest_age");

    if (age > MIN(max_age, SLOW_RECORD_AGE))
        add_sentence(age > max_age ? problems : warnings,
                     "a record has been waiting for %" PRIu64 " s", age);
    if (health_number(spool, "deferred") > 0)
        add_sentence(warnings,
                     "records wait for another try: %" PRIu64 "; 'mailscribe-ctl queue' says why",
                     health_number(spool, "deferred"));
}

static void add_late_manifests(json_t *problems, json_t *warnings, const json_t *chains)
{
    for (size_t i = 0; i < json_array_size(chains); i++) {
        const json_t *chain = json_array_get(chains, i);
        const char *destination = health_text(chain, "destination");
        const char *error = health_text(chain, "error");
        const bool is_overdue = health_number(chain, "age") > MAX_MANIFEST_AGE;
        /* With nothing waiting, the failure is in our own files, and no retry will mend it. */
        const bool is_lasting = is_overdue || health_number(chain, "waiting") == 0;

        if (*error != '\0')
            add_sentence(is_lasting ? problems : warnings, "%s gets no manifests: %s", destination,
                         error);
        else if (is_overdue)
            add_sentence(warnings, "no manifest has reached %s for %" PRIu64 " s", destination,
                         health_number(chain, "age"));
    }
}

static void add_restores(json_t *problems, const json_t *chains)
{
    for (size_t i = 0; i < json_array_size(chains); i++) {
        const json_t *chain = json_array_get(chains, i);
        const int64_t age = utc_now() - (int64_t)health_number(chain, "restored");

        if (health_number(chain, "behind") > 0 && age < RESTORE_SHOWN_FOR)
            add_sentence(problems,
                         "the state was %" PRIu64 " manifests behind %s, as after a restore; "
                         "audit that archive",
                         health_number(chain, "behind"), health_text(chain, "destination"));
    }
}

static void add_failed_audits(json_t *problems, const json_t *audits)
{
    for (size_t i = 0; i < json_array_size(audits); i++) {
        const json_t *audit = json_array_get(audits, i);
        const char *rule = health_text(audit, "rule");

        if (health_number(audit, "findings") > 0)
            add_sentence(problems, "the last audit of rule %s has findings: %" PRIu64, rule,
                         health_number(audit, "findings"));
        else if (health_number(audit, "status") != 0)
            add_sentence(problems, "the last audit of rule %s could not be made", rule);
    }
}

static void add_disk_problems(json_t *problems, const json_t *disks)
{
    for (size_t i = 0; i < json_array_size(disks); i++) {
        const json_t *disk = json_array_get(disks, i);
        g_autofree char *room = health_room(disk);

        if (*health_text(disk, "write_error") != '\0')
            add_sentence(
                problems,
                "the daemon cannot write the %s %s: %s; under systemd it must be in ReadWritePaths",
                health_text(disk, "holds"), health_text(disk, "path"),
                health_text(disk, "write_error"));
        if (json_is_true(json_object_get(disk, "low")))
            add_sentence(problems, "the disk of the %s %s is filling up: %s",
                         health_text(disk, "holds"), health_text(disk, "path"), room);
    }
}

/* Adds "problems" and "warnings". */
static void judge(json_t *status, uint64_t max_age)
{
    const json_t *spool = json_object_get(status, "spool");
    const char *reload_error = json_string_value(json_object_get(status, "reload_error"));
    const uint64_t cap = health_number(spool, "max_bytes");
    json_t *problems = json_array();
    json_t *warnings = json_array();

    if (json_is_true(json_object_get(spool, "failing")))
        add_sentence(problems, "mail is being deferred, because the spool cannot store it");
    if (*health_text(status, "lookup_error") != '\0')
        add_sentence(problems, "mail is being deferred: %s", health_text(status, "lookup_error"));
    if (cap > 0 && health_number(spool, "bytes") * 100 / cap >= NEARLY_FULL_PERCENT)
        add_sentence(problems, "the spool is at %" PRIu64 "%% of max_size",
                     health_number(spool, "bytes") * 100 / cap);
    add_late_records(problems, warnings, spool, max_age);
    add_disk_problems(problems, json_object_get(status, "disks"));
    add_misconfigured(problems, json_object_get(status, "destinations"));
    add_late_manifests(problems, warnings, json_object_get(status, "manifests"));
    add_restores(problems, json_object_get(status, "manifests"));
    add_failed_audits(problems, json_object_get(status, "audits"));
    if (health_number(spool, "failed") > 0)
        add_sentence(problems, "records were refused for good: %" PRIu64,
                     health_number(spool, "failed"));
    if (health_number(spool, "damaged") > 0)
        add_sentence(problems, "spool entries are damaged: %" PRIu64,
                     health_number(spool, "damaged"));
    if (reload_error != NULL)
        add_sentence(problems, "the last reload failed: %s", reload_error);
    json_object_set_new(status, "problems", problems);
    json_object_set_new(status, "warnings", warnings);
}

json_t *health_ask(const Config *config, uint64_t max_age, GError **error)
{
    g_autofree char *reply = control_request(config, "status", error);

    if (reply == NULL)
        return NULL;
    json_auto_t *status = json_loads(reply, 0, NULL);

    if (!json_is_object(status)) {
        g_set_error(error, G_FILE_ERROR, G_FILE_ERROR_FAILED, "the daemon's answer is incomplete");
        return NULL;
    }
    judge(status, max_age);
    return json_incref(status);
}
