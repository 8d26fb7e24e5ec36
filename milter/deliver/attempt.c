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
    /* The mail of one batch, unless it has only one. */
    MAX_BATCH_SIZE = 1024 * 1024
};

/* One record on its way. */
typedef struct {
    AttemptContext *shared;
    const Config *config;
    Attempt *attempt;
    Entry *entry;
    uint32_t index;
    Route route;
    char *id;
    Outgoing outgoing;
    Rendering rendering;
    Reservation *reservation;
    bool tried;
    Receipt receipt; /* if it was */
} Delivery;

static void delivery_free(void *item)
{
    Delivery *delivery = item;

    reservation_free(delivery->reservation);
    rope_free(delivery->rendering.record);
    g_clear_error(&delivery->rendering.error);
    g_string_free(delivery->receipt.detail, TRUE);
    g_free(delivery->id);
    entry_free(delivery->entry);
    g_free(delivery);
}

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

/* Sending. */

static void defer(Delivery *delivery, const char *what, const GError *error)
{
    delivery->tried = true;
    delivery->receipt.result = SEND_DEFERRED;
    g_string_printf(delivery->receipt.detail, "%s: %s", what, error->message);
}

static bool sign(Delivery *delivery)
{
    Rendering *rendering = &delivery->rendering;

    if (rendering->record != NULL)
        delivery->reservation = sealer_sign(delivery->shared->sealer, delivery->route.destination,
                                            &rendering->record, &rendering->error);
    if (delivery->reservation == NULL)
        defer(delivery, "cannot make the record", rendering->error);
    delivery->outgoing.content = rendering->record;
    return delivery->reservation != NULL;
}

/* A record may leave the spool only once its manifest's ledger has it. */
static void enter_in_ledger(Delivery *const *sent, size_t count)
{
    Reservation *reservations[QUEUE_MAX_BATCH] = {0};
    g_autoptr(GError) error = NULL;
    size_t delivered = 0;

    for (; delivered < count && sent[delivered]->receipt.result == SEND_DELIVERED; delivered++)
        reservations[delivered] = sent[delivered]->reservation;
    if (sealer_commit(reservations, delivered, &error))
        return;
    for (size_t i = 0; i < delivered; i++)
        defer(sent[i], "cannot note the record for its manifest", error);
}

static void render_and_send(Delivery *const *batch, size_t count, TransportClient *client)
{
    Rendering *renderings[QUEUE_MAX_BATCH] = {0};
    Delivery *ready[QUEUE_MAX_BATCH];
    Outgoing outgoing[QUEUE_MAX_BATCH] = {0};
    Receipt receipts[QUEUE_MAX_BATCH];
    size_t ready_count = 0;

    for (size_t i = 0; i < count; i++)
        renderings[i] = &batch[i]->rendering;
    renderer_run(batch[0]->shared->renderer, batch[0]->config, renderings, count);
    for (size_t i = 0; i < count; i++) {
        if (!sign(batch[i]))
            continue;
        ready[ready_count] = batch[i];
        outgoing[ready_count] = batch[i]->outgoing;
        receipts[ready_count++] = batch[i]->receipt;
    }
    const size_t tried = transport_send_batch(client, outgoing, ready_count, receipts);

    g_assert(tried <= ready_count);
    for (size_t i = 0; i < tried; i++) {
        ready[i]->tried = true;
        ready[i]->receipt = receipts[i];
    }
    enter_in_ledger(ready, tried);
}

/* Leaves no SEND_TOO_LARGE: the record is sent again without its .msg, or is refused. */
static void send_smaller(Delivery *delivery, TransportClient *client)
{
    EntryRecord *record = &delivery->entry->records[delivery->index];

    if (record->rule.format != MAILSCRIBE_RECORD_RFC822 && record->status.unparsed == UNPARSED_NO &&
        !record->status.without_msg) {
        record->status.without_msg = true;
        render_log_fallback(delivery->entry, delivery->receipt.detail->str);
        g_clear_pointer(&delivery->reservation, reservation_free);
        g_clear_pointer(&delivery->rendering.record, rope_free);
        render_and_send(&delivery, 1, client);
    }
    if (delivery->receipt.result == SEND_TOO_LARGE)
        delivery->receipt.result = SEND_REFUSED;
}

/* The sealer is asked first, since connecting would make a Maildir that it finds to be gone. */
static bool reach(Delivery *delivery, TransportClient *client)
{
    g_autoptr(GError) error = NULL;

    if (sealer_takes_records(delivery->shared->sealer, delivery->route.destination, &error))
        return transport_connect(client, &delivery->outgoing, &delivery->receipt);
    defer(delivery, "cannot make the record", error);
    return false;
}

/* Nothing is rendered for a destination that does not answer. */
static void send_batch(Delivery *const *batch, size_t count, const char *key,
                       TransportClient *client)
{
    Delivery *first = batch[0];
    const bool answers = reach(first, client);

    renderer_set_answering(first->shared->renderer, key, answers);
    if (answers)
        render_and_send(batch, count, client);
    else
        first->tried = true;
    for (size_t i = 0; i < count; i++) {
        if (batch[i]->receipt.result == SEND_TOO_LARGE)
            send_smaller(batch[i], client);
        if (send_result_pauses(batch[i]->receipt.result))
            renderer_set_answering(first->shared->renderer, key, false);
    }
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
    if (delivery->route.has_alternate && delivery->attempt->scope != REFUSAL_OF_ALL)
        return DISPOSITION_ALTERNATE;
    return delivery->attempt->scope == REFUSAL_OF_RECORD ? DISPOSITION_FAILED : DISPOSITION_HELD;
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
    entry_status_set_error(status, result == SEND_DELIVERED ? "" : delivery->receipt.detail->str);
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
             delivery->receipt.detail->str, sequels[disposition]);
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
                                .reason = mailscribe_printable(delivery->receipt.detail->str),
                                .misconfigured =
                                    result == SEND_MISCONFIGURED || result == SEND_REFUSED};

    return g_memdup2(&pause, sizeof pause);
}

