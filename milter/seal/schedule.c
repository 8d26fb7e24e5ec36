/* Makes, stamps and sends one chain's manifests when they are due. See sealer-private.h. */
#include <errno.h>
#include <inttypes.h>
#include <unistd.h>

#include "evidence/statement.h"
#include "seal/sealer-private.h"
#include "transport/transfer.h"
#include "util/log.h"
#include "util/utc.h"

enum {
    IDLE_SEAL_SECONDS = 3600,
    /* The time to correct "deliver". After it, a Maildir that is gone was meant to go. */
    MOVE_SECONDS = 15 * 60,
    /* Waits are monotonic and manifests go by the calendar, so a clock that is set is noticed. */
    MAX_WAIT_SECONDS = 60,
    STAMP_TIMEOUT_SECONDS = 15,
    /* A stamp with its certificates takes about 6 KB. */
    MAX_STAMP_SIZE = 256 * 1024
};

Schedule *schedule_new(Sealer *sealer, const char *name)
{
    Schedule *schedule = g_new0(Schedule, 1);

    schedule->sealer = sealer;
    schedule->name = g_strdup(name);
    g_cond_init(&schedule->wake);
    return schedule;
}

void schedule_free(void *item)
{
    Schedule *schedule = item;

    g_cond_clear(&schedule->wake);
    chain_free(schedule->chain);
    g_clear_pointer(&schedule->config, config_unref);
    g_clear_pointer(&schedule->copy.locations, g_ptr_array_unref);
    g_clear_pointer(&schedule->copy_strings, g_string_chunk_free);
    g_free(schedule->name);
    g_free(schedule->error);
    g_free(schedule);
}

bool schedule_open(Schedule *schedule, GError **error)
{
    if (schedule->chain == NULL)
        schedule->chain = chain_open(schedule->sealer->config, schedule->name, error);
    return schedule->chain != NULL;
}

bool schedule_has_unlisted(const Schedule *schedule)
{
    return schedule->chain != NULL && schedule->chain->ledger->lines->len > 0;
}

static bool is_maildir(const Schedule *schedule)
{
    return schedule->destination != NULL && schedule->destination->transport == TRANSPORT_MAILDIR;
}

bool schedule_lacks_maildir(const Schedule *schedule)
{
    return is_maildir(schedule) && access(schedule->destination->path, F_OK) != 0 &&
           errno == ENOENT;
}

static bool fail_as_gone(const Schedule *schedule, GError **error)
{
    g_set_error(
        error, G_FILE_ERROR, G_FILE_ERROR_NOENT,
        "%s is gone; if it has moved, correct \"deliver\" and reload, and if not, make that "
        "folder again",
        schedule->destination->path);
    return false;
}

bool schedule_takes_records(Schedule *schedule, GError **error)
{
    const bool has_existed = schedule->chain->delivered > 0 || schedule_has_unlisted(schedule);
    const int64_t now = utc_now();

    if (!has_existed || !schedule_lacks_maildir(schedule)) {
        schedule->missed_at = 0;
        return true;
    }
    if (schedule->missed_at == 0 || schedule->missed_at > now)
        schedule->missed_at = now;
    return now - schedule->missed_at >= MOVE_SECONDS || fail_as_gone(schedule, error);
}

bool schedule_is_stranded(const Schedule *schedule)
{
    return !schedule->regular && schedule->moved_to == NULL &&
           (schedule->destination == NULL || schedule_lacks_maildir(schedule));
}

/*
 * What each manifest of a regular chain repeats. A chain that has ended would be overdue for ever
 * unless it is closed, and one that has moved here could be removed whole. The caller owns it.
 */
