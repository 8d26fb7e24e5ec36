/* See attempt.h. */
#include "deliver/attempt.h"

#include <inttypes.h>
#include <string.h>

#include "address/address.h"
#include "config/destination.h"
#include "deliver/render.h"
#include "deliver/route.h"
#include "util/log.h"
#include "util/metrics.h"
#include "util/utc.h"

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

    if (!g_error_matches(error, SPOOL_ERROR, SPOOL_ERROR_DAMAGED))
        return g_error_matches(error, SPOOL_ERROR, SPOOL_ERROR_MISSING);
    if (!spool_set_aside(spool, id, &trouble))
        return g_error_matches(trouble, SPOOL_ERROR, SPOOL_ERROR_MISSING);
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
    g_autoptr(Listing) listing =
        record != NULL
            ? sealer_sign(delivery->shared->sealer, delivery->route.destination, &record, &error)
            : NULL;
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

    if (listing == NULL) {
        g_string_printf(delivery->detail, "cannot make the record: %s", error->message);
        return SEND_DEFERRED;
    }
    const SendResult result = transport_send(client, &outgoing, delivery->detail);

    if (result != SEND_DELIVERED || listing_commit(listing, &error))
        return result;
    g_string_printf(delivery->detail, "cannot note the record for its manifest: %s",
                    error->message);
    return SEND_DEFERRED;
}

/* Never gives SEND_TOO_LARGE: such a record is sent again without its .msg, or is refused. */
static SendResult send_in_a_size_that_fits(const Delivery *delivery, TransportClient *client)
{
    EntryRecord *record = &delivery->entry->records[delivery->index];
    SendResult result = render_and_send(delivery, client);

    if (result == SEND_TOO_LARGE && record->rule.format != MAILSCRIBE_RECORD_RFC822 &&
        record->status.unparsed == UNPARSED_NO && !record->status.without_msg) {
        record->status.without_msg = true;
        render_log_fallback(delivery->entry, delivery->detail->str);
        result = render_and_send(delivery, client);
    }
    return result == SEND_TOO_LARGE ? SEND_REFUSED : result;
}

/* What becomes of a record after an attempt. */
typedef enum {
    FATE_DELIVERED,
    FATE_DEFERRED,
    FATE_HELD,
    FATE_ALTERNATE,
    FATE_FAILED,
} Fate;

static Fate fate_of(const Delivery *delivery, SendResult result)
{
    if (result == SEND_DELIVERED)
        return FATE_DELIVERED;
    if (result == SEND_NO_MAILBOX)
        return FATE_ALTERNATE;
    if (result != SEND_REFUSED)
        return FATE_DEFERRED;
    if (delivery->route.has_alternate && delivery->scope != REFUSAL_OF_ALL)
        return FATE_ALTERNATE;
    return delivery->scope == REFUSAL_OF_RECORD ? FATE_FAILED : FATE_HELD;
}

static void update_status(const Delivery *delivery, SendResult result, Fate fate,
                          EntryStatus *status)
{
    status->attempts++;
    status->last_attempt = utc_now();
    status->unreachable = send_result_pauses(result);
    /* The alternate, or the archive on another day, may have room for the .msg. */
    status->without_msg &= fate == FATE_DELIVERED || fate == FATE_DEFERRED;
    entry_status_set_error(status, result == SEND_DELIVERED ? "" : delivery->detail->str);
    if (result == SEND_DELIVERED)
        status->state = ENTRY_DELIVERED;
    else if (fate == FATE_ALTERNATE)
        status->to_alternate = true;
    else if (fate == FATE_FAILED)
        status->state = ENTRY_FAILED;
}

static void report(const Delivery *delivery, SendResult result, Fate fate)
{
    static const char *const sequels[] = {[FATE_DELIVERED] = "",
                                          [FATE_DEFERRED] = "",
                                          [FATE_HELD] =
                                              "; held until the destination takes another record",
                                          [FATE_ALTERNATE] = "; trying the alternate",
                                          [FATE_FAILED] = "; kept as failed"};
    const MailscribeEnvelope *envelope = delivery->entry->envelope;
    const EntryRecord *record = &delivery->entry->records[delivery->index];
    const bool delivered = result == SEND_DELIVERED;
    const bool refused = fate == FATE_ALTERNATE || fate == FATE_FAILED;
    const bool needs_attention = refused || fate == FATE_HELD || result == SEND_MISCONFIGURED;
    const bool unparsed = record->status.unparsed != UNPARSED_NO;
    const RecordResult counted =
        delivered ? RECORD_DELIVERED : (refused ? RECORD_REFUSED : RECORD_DEFERRED);
    const ConfigDestination *to = delivery->route.destination;
    const int64_t received = CLAMP(envelope->received, 0, record->status.last_attempt);

    metrics_count_record(to->url, counted);
    if (delivered && unparsed)
        metrics_count_unparsed_record();
    (delivered ? log_info : (needs_attention ? log_error : log_warning))(
        "%s: entry=%s rule=%s destination=%s to=<%s> attempt=%" PRIu32 " delay=%" PRId64
        "s%s status=%s (%.500s)%s",
        envelope->queue_id != NULL ? envelope->queue_id : "NOQUEUE", delivery->entry->id.text,
        record->rule.name, to->url, to->address != NULL ? to->address : "", record->status.attempts,
        record->status.last_attempt - received, unparsed ? " original=unparsed" : "",
        record_result_name(counted), delivery->detail->str, sequels[fate]);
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
    const Fate fate = fate_of(delivery, result);
    Attempt attempt = {.tried = true, .result = result, .sender = g_str_hash(sender_key)};
    g_autoptr(GError) error = NULL;

    update_status(delivery, result, fate, &record->status);
    report(delivery, result, fate);
    if (!spool_save(delivery->shared->spool, delivery->entry, delivery->index, false, &error)) {
        /* The record is tried again, unless an administrator has removed the entry. */
        if (g_error_matches(error, SPOOL_ERROR, SPOOL_ERROR_MISSING))
            return (Attempt){.tried = false};
        log_error("entry %s: %s", delivery->entry->id.text, error->message);
        if (!send_result_pauses(result))
            attempt.result = SEND_DEFERRED;
    } else if (fate == FATE_ALTERNATE) {
        const Route alternate = route_find(delivery->config, &record->rule, true);

        move_to(&attempt, &alternate);
    } else {
        attempt.held = fate == FATE_HELD;
        attempt.failed = fate == FATE_FAILED;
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

    return conclude(&delivery, send_in_a_size_that_fits(&delivery, client));
}
