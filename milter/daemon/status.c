/* The state of the running daemon, for people and for monitoring. See private.h. The names of
 * fields and metrics are a promise to the scripts that read them. */
#include <errno.h>
#include <inttypes.h>
#include <jansson.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "config/config.h"
#include "daemon/private.h"
#include "daemon/service.h"
#include "seal/state-file.h"
#include "util/file.h"
#include "util/metrics.h"
#include "util/report.h"
#include "util/utc.h"

/* The room that is left for the spool and for each Maildir, so that a full disk is seen coming. */

#define DISK_UNLIMITED ((uint64_t)INT64_MAX)

typedef struct {
    char *path;
    bool is_spool;
    uint64_t free_bytes; /* for the spool, what is left above min_free */
    uint64_t free_files;
    bool low;
    int write_errno; /* why the daemon, inside its sandbox, may not write there; or 0 */
} DiskRoom;

/* Room is low under a tenth of the disk. On a large disk that would be months ahead. */
#define LOW_SHARE 10
#define AMPLE_BYTES (UINT64_C(10) << 30)
#define AMPLE_FILES UINT64_C(500000)
#define PATIENCE G_TIME_SPAN_SECOND

static struct {
    GMutex lock;
    GCond measured;
    bool measuring;
    GArray *latest;
} disks;

static void room_clear(void *room)
{
    g_free(((DiskRoom *)room)->path);
}

/* A Maildir that is not made yet will be on the disk of its parent. The caller frees the result. */
static char *nearest_existing(const char *path)
{
    if (access(path, F_OK) == 0 || errno != ENOENT)
        return g_strdup(path);
    g_autofree char *parent = g_path_get_dirname(path);

    return nearest_existing(parent);
}

static void add_room(GArray *rooms, const char *path, bool is_spool, uint64_t reserve)
{
    for (guint i = 0; i < rooms->len; i++) {
        if (g_str_equal(g_array_index(rooms, DiskRoom, i).path, path))
            return;
    }
    g_autofree char *existing = nearest_existing(path);
    DiskRoom room = {.path = g_strdup(path),
                     .is_spool = is_spool,
                     .free_bytes = DISK_UNLIMITED,
                     .free_files = DISK_UNLIMITED,
                     .write_errno = access(existing, W_OK) == 0 ? 0 : errno};
    struct statvfs disk = {0};

    /* Some file systems, such as a tmpfs without a limit, give no size at all. */
    if (statvfs(existing, &disk) == 0 && disk.f_blocks > 0) {
        const uint64_t available = (uint64_t)disk.f_bavail * disk.f_frsize;

        room.free_bytes = available - MIN(reserve, available);
    }
    if (disk.f_files > 0)
        room.free_files = disk.f_favail;
    room.low = room.free_bytes < MIN(disk.f_blocks * disk.f_frsize / LOW_SHARE, AMPLE_BYTES) ||
               room.free_files < MIN(disk.f_files / LOW_SHARE, AMPLE_FILES);
    g_array_append_val(rooms, room);
}

static void *measure(void *data)
{
    g_autoptr(Config) config = data;
    g_autofree char *spool = g_build_filename(config->state_dir, "spool", NULL);
    GArray *rooms = g_array_new(FALSE, FALSE, sizeof(DiskRoom));

    g_array_set_clear_func(rooms, room_clear);
    add_room(rooms, spool, true, config->spool_min_free);
    for (guint i = 0; i < config->rules->len; i++) {
        const ConfigRule *rule = config->rules->pdata[i];

        for (const ConfigDestination *to = &rule->destination; to != NULL; to = to->alternate) {
            if (to->transport == TRANSPORT_MAILDIR)
                add_room(rooms, to->path, false, 0);
        }
    }
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&disks.lock);

    g_array_unref(disks.latest);
    disks.latest = rooms;
    disks.measuring = false;
    g_cond_broadcast(&disks.measured);
    return NULL;
}

/*
 * An array of DiskRoom, which the caller must not change, and unrefs. A network file system that
 * hangs must not hang the daemon, so after a moment this gives the last figures again.
 */
static GArray *disks_measure(Config *config)
{
    const int64_t deadline = g_get_monotonic_time() + PATIENCE;
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&disks.lock);

    if (disks.latest == NULL)
        disks.latest = g_array_new(FALSE, FALSE, sizeof(DiskRoom));
    if (!disks.measuring) {
        disks.measuring = true;
        g_thread_unref(g_thread_new("disks", measure, config_ref(config)));
    }
    while (disks.measuring && g_cond_wait_until(&disks.measured, &disks.lock, deadline))
        continue;
    return g_array_ref(disks.latest);
}