static GString *standing_lines(const Schedule *schedule)
{
    const GPtrArray *schedules = schedule->sealer->schedules;
    const ConfigDestination *destination = schedule->destination;
    GString *lines = g_string_new(NULL);

    for (guint i = 0; i < schedules->len; i++) {
        const Schedule *other = schedules->pdata[i];

        if (other->regular || other->chain == NULL || other->chain->delivered == 0)
            continue;
        const uint64_t last = other->chain->delivered;
        g_autofree char *closed = statement_link_line(LINK_CLOSED, other->name, last);
        g_autofree char *moved = statement_link_line(LINK_CONTINUES, other->name, last);

        g_string_append(lines, closed);
        if (other->moved_to == schedule)
            g_string_append(lines, moved);
    }
    /* A bucket's lifecycle rule removes records without a notice. */
    if (destination->transport == TRANSPORT_S3 && retention_is_set(&destination->retention)) {
        g_autofree char *retention = statement_retention_line(&destination->retention);

        g_string_append(lines, retention);
    }
    return lines;
}

bool schedule_seal(Schedule *schedule, GError **error)
{
    if (!schedule_open(schedule, error))
        return false;
    g_autoptr(GString) lines = schedule->regular ? standing_lines(schedule) : g_string_new(NULL);

    schedule->is_urgent = false;
    return chain_seal(schedule->chain, schedule->sealer->key, lines->str, is_maildir(schedule),
                      error);
}

/* Until the next manifest is due; 0 if it is. */
static int64_t seconds_left(const Schedule *schedule)
{
    const Chain *chain = schedule->chain;
    const int64_t age = utc_now() - chain->last_time;
    const bool has_records = schedule_has_unlisted(schedule);
    const int64_t interval =
        has_records ? schedule->sealer->config->seal_interval : IDLE_SEAL_SECONDS;

    if (!has_records && !schedule->regular)
        return INT64_MAX;
    if (chain->ledger->lines->len >= FULL_LEDGER_SIZE || schedule->is_urgent || chain->owes_trace)
        return 0;
    /* An archive without a manifest looks just like one from which all were removed. */
    if (chain->last == 0)
        return 0;
    /* A manifest from the future, left by a wrong clock, must not hold up the next. */
    return age >= 0 ? MAX(interval - age, 0) : 0;
}

static size_t keep_reply(char *data, size_t size, size_t count, void *context)
{
    GByteArray *reply = context;

    if (reply->len + size * count > MAX_STAMP_SIZE)
        return 0;
    g_byte_array_append(reply, (const guint8 *)data, (guint)(size * count));
    return size * count;
}

static bool post(Transfer *transfer, const char *url, GBytes *query,
                 const struct curl_slist *headers, GByteArray *reply)
{
    const ConfigDestination authority = {.timeout = STAMP_TIMEOUT_SECONDS};

    if (!transfer_prepare(transfer, &authority, url) ||
        !TRANSFER_SET(transfer, CURLOPT_TIMEOUT, (long)STAMP_TIMEOUT_SECONDS) ||
        !TRANSFER_SET(transfer, CURLOPT_FAILONERROR, 1L) ||
        !TRANSFER_SET(transfer, CURLOPT_HTTPHEADER, headers) ||
        !TRANSFER_SET(transfer, CURLOPT_POSTFIELDSIZE, (long)g_bytes_get_size(query)) ||
        !TRANSFER_SET(transfer, CURLOPT_POSTFIELDS, g_bytes_get_data(query, NULL)) ||
        !TRANSFER_SET(transfer, CURLOPT_WRITEFUNCTION, keep_reply) ||
        !TRANSFER_SET(transfer, CURLOPT_WRITEDATA, reply)) {
        transfer->result = CURLE_FAILED_INIT;
        return false;
    }
    transfer_start(transfer);
    return transfer_finish(transfer);
}

static GBytes *ask_for_stamp(const char *url, GBytes *query, const int *abandon, GString *detail)
{
    Transfer *transfer = transfer_new(abandon);
    struct curl_slist *headers =
        curl_slist_append(NULL, "Content-Type: application/timestamp-query");
    g_autoptr(GByteArray) reply = g_byte_array_new();
    bool answered = post(transfer, url, query, headers, reply);

    for (unsigned tries = 1; !answered && transfer_await_retry(transfer, tries); tries++) {
        g_byte_array_set_size(reply, 0);
        answered = post(transfer, url, query, headers, reply);
    }
    g_string_assign(detail, transfer_error(transfer, transfer->result));
    transfer_free(transfer);
    curl_slist_free_all(headers);
    return answered ? g_byte_array_free_to_bytes(g_steal_pointer(&reply)) : NULL;
}