static void conclude(const Delivery *delivery)
{
    EntryRecord *record = &delivery->entry->records[delivery->index];
    const SendResult result = delivery->receipt.result;
    const Disposition disposition = disposition_of(delivery, result);
    Attempt *attempt = delivery->attempt;
    g_autoptr(GError) error = NULL;

    attempt->result = result;
    update_status(delivery, result, disposition, &record->status);
    report(delivery, result, disposition);
    if (!spool_save(delivery->shared->spool, delivery->entry, delivery->index, false, &error)) {
        /* The record is tried again, unless an administrator has removed the entry. */
        if (g_error_matches(error, G_FILE_ERROR, G_FILE_ERROR_NOENT))
            return;
        log_error("entry %s: %s", delivery->entry->id.text, error->message);
        if (!send_result_pauses(result))
            attempt->result = SEND_DEFERRED;
    } else if (disposition == DISPOSITION_ALTERNATE) {
        const Route alternate = route_find(delivery->config, &record->rule, true);

        move_to(attempt, &alternate);
    } else {
        attempt->held = disposition == DISPOSITION_HELD;
        attempt->failed = disposition == DISPOSITION_FAILED;
    }
    attempt->tried = true;
    if (attempt->result != SEND_DELIVERED) {
        const char *sender = delivery->entry->envelope->sender;
        g_autofree char *sender_key = address_key(sender != NULL ? sender : "");

        attempt->sender = g_str_hash(sender_key);
    }
    if (result != SEND_DELIVERED)
        attempt->pause = pause_for(delivery, result);
}

/* The batch. */

static void note_unreadable(Spool *spool, Attempt *attempt, const GError *error)
{
    if (attempt_set_aside(spool, &attempt->task->id, error))
        return;
    log_error("entry %s: %s", attempt->task->id.text, error->message);
    attempt->tried = true;
    attempt->result = SEND_DEFERRED;
}

/* Takes over `entry`. The caller owns the result. */
static Delivery *delivery_new(AttemptContext *shared, const Config *config, Attempt *attempt,
                              Entry *entry, const Route *route)
{
    const uint32_t index = attempt->task->index;
    Delivery *delivery = g_new(Delivery, 1);

    *delivery = (Delivery){
        .shared = shared,
        .config = config,
        .attempt = attempt,
        .entry = entry,
        .index = index,
        .route = *route,
        .id = render_id(entry, index),
        .rendering = {.entry = entry, .index = index, .address = route->destination->address},
        .receipt = {.detail = g_string_new(NULL)}};
    delivery->outgoing =
        (Outgoing){.destination = route->destination,
                   .sender = route_sender(config, route, entry->envelope),
                   .address = route->destination->address,
                   .helo_name = config->helo_name,
                   .hostname = config->hostname,
                   .node = entry->envelope->host,
                   .id = delivery->id,
                   .time = entry->envelope->received,
                   .is_new = attempt->task->is_new && entry->records[index].status.attempts == 0};
    return delivery;
}

/* NULL if there is nothing to send, and then `attempt` says why. The caller owns the result. */
static Delivery *load(AttemptContext *shared, const Config *config, const char *key,
                      Attempt *attempt, uint64_t max_size)
{
    const Task *task = attempt->task;
    g_autoptr(GError) error = NULL;
    g_autoptr(Entry) entry = spool_load(shared->spool, &task->id, &error);

    if (entry == NULL) {
        note_unreadable(shared->spool, attempt, error);
        return NULL;
    }
    if (task->index >= entry->count || entry->records[task->index].status.state != ENTRY_WAITING)
        return NULL;
    const EntryRecord *record = &entry->records[task->index];
    const Route route = route_find(config, &record->rule, record->status.to_alternate);
    g_autofree char *right_key = destination_identity(route.destination);

    if (strcmp(right_key, key) != 0)
        move_to(attempt, &route);
    else if (entry->mail_size > max_size)
        attempt->postponed = true;
    else if (!entry_verify_mail(entry, &error))
        note_unreadable(shared->spool, attempt, error);
    else
        return delivery_new(shared, config, attempt, g_steal_pointer(&entry), &route);
    return NULL;
}

void attempt_run(AttemptContext *shared, const Config *config, const char *key,
                 TransportClient *client, Attempt *attempts, size_t count)
{
    Delivery *batch[QUEUE_MAX_BATCH];
    size_t loaded = 0;
    uint64_t room = MAX_BATCH_SIZE;

    for (size_t i = 0; i < count; i++) {
        attempts[i].postponed = i > 0 && attempts[i - 1].postponed;
        if (attempts[i].postponed)
            continue;
        Delivery *delivery =
            load(shared, config, key, &attempts[i], loaded > 0 ? room : UINT64_MAX);

        if (delivery == NULL)
            continue;
        batch[loaded++] = delivery;
        room -= MIN(room, delivery->entry->mail_size);
    }
    if (loaded > 0)
        send_batch(batch, loaded, key, client);
    for (size_t i = 0; i < loaded; i++) {
        if (batch[i]->tried)
            conclude(batch[i]);
        else
            batch[i]->attempt->postponed = true;
        delivery_free(batch[i]);
    }
}