/* The state of the running daemon, for people and for monitoring. */

static uint64_t age_of_oldest(const DeliverBacklog *backlog)
{
    return backlog->oldest != 0 ? (uint64_t)MAX(utc_now() - backlog->oldest, 0) : 0;
}

static void put_number(json_t *object, const char *key, uint64_t value)
{
    json_object_set_new(object, key, json_integer((json_int_t)value));
}

static void put_text(json_t *object, const char *key, const char *text)
{
    g_autofree char *valid = text != NULL ? g_utf8_make_valid(text, -1) : NULL;

    json_object_set_new(object, key, valid != NULL ? json_string(valid) : json_null());
}

/* The result is borrowed from `parent`. */
static json_t *put_object(json_t *parent, const char *key)
{
    json_t *child = json_object();

    json_object_set_new(parent, key, child);
    return child;
}

/* Borrowed from `pauses`, or NULL. Of several addresses at one URL, a misconfigured one counts. */
static const DeliverPause *pause_of(const GPtrArray *pauses, const char *url)
{
    const DeliverPause *found = NULL;

    for (guint i = 0; i < pauses->len; i++) {
        const DeliverPause *pause = pauses->pdata[i];

        if (g_str_equal(pause->url, url) && (found == NULL || pause->misconfigured))
            found = pause;
    }
    return found;
}

static void put_counters(json_t *status, const Counters *counters, const GPtrArray *pauses)
{
    json_t *messages = put_object(status, "messages");
    json_t *conversions = put_object(status, "conversions");
    json_t *destinations = json_array();

    put_number(messages, "in_progress", inflight_count(STAGE_RECEIVING));
    put_number(messages, "accepted", counters->accepted);
    put_number(messages, "deferred", counters->deferred);
    put_number(messages, "journaled", counters->journaled);
    for (Conversion result = 0; result < CONVERSION_COUNT; result++)
        put_number(conversions, conversion_name(result), counters->conversions[result]);
    for (guint i = 0; i < counters->destinations->len; i++) {
        const DestinationCounters *counted =
            &g_array_index(counters->destinations, DestinationCounters, i);
        const DeliverPause *pause = pause_of(pauses, counted->url);
        const bool paused = pause != NULL && !pause->in_doubt;
        json_t *destination = json_object();

        put_text(destination, "url", counted->url);
        for (RecordResult result = 0; result <= RECORD_REFUSED; result++)
            put_number(destination, record_result_name(result), counted->records[result]);
        put_text(destination, "paused", paused ? pause->reason : NULL);
        put_text(destination, "refusing", pause != NULL && !paused ? pause->reason : NULL);
        json_object_set_new(destination, "misconfigured",
                            json_boolean(paused && pause->misconfigured));
        json_array_append_new(destinations, destination);
    }
    json_object_set_new(status, "destinations", destinations);
    put_number(status, "unparsed_records", counters->unparsed_records);
}

static void put_manifests(json_t *status, const Service *service)
{
    g_autoptr(GArray) chains = sealer_status(deliver_sealer(service->deliverer));
    json_t *list = json_array();

    for (guint i = 0; i < chains->len; i++) {
        const ChainStatus *chain = &g_array_index(chains, ChainStatus, i);
        json_t *object = json_object();

        put_text(object, "destination", chain->destination);
        put_number(object, "delivered", chain->delivered);
        put_number(object, "age", chain->age);
        put_number(object, "waiting", chain->waiting);
        put_number(object, "restored", (uint64_t)chain->restored);
        put_number(object, "behind", chain->behind);
        put_text(object, "error", chain->error);
        json_array_append_new(list, object);
    }
    json_object_set_new(status, "manifests", list);
}

typedef struct {
    const char *rule; /* borrowed from the configuration */
    AuditResult result;
} Audit;

/* An Audit for each rule that has had one. The caller owns the result. */
static GArray *read_audits(const Config *config)
{
    GArray *audits = g_array_new(FALSE, FALSE, sizeof(Audit));

    for (guint i = 0; i < config->rules->len; i++) {
        Audit audit = {.rule = ((const ConfigRule *)config->rules->pdata[i])->name};

        if (audit_result_read(config, audit.rule, &audit.result))
            g_array_append_val(audits, audit);
    }
    return audits;
}