/* Lets go of the lock while it asks. A manifest goes without a stamp rather than late. */
static void stamp(Schedule *schedule, const Config *config, uint64_t number)
{
    Sealer *sealer = schedule->sealer;
    g_autoptr(GBytes) stored = chain_stamp(schedule->chain, number);
    g_autoptr(GBytes) manifest = chain_manifest(schedule->chain, number, NULL);

    if (stored != NULL || manifest == NULL)
        return;
    g_autoptr(GBytes) query = stamp_query(manifest);
    g_autoptr(GString) detail = g_string_new(NULL);
    g_autoptr(GError) error = NULL;

    g_mutex_unlock(&sealer->lock);
    g_autoptr(GBytes) reply = ask_for_stamp(config->timestamp_url, query, &sealer->abandon, detail);

    g_mutex_lock(&sealer->lock);
    if (g_atomic_int_get(&sealer->abandon))
        return;
    if (reply == NULL || !stamp_is_granted(reply, manifest)) {
        log_warning("manifest %" PRIu64 " for %s gets no time stamp: %s", number, schedule->name,
                    reply == NULL ? detail->str : "the authority's answer does not grant one");
        g_bytes_unref(reply);
        reply = g_bytes_new(NULL, 0);
    }
    if (!chain_store_stamp(schedule->chain, number, reply, &error))
        log_warning("%s", error->message);
}

/* A refusal counts as a deferral, or the chain would have a gap. */
bool schedule_transmit(const Schedule *schedule, const Outgoing *mail, GString *detail)
{
    Sealer *sealer = schedule->sealer;
    /* A reload meanwhile must not free the destination. */
    G_GNUC_UNUSED g_autoptr(Config) owner =
        schedule->config != NULL ? config_ref(schedule->config) : NULL;

    g_mutex_unlock(&sealer->lock);
    const bool sent = transport_send_once(mail, &sealer->abandon, detail) == SEND_DELIVERED;

    g_mutex_lock(&sealer->lock);
    return sent;
}

static bool send_oldest(Schedule *schedule, const Config *config, GError **error)
{
    const Sealer *sealer = schedule->sealer;
    const uint64_t number = schedule->chain->delivered + 1;
    const Schedule *target = schedule->moved_to != NULL ? schedule->moved_to : schedule;
    const char *address = target->destination->address;

    /* It may be in the middle of a move, and a manifest at the old place would leave a gap. */
    if (number > 1 && schedule_lacks_maildir(target))
        return fail_as_gone(target, error);
    g_autoptr(GBytes) manifest = chain_manifest(schedule->chain, number, error);

    if (manifest == NULL)
        return false;
    g_autoptr(GBytes) reply = chain_stamp(schedule->chain, number);
    g_autofree char *id = reconcile_manifest_id(schedule, manifest, number);
    g_autofree char *token = address != NULL ? token_make(sealer->token_key, id, address) : NULL;
    const StatementMail parts = {
        manifest, reply != NULL && g_bytes_get_size(reply) > 0 ? reply : NULL, address, token};
    g_autoptr(Rope) content = node_key_mail_statement(sealer->key, config, &parts, error);
    const char *sender = target->destination->envelope_sender;
    const Outgoing mail = {.destination = target->destination,
                           .sender = sender != NULL ? sender : "",
                           .address = address,
                           .hostname = config->hostname,
                           .helo_name = config->helo_name,
                           .id = id,
                           .time = mailscribe_note_time(manifest),
                           .is_manifest = true,
                           .content = content};
    g_autoptr(GString) detail = g_string_new(NULL);

    if (content == NULL)
        return false;
    if (!schedule_transmit(target, &mail, detail)) {
        g_set_error(error, G_FILE_ERROR, G_FILE_ERROR_FAILED,
                    "cannot send number %" PRIu64 ": %.500s", number, detail->str);
        return false;
    }
    log_info("manifest %" PRIu64 " went to %s (%.500s)", number, target->name, detail->str);
    /* The chain that has taken over must vouch for this manifest too. */
    if (schedule->moved_to != NULL) {
        schedule->moved_to->is_urgent = true;
        schedule_wake(schedule->moved_to);
    }
    return chain_mark_delivered(schedule->chain, number, mail.time, error);
}

