/* See attempt.h. */
#include "deliver/attempt.h"

#include <inttypes.h>
#include <string.h>

#include "address/address.h"
#include "config/destination.h"
#include "deliver/route.h"
#include "util/log.h"
#include "util/metrics.h"
#include "util/state.h"
#include "util/utc.h"

enum {
    /* A worker can die of an unrelated cause, so the .msg is given up only after several. */
    MAX_WORKER_FAULTS = 3,
    /* A time-out counts double, since it is likely to recur and costly to repeat. */
    FAULTS_PER_TIMEOUT = 2,
    FAULT_PAUSE_MICROSECONDS = 100 * 1000
};

/* These texts go into records, so changing one changes the bytes of waiting records. */
static const char *const reasons[] = {
    [UNPARSED_TOO_LARGE] = "the message is larger than max_message_size",
    [UNPARSED_REFUSED] = "the message is past a limit",
    [UNPARSED_FAULT] = "the message made a worker fail",
};

#define REFUSED_SIZE_REASON "the record with a .msg is larger than the archive takes"

/* The record's part of its Message-ID. The caller frees the result. */
static char *render_id(const Entry *entry, uint32_t index)
{
    return g_strdup_printf("%s-%u", entry->id.text, index + 1);
}

static MailscribeRecordOptions *options_for(const AttemptContext *shared, const Entry *entry,
                                            uint32_t index, const char *address)
{
    const ConfigRule *rule = &entry->records[index].rule;
    MailscribeRecordOptions *options = mailscribe_record_options_new();

    options->format = rule->format;
    options->id = render_id(entry, index);
    options->from = g_strdup(rule->from);
    options->to = g_strdup(address);
    options->label = g_strdup(rule->label);
    options->withheld = g_strdupv(rule->withheld);
    if (entry->records[index].status.without_msg)
        options->fallback = g_strdup(REFUSED_SIZE_REASON);
    if (address != NULL)
        options->token = token_make(shared->key, options->id, address);
    return options;
}

static bool is_wanted(void *context)
{
    const AttemptContext *shared = context;

    return !g_atomic_int_get(&shared->abandon);
}

static GBytes *render_in_worker(AttemptContext *shared, const Config *config, const Entry *entry,
                                const MailscribeEnvelope *envelope,
                                const MailscribeRecordOptions *options, GError **error)
{
    const WorkerProgress progress = {.carry_on = is_wanted, .context = shared};
    const int64_t timeout = (int64_t)config->worker_timeout * G_USEC_PER_SEC;

    for (unsigned faults = 0;; g_usleep(FAULT_PAUSE_MICROSECONDS)) {
        const int64_t start = g_get_monotonic_time();
        g_autoptr(GError) trouble = NULL;
        GBytes *record = worker_render(shared->workers, entry->fd, entry->mail_size, envelope,
                                       options, &progress, NULL, &trouble);

        if (record != NULL)
            return record;
        faults += g_get_monotonic_time() - start >= timeout ? FAULTS_PER_TIMEOUT : 1;
        if (!g_error_matches(trouble, WORKER_ERROR, WORKER_ERROR_FAULT) ||
            faults >= MAX_WORKER_FAULTS) {
            g_propagate_error(error, g_steal_pointer(&trouble));
            return NULL;
        }
    }
}

static Unparsed unparsed_for(const GError *trouble, const Config *config, const Entry *entry)
{
    if (g_error_matches(trouble, WORKER_ERROR, WORKER_ERROR_FAULT))
        return UNPARSED_FAULT;
    if (!g_error_matches(trouble, WORKER_ERROR, WORKER_ERROR_REFUSED))
        return UNPARSED_NO;
    return entry->mail_size > config->max_message_size ? UNPARSED_TOO_LARGE : UNPARSED_REFUSED;
}

static void log_fallback(const Entry *entry, const char *reason)
{
    const char *queue_id = entry->envelope->queue_id;

    log_warning("%s: entry %s is journaled as message/rfc822: %.500s",
                queue_id != NULL ? queue_id : "NOQUEUE", entry->id.text, reason);
}