static void put_audits(json_t *status, const Config *config)
{
    g_autoptr(GArray) audits = read_audits(config);
    json_t *list = json_array();

    for (guint i = 0; i < audits->len; i++) {
        const Audit *audit = &g_array_index(audits, Audit, i);
        json_t *object = json_object();

        put_text(object, "rule", audit->rule);
        put_number(object, "time", (uint64_t)audit->result.time);
        put_number(object, "status", (uint64_t)audit->result.status);
        put_number(object, "findings", audit->result.findings);
        json_array_append_new(list, object);
    }
    json_object_set_new(status, "audits", list);
}

static void put_disks(json_t *status, const Service *service)
{
    g_autoptr(GArray) rooms = disks_measure(service->config);
    json_t *list = json_array();

    for (guint i = 0; i < rooms->len; i++) {
        const DiskRoom *room = &g_array_index(rooms, DiskRoom, i);
        json_t *object = json_object();

        put_text(object, "path", room->path);
        put_text(object, "holds", room->is_spool ? "spool" : "Maildir");
        put_text(object, "write_error",
                 room->write_errno != 0 ? g_strerror(room->write_errno) : NULL);
        if (room->free_bytes != DISK_UNLIMITED)
            put_number(object, "free_bytes", room->free_bytes);
        if (room->free_files != DISK_UNLIMITED)
            put_number(object, "free_files", room->free_files);
        json_object_set_new(object, "low", json_boolean(room->low));
        json_array_append_new(list, object);
    }
    json_object_set_new(status, "disks", list);
}

char *status_as_json(const Service *service)
{
    g_autoptr(Counters) counters = metrics_snapshot();
    const DeliverBacklog backlog = deliver_backlog(service->deliverer);
    g_autoptr(GPtrArray) pauses = deliver_pauses(service->deliverer);
    json_auto_t *status = json_object();

    put_text(status, "state", inflight_phase() == PHASE_RUNNING ? "running" : "stopping");
    put_text(status, "version", mailscribe_version());
    put_number(status, "pid", (uint64_t)getpid());
    put_number(status, "uptime", (uint64_t)MAX(utc_now() - service->started, 0));
    put_text(status, "reload_error", service->reload_error);
    put_text(status, "lookup_error",
             counters->lookup_error[0] != '\0' ? counters->lookup_error : NULL);
    put_counters(status, counters, pauses);
    put_manifests(status, service);
    put_audits(status, service->config);
    put_disks(status, service);

    json_t *originals = put_object(status, "originals");

    put_number(originals, "bytes", service->originals.size);
    put_number(originals, "max_bytes", service->config->originals_max_size);

    json_t *spool = put_object(status, "spool");

    json_object_set_new(spool, "failing", json_boolean(counters->spool_failing));
    put_number(spool, "waiting", backlog.waiting);
    put_number(spool, "deferred", backlog.deferred);
    put_number(spool, "failed", backlog.failed);
    put_number(spool, "damaged", backlog.damaged);
    put_number(spool, "oldest_age", age_of_oldest(&backlog));
    put_number(spool, "bytes", backlog.bytes);
    put_number(spool, "max_bytes", service->config->spool_max_size);
    put_number(status, "workers", worker_pool_size(service->workers));

    json_t *faults = put_object(status, "worker_faults");

    for (Fault fault = 0; fault < FAULT_COUNT; fault++)
        put_number(faults, fault_name(fault), counters->faults[fault]);
    return json_dumps(status, 0);
}

typedef struct {
    GString *text;
    const char *name; /* of the family being written */
} Exposition;

static void begin_family(Exposition *out, const char *name, const char *type, const char *help)
{
    out->name = name;
    g_string_append_printf(out->text, "# HELP mailscribe_%s %s\n# TYPE mailscribe_%s %s\n", name,
                           help, name, type);
}

static void add_sample(Exposition *out, const char *label, const char *word, uint64_t value)
{
    g_string_append_printf(out->text, "mailscribe_%s{%s=\"%s\"} %" PRIu64 "\n", out->name, label,
                           word, value);
}

static void add_single(Exposition *out, const char *name, uint64_t value, const char *help)
{
    begin_family(out, name, g_str_has_suffix(name, "_total") ? "counter" : "gauge", help);
    g_string_append_printf(out->text, "mailscribe_%s %" PRIu64 "\n", name, value);
}