static void pause_after(Schedule *schedule, const Config *config, const GError *error)
{
    log_warning("manifests for %s: %s", schedule->name, error->message);
    backoff_fail(&schedule->backoff, config, g_get_monotonic_time());
    g_free(schedule->error);
    schedule->error = g_strdup(error->message);
}

/* Does the most urgent thing. False if there was none, or with an error if it failed. */
static bool take_step(Schedule *schedule, const Config *config, GError **error)
{
    const bool paused = g_get_monotonic_time() < schedule->backoff.until;

    if (schedule->chain == NULL)
        return !paused && schedule_open(schedule, error);
    const Chain *chain = schedule->chain;

    reconcile_if_due(schedule->sealer);
    /* Manifests are made on time while the archive is down, and also sent while the disk is full.
     */
    if (seconds_left(schedule) == 0 && schedule_seal(schedule, paused ? NULL : error))
        return true;
    schedule->stamped = MAX(schedule->stamped, chain->delivered);
    if (config->timestamp_url != NULL && schedule->stamped < chain->last) {
        stamp(schedule, config, ++schedule->stamped);
        return true;
    }
    if (paused || chain->delivered == chain->last)
        return false;
    if (schedule_is_stranded(schedule)) {
        if (!schedule->reported_stranded)
            log_warning("%s is no longer a destination; copy %s/*.manifest to that archive",
                        schedule->name, chain->folder);
        schedule->reported_stranded = true;
        return false;
    }
    g_clear_error(error);
    if (!send_oldest(schedule, config, error))
        return false;
    schedule->backoff.failures = 0;
    g_clear_pointer(&schedule->error, g_free);
    return true;
}

static void wait_for_work(Schedule *schedule)
{
    const int64_t now = g_get_monotonic_time();
    const int64_t left = schedule->chain != NULL ? seconds_left(schedule) : 0;
    int64_t until = now + CLAMP(left, 1, MAX_WAIT_SECONDS) * G_USEC_PER_SEC;

    if (schedule->backoff.until > now)
        until = MIN(until, schedule->backoff.until);
    schedule->working = false;
    g_cond_broadcast(&schedule->sealer->changed);
    g_cond_wait_until(&schedule->wake, &schedule->sealer->lock, until);
    schedule->working = true;
}

static void *serve(void *context)
{
    Schedule *schedule = context;
    Sealer *sealer = schedule->sealer;

    g_mutex_lock(&sealer->lock);
    while (!g_atomic_int_get(&sealer->abandon)) {
        g_autoptr(Config) config = config_ref(sealer->config);
        g_autoptr(GError) error = NULL;
        const bool progressed = take_step(schedule, config, &error);

        if (error != NULL)
            pause_after(schedule, config, error);
        if (!progressed && !g_atomic_int_get(&sealer->abandon))
            wait_for_work(schedule);
    }
    g_mutex_unlock(&sealer->lock);
    return NULL;
}

void schedule_wake(Schedule *schedule)
{
    g_autoptr(GError) error = NULL;

    if (schedule->thread == NULL)
        schedule->thread = g_thread_try_new("seal", serve, schedule, &error);
    /* The next flush, reload or seal tries again. */
    if (error != NULL)
        log_error("cannot start a thread to send manifests: %s", error->message);
    schedule->working = schedule->thread != NULL;
    g_cond_signal(&schedule->wake);
}

void schedule_retry(Schedule *schedule)
{
    schedule->backoff.until = 0;
    g_clear_pointer(&schedule->error, g_free);
    schedule_wake(schedule);
}