/* A worker that finds the mail past a limit makes the record without a .msg, and says so in it. */
static void report_own_fallback(const Entry *entry, GBytes *record)
{
    static const char name[] = "\r\n" MAILSCRIBE_FALLBACK_HEADER ":";
    size_t size = 0;
    const char *text = g_bytes_get_data(record, &size);
    const char *end = memmem(text, size, "\r\n\r\n", 4);
    const char *field =
        end != NULL ? memmem(text, (size_t)(end - text), name, sizeof name - 1) : NULL;

    if (field == NULL)
        return;
    field += sizeof name - 1;
    g_autofree char *reason = g_strndup(field, strcspn(field, "\r"));

    log_fallback(entry, g_strstrip(reason));
}

/* The record is sent even if its status cannot be stored. */
static void mark_unparsed(const AttemptContext *shared, Entry *entry, uint32_t index,
                          Unparsed unparsed, const GError *cause)
{
    g_autoptr(GError) error = NULL;

    entry->records[index].status.unparsed = unparsed;
    log_fallback(entry, cause->message);
    if (!store_save(spool_store(shared->spool), entry, index, true, &error))
        log_error("entry %s: %s", entry->id.text, error->message);
}

/*
 * The record for the journal at `address`; every attempt on one route gives the same bytes. Mail
 * that a worker refuses, or dies of repeatedly, is marked in the entry and never parsed again.
 * Fails only for a temporary cause. The caller owns the result.
 */
static Rope *render_record(AttemptContext *shared, const Config *config, Entry *entry,
                           uint32_t index, const char *address, GError **error)
{
    g_autoptr(MailscribeRecordOptions) options = options_for(shared, entry, index, address);
    const EntryStatus *status = &entry->records[index].status;
    MailscribeEnvelope envelope = *entry->envelope;

    /* The host is the domain of the record's Sender and Message-ID, which must be qualified. */
    if (envelope.host != NULL && strchr(envelope.host, '.') == NULL)
        envelope.host = config->helo_name;
    if (status->unparsed == UNPARSED_NO) {
        g_autoptr(GError) trouble = NULL;
        g_autoptr(GBytes) record =
            render_in_worker(shared, config, entry, &envelope, options, &trouble);

        if (record != NULL && status->attempts == 0 && !status->without_msg)
            report_own_fallback(entry, record);
        if (record != NULL)
            return rope_of_bytes(record);
        const Unparsed unparsed = unparsed_for(trouble, config, entry);

        if (unparsed == UNPARSED_NO) {
            g_propagate_error(error, g_steal_pointer(&trouble));
            return NULL;
        }
        mark_unparsed(shared, entry, index, unparsed, trouble);
    }
    g_autoptr(GBytes) mail = entry_mail(entry, error);

    if (mail == NULL)
        return NULL;
    return mailscribe_journal_unparsed(mail, &envelope, options, reasons[status->unparsed]);
}

typedef struct {
    AttemptContext *shared;
    const Config *config;
    Entry *entry;
    uint32_t index;
    bool is_new;
    RefusalScope scope;
    Route route;
    GString *detail;
} Delivery;

bool attempt_set_aside(Spool *spool, const EntryId *id, const GError *error)
{
    g_autoptr(GError) trouble = NULL;

    if (!g_error_matches(error, STATE_ERROR, STATE_ERROR_DAMAGED))
        return g_error_matches(error, G_FILE_ERROR, G_FILE_ERROR_NOENT);
    if (!spool_set_aside(spool, id, &trouble))
        return g_error_matches(trouble, G_FILE_ERROR, G_FILE_ERROR_NOENT);
    log_error("entry %s is damaged, and is set aside in %s/damaged: %s", id->text,
              spool_store(spool)->path, error->message);
    return true;
}

static Attempt unreadable(Spool *spool, const EntryId *id, const GError *error)
{
    if (attempt_set_aside(spool, id, error))
        return (Attempt){.tried = false};
    log_error("entry %s: %s", id->text, error->message);
    return (Attempt){.tried = true, .result = SEND_DEFERRED};
}