static void add_messages(Exposition *out, const Counters *counters)
{
    begin_family(out, "messages_total", "counter", "Messages, by our answer to the MTA.");
    add_sample(out, "status", "accepted", counters->accepted);
    add_sample(out, "status", "deferred", counters->deferred);
    add_single(out, "messages_journaled_total", counters->journaled,
               "Accepted messages that a journal rule matched.");
    add_single(out, "messages_in_progress", inflight_count(STAGE_RECEIVING),
               "Messages between MAIL and our answer.");
    begin_family(out, "conversions_total", "counter",
                 "Accepted messages, by what became of their TNEF.");
    for (Conversion result = 0; result < CONVERSION_COUNT; result++)
        add_sample(out, "result", conversion_name(result), counters->conversions[result]);
}

static void add_latency(Exposition *out, const Counters *counters)
{
    const uint64_t count = counters->accepted + counters->deferred;

    begin_family(out, "message_duration_seconds", "histogram",
                 "How long the MTA waited for our answer to the end of a message.");
    out->name = "message_duration_seconds_bucket";
    for (size_t i = 0; i < LATENCY_BUCKETS; i++) {
        g_autofree char *bound =
            g_strdup_printf("%g", (double)metrics_latency_bounds[i] / G_USEC_PER_SEC);

        add_sample(out, "le", bound, counters->latency[i]);
    }
    add_sample(out, "le", "+Inf", count);
    g_string_append_printf(out->text,
                           "mailscribe_message_duration_seconds_sum %.6f\n"
                           "mailscribe_message_duration_seconds_count %" PRIu64 "\n",
                           (double)counters->latency_sum / G_USEC_PER_SEC, count);
}

/* The caller frees the result. */
static char *escape_label(const char *text)
{
    g_autofree char *printable = mailscribe_printable(text);
    GString *escaped = g_string_new(printable);

    g_string_replace(escaped, "\\", "\\\\", 0);
    g_string_replace(escaped, "\"", "\\\"", 0);
    return g_string_free(escaped, FALSE);
}

static void add_pauses(Exposition *out, const Service *service, const Counters *counters)
{
    g_autoptr(GPtrArray) pauses = deliver_pauses(service->deliverer);

    begin_family(out, "destination_misconfigured", "gauge",
                 "1 if records wait because the destination refuses our settings.");
    for (guint i = 0; i < counters->destinations->len; i++) {
        const char *url = g_array_index(counters->destinations, DestinationCounters, i).url;
        const DeliverPause *pause = pause_of(pauses, url);
        g_autofree char *label = escape_label(url);

        add_sample(out, "destination", label, pause != NULL && pause->misconfigured);
    }
}

static void add_records(Exposition *out, const Counters *counters)
{
    begin_family(out, "records_total", "counter", "Attempts to deliver a journal record.");
    for (guint i = 0; i < counters->destinations->len; i++) {
        const DestinationCounters *counted =
            &g_array_index(counters->destinations, DestinationCounters, i);
        g_autofree char *url = escape_label(counted->url);
        g_autofree char *labels = g_strdup_printf("destination=\"%s\",result", url);

        for (RecordResult result = 0; result <= RECORD_REFUSED; result++)
            add_sample(out, labels, record_result_name(result), counted->records[result]);
    }
    add_single(out, "records_unparsed_total", counters->unparsed_records,
               "Records that hold message/rfc822 because no worker could render them.");
}

static void add_manifests(Exposition *out, const Service *service)
{
    g_autoptr(GArray) chains = sealer_status(deliver_sealer(service->deliverer));

    begin_family(out, "manifest_age_seconds", "gauge",
                 "Age of the last manifest that reached the destination.");
    for (guint i = 0; i < chains->len; i++) {
        const ChainStatus *chain = &g_array_index(chains, ChainStatus, i);
        g_autofree char *destination = escape_label(chain->destination);

        add_sample(out, "destination", destination, chain->age);
    }
    begin_family(out, "state_restored_time_seconds", "gauge",
                 "Unix time at which the chain was found restored from a backup, or 0.");
    for (guint i = 0; i < chains->len; i++) {
        const ChainStatus *chain = &g_array_index(chains, ChainStatus, i);
        g_autofree char *destination = escape_label(chain->destination);

        add_sample(out, "destination", destination, (uint64_t)chain->restored);
    }
}

/* A rule's name needs no escapes. */
static void add_audits(Exposition *out, const Config *config)
{
    g_autoptr(GArray) audits = read_audits(config);
    const Audit *audit = (const Audit *)audits->data;

    begin_family(out, "audit_successful", "gauge",
                 "0 if the rule's last audit had findings, or could not be made.");
    for (guint i = 0; i < audits->len; i++)
        add_sample(out, "rule", audit[i].rule, audit[i].result.status == 0);
    begin_family(out, "audit_findings", "gauge", "The findings of that audit.");
    for (guint i = 0; i < audits->len; i++)
        add_sample(out, "rule", audit[i].rule, audit[i].result.findings);
    begin_family(out, "audit_time_seconds", "gauge", "Unix time of that audit.");
    for (guint i = 0; i < audits->len; i++)
        add_sample(out, "rule", audit[i].rule, (uint64_t)audit[i].result.time);
}

static void add_spool(Exposition *out, const Service *service, const Counters *counters)
{
    const DeliverBacklog backlog = deliver_backlog(service->deliverer);

    begin_family(out, "spool_records", "gauge", "Records in the spool.");
    add_sample(out, "state", "waiting", backlog.waiting);
    add_sample(out, "state", "failed", backlog.failed);
    add_single(out, "spool_damaged_entries", backlog.damaged,
               "Spool entries that could not be read and were set aside.");
    add_single(out, "spool_oldest_age_seconds", age_of_oldest(&backlog),
               "Age of the oldest waiting record, or 0.");
    add_single(out, "spool_size_bytes", backlog.bytes, "Size of the spool.");
    add_single(out, "spool_max_size_bytes", service->config->spool_max_size,
               "Size of the spool at which mail is deferred.");
    add_single(out, "spool_failing", counters->spool_failing,
               "1 if the last message that was owed a record could not be stored.");
}

static void add_disks(Exposition *out, const Service *service)
{
    g_autoptr(GArray) rooms = disks_measure(service->config);
    g_autoptr(GPtrArray) paths = g_ptr_array_new_with_free_func(g_free);

    for (guint i = 0; i < rooms->len; i++)
        g_ptr_array_add(paths, escape_label(g_array_index(rooms, DiskRoom, i).path));
    begin_family(out, "disk_free_bytes", "gauge",
                 "Room left for a Maildir, or for the spool above min_free.");
    for (guint i = 0; i < rooms->len; i++)
        add_sample(out, "path", paths->pdata[i], g_array_index(rooms, DiskRoom, i).free_bytes);
    begin_family(out, "disk_low", "gauge", "1 if that disk is short of room or of inodes.");
    for (guint i = 0; i < rooms->len; i++)
        add_sample(out, "path", paths->pdata[i], g_array_index(rooms, DiskRoom, i).low);
}

char *status_as_prometheus(const Service *service)
{
    g_autoptr(Counters) counters = metrics_snapshot();
    Exposition out = {.text = g_string_new(NULL)};

    begin_family(&out, "build_info", "gauge", "Always 1; the label gives the version.");
    add_sample(&out, "version", mailscribe_version(), 1);
    add_single(&out, "start_time_seconds", (uint64_t)service->started,
               "Unix time at which the daemon started.");
    add_single(&out, "heartbeat_time_seconds", (uint64_t)utc_now(),
               "Unix time at which these metrics were written.");
    add_single(&out, "config_last_reload_successful", service->reload_error == NULL,
               "0 if the daemon runs on an old configuration because the file is wrong.");
    add_messages(&out, counters);
    add_latency(&out, counters);
    add_records(&out, counters);
    add_pauses(&out, service, counters);
    add_manifests(&out, service);
    add_spool(&out, service, counters);
    add_audits(&out, service->config);
    add_disks(&out, service);
    add_single(&out, "originals_size_bytes", service->originals.size,
               "Size of the kept originals of signed mail.");
    add_single(&out, "workers", worker_pool_size(service->workers), "Worker processes.");
    begin_family(&out, "worker_faults_total", "counter", "Workers that failed.");
    for (Fault fault = 0; fault < FAULT_COUNT; fault++)
        add_sample(&out, "cause", fault_name(fault), counters->faults[fault]);
    return g_string_free(out.text, FALSE);
}

bool status_write_metrics(const Service *service, const char *path, GError **error)
{
    g_autofree char *text = status_as_prometheus(service);

    if (!file_save(path, text, strlen(text), 0644, 0))
        return report_errno(error, errno, "cannot write %s", path);
    return true;
}