static SendResult render_and_send(const Delivery *delivery, TransportClient *client)
{
    g_autoptr(GError) error = NULL;
    g_autofree char *id = render_id(delivery->entry, delivery->index);
    const char *address = delivery->route.destination->address;
    g_autoptr(Rope) record = render_record(delivery->shared, delivery->config, delivery->entry,
                                           delivery->index, address, &error);
    g_autoptr(Reservation) reservation = NULL;

    if (record != NULL)
        reservation =
            sealer_sign(delivery->shared->sealer, delivery->route.destination, &record, &error);
    if (reservation == NULL) {
        g_string_printf(delivery->detail, "cannot make the record: %s", error->message);
        return SEND_DEFERRED;
    }
    const Outgoing outgoing = {
        .destination = delivery->route.destination,
        .sender = route_sender(delivery->config, &delivery->route, delivery->entry->envelope),
        .address = address,
        .helo_name = delivery->config->helo_name,
        .hostname = delivery->config->hostname,
        .node = delivery->entry->envelope->host,
        .id = id,
        .time = delivery->entry->envelope->received,
        .is_new = delivery->is_new,
        .content = record};
    const SendResult result = transport_send(client, &outgoing, delivery->detail);

    if (result != SEND_DELIVERED)
        return result;
    if (sealer_commit(reservation, &error))
        return SEND_DELIVERED;
    g_string_printf(delivery->detail, "cannot note the record for its manifest: %s",
                    error->message);
    return SEND_DEFERRED;
}

/* Never gives SEND_TOO_LARGE: such a record is sent again without its .msg, or is refused. */
static SendResult send_with_size_fallback(const Delivery *delivery, TransportClient *client)
{
    EntryRecord *record = &delivery->entry->records[delivery->index];
    SendResult result = render_and_send(delivery, client);

    if (result == SEND_TOO_LARGE && record->rule.format != MAILSCRIBE_RECORD_RFC822 &&
        record->status.unparsed == UNPARSED_NO && !record->status.without_msg) {
        record->status.without_msg = true;
        log_fallback(delivery->entry, delivery->detail->str);
        result = render_and_send(delivery, client);
    }
    return result == SEND_TOO_LARGE ? SEND_REFUSED : result;
}

/* What becomes of a record after an attempt. */
typedef enum {
    DISPOSITION_DELIVERED,
    DISPOSITION_DEFERRED,
    DISPOSITION_HELD,
    DISPOSITION_ALTERNATE,
    DISPOSITION_FAILED,
} Disposition;

static Disposition disposition_of(const Delivery *delivery, SendResult result)
{
    if (result == SEND_DELIVERED)
        return DISPOSITION_DELIVERED;
    if (result == SEND_NO_MAILBOX)
        return DISPOSITION_ALTERNATE;
    if (result != SEND_REFUSED)
        return DISPOSITION_DEFERRED;
    if (delivery->route.has_alternate && delivery->scope != REFUSAL_OF_ALL)
        return DISPOSITION_ALTERNATE;
    return delivery->scope == REFUSAL_OF_RECORD ? DISPOSITION_FAILED : DISPOSITION_HELD;
}

static void update_status(const Delivery *delivery, SendResult result, Disposition disposition,
                          EntryStatus *status)
{
    status->attempts++;
    status->last_attempt = utc_now();
    status->unreachable = send_result_pauses(result);
    /* The alternate, or the archive on another day, may have room for the .msg. */
    status->without_msg &=
        disposition == DISPOSITION_DELIVERED || disposition == DISPOSITION_DEFERRED;
    entry_status_set_error(status, result == SEND_DELIVERED ? "" : delivery->detail->str);
    if (result == SEND_DELIVERED)
        status->state = ENTRY_DELIVERED;
    else if (disposition == DISPOSITION_ALTERNATE)
        status->to_alternate = true;
    else if (disposition == DISPOSITION_FAILED)
        status->state = ENTRY_FAILED;
}

static void report(const Delivery *delivery, SendResult result, Disposition disposition)
{
    static const char *const sequels[] = {[DISPOSITION_DELIVERED] = "",
                                          [DISPOSITION_DEFERRED] = "",
                                          [DISPOSITION_HELD] =
                                              "; held until the destination takes another record",
                                          [DISPOSITION_ALTERNATE] = "; trying the alternate",
                                          [DISPOSITION_FAILED] = "; kept as failed"};
    const MailscribeEnvelope *envelope = delivery->entry->envelope;
    const EntryRecord *record = &delivery->entry->records[delivery->index];
    const bool delivered = result == SEND_DELIVERED;
    const bool refused = disposition == DISPOSITION_ALTERNATE || disposition == DISPOSITION_FAILED;
    const bool needs_attention =
        refused || disposition == DISPOSITION_HELD || result == SEND_MISCONFIGURED;
    const bool unparsed = record->status.unparsed != UNPARSED_NO;
    const RecordResult counted =
        delivered ? RECORD_DELIVERED : (refused ? RECORD_REFUSED : RECORD_DEFERRED);
    const ConfigDestination *to = delivery->route.destination;
    const int64_t received = CLAMP(envelope->received, 0, record->status.last_attempt);
    void (*log_line)(const char *format, ...) G_GNUC_PRINTF(1, 2) = log_warning;

    metrics_count_record(to->url, counted);
    if (delivered && unparsed)
        metrics_count_unparsed_record();
    if (delivered)
        log_line = log_info;
    else if (needs_attention)
        log_line = log_error;
    log_line("%s: entry=%s rule=%s destination=%s to=<%s> attempt=%" PRIu32 " delay=%" PRId64
             "s%s status=%s (%.500s)%s",
             envelope->queue_id != NULL ? envelope->queue_id : "NOQUEUE", delivery->entry->id.text,
             record->rule.name, to->url, to->address != NULL ? to->address : "",
             record->status.attempts, record->status.last_attempt - received,
             unparsed ? " original=unparsed" : "", record_result_name(counted),
             delivery->detail->str, sequels[disposition]);
}

static void move_to(Attempt *attempt, const Route *route)
{
    attempt->next_key = destination_identity(route->destination);
    attempt->connections = route->destination->connections;
}

void deliver_pause_free(void *item)
{
    DeliverPause *pause = item;

    if (pause == NULL)
        return;
    g_free(pause->url);
    g_free(pause->reason);
    g_free(pause);
}

static DeliverPause *pause_for(const Delivery *delivery, SendResult result)
{
    const DeliverPause pause = {.url = g_strdup(delivery->route.destination->url),
                                .reason = mailscribe_printable(delivery->detail->str),
                                .misconfigured =
                                    result == SEND_MISCONFIGURED || result == SEND_REFUSED};

    return g_memdup2(&pause, sizeof pause);
}

static Attempt conclude(const Delivery *delivery, SendResult result)
{
    EntryRecord *record = &delivery->entry->records[delivery->index];
    const char *sender = delivery->entry->envelope->sender;
    g_autofree char *sender_key = address_key(sender != NULL ? sender : "");
    const Disposition disposition = disposition_of(delivery, result);
    Attempt attempt = {.tried = true, .result = result, .sender = g_str_hash(sender_key)};
    g_autoptr(GError) error = NULL;

    update_status(delivery, result, disposition, &record->status);
    report(delivery, result, disposition);
    if (!spool_save(delivery->shared->spool, delivery->entry, delivery->index, false, &error)) {
        /* The record is tried again, unless an administrator has removed the entry. */
        if (g_error_matches(error, G_FILE_ERROR, G_FILE_ERROR_NOENT))
            return (Attempt){.tried = false};
        log_error("entry %s: %s", delivery->entry->id.text, error->message);
        if (!send_result_pauses(result))
            attempt.result = SEND_DEFERRED;
    } else if (disposition == DISPOSITION_ALTERNATE) {
        const Route alternate = route_find(delivery->config, &record->rule, true);

        move_to(&attempt, &alternate);
    } else {
        attempt.held = disposition == DISPOSITION_HELD;
        attempt.failed = disposition == DISPOSITION_FAILED;
    }
    if (result != SEND_DELIVERED)
        attempt.pause = pause_for(delivery, result);
    return attempt;
}

Attempt attempt_run(AttemptContext *shared, const Config *config, const char *key, const Task *task,
                    RefusalScope scope, TransportClient *client)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(Entry) entry = store_load(spool_store(shared->spool), STORE_QUEUE, &task->id, &error);
    Attempt untried = {.tried = false};

    if (entry == NULL)
        return unreadable(shared->spool, &task->id, error);
    if (task->index >= entry->count || entry->records[task->index].status.state != ENTRY_WAITING)
        return untried;
    const EntryRecord *record = &entry->records[task->index];
    const Route route = route_find(config, &record->rule, record->status.to_alternate);
    g_autofree char *right_key = destination_identity(route.destination);

    if (strcmp(right_key, key) != 0) {
        move_to(&untried, &route);
        return untried;
    }
    if (!entry_verify_mail(entry, &error))
        return unreadable(shared->spool, &task->id, error);
    g_autoptr(GString) detail = g_string_new(NULL);
    const bool is_new = task->is_new && record->status.attempts == 0;
    const Delivery delivery = {shared, config, entry, task->index, is_new, scope, route, detail};

    return conclude(&delivery, send_with_size_fallback(&delivery, client));
}
