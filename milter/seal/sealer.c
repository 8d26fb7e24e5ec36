/* See sealer.h, and sealer-private.h for how the work is divided. */
#include <string.h>

#include "seal/sealer-private.h"
#include "spool/entry.h"
#include "util/log.h"
#include "util/utc.h"

#define MAILDIR_SCHEME "maildir:"

enum {
    /* A seal waits this long for deliveries in progress, and a stop for its last manifests. */
    GRACE_MICROSECONDS = 2 * G_USEC_PER_SEC,
    /* A start or a reload waits this long for the first manifest of a new chain. */
    BEGINNING_MICROSECONDS = G_USEC_PER_SEC,
    COPY_BLOCK_SIZE = 512
};

struct Reservation {
    Sealer *sealer;
    Schedule *schedule; /* NULL if the destination gets no manifests */
    char *line;
    uint64_t serial;
    GList link;
};

/* With the lock held. Borrowed; NULL if there is none and `create` is not set. */
static Schedule *find_schedule(Sealer *sealer, const char *name, bool create)
{
    for (guint i = 0; i < sealer->schedules->len; i++) {
        Schedule *schedule = sealer->schedules->pdata[i];

        if (strcmp(schedule->name, name) == 0)
            return schedule;
    }
    Schedule *schedule = create ? schedule_new(sealer, name) : NULL;

    if (schedule != NULL)
        g_ptr_array_add(sealer->schedules, schedule);
    return schedule;
}

/* For a bucket. Borrowed. */
static const char *endpoint_of(const ConfigDestination *destination)
{
    return destination->endpoint != NULL ? destination->endpoint : "";
}

/* With the lock held. Rules that share an archive share its chain. The caller frees the result. */
static char *chain_name(Sealer *sealer, const ConfigDestination *destination)
{
    const Schedule *namesake = destination->transport == TRANSPORT_S3
                                   ? find_schedule(sealer, destination->url, false)
                                   : NULL;
    const char *taken_by =
        namesake != NULL && namesake->chain != NULL ? namesake->chain->endpoint : NULL;

    /* Two servers may each have a bucket of one name. The first keeps the plain name. */
    return chain_name_of(destination,
                         taken_by != NULL && strcmp(taken_by, endpoint_of(destination)) != 0);
}

/* With the lock held. `destination` belongs to the sealer's configuration. */
static void configure_schedule(Sealer *sealer, const ConfigDestination *destination, bool is_first)
{
    g_autofree char *name = chain_name(sealer, destination);
    const bool wanted = chain_gets_manifests(sealer->config, destination);
    Schedule *schedule = find_schedule(sealer, name, wanted && is_first);

    if (schedule == NULL || schedule->regular)
        return;
    g_clear_pointer(&schedule->config, config_unref);
    schedule->config = config_ref(sealer->config);
    schedule->destination = destination;
    schedule->regular = wanted;
    if (schedule_open(schedule, NULL) && destination->transport == TRANSPORT_S3 &&
        schedule->chain->endpoint == NULL)
        schedule->chain->endpoint = g_strdup(endpoint_of(destination));
}

/* With the lock held. A destination that has left keeps its settings, for its last manifests. */
static void configure_schedules(Sealer *sealer)
{
    /* The thread of a chain that fails to open tries again, and reports it. */
    for (guint i = 0; i < sealer->schedules->len; i++) {
        Schedule *schedule = sealer->schedules->pdata[i];

        schedule->regular = false;
        schedule_open(schedule, NULL);
    }
    for (guint i = 0; i < sealer->config->rules->len; i++) {
        const ConfigRule *rule = sealer->config->rules->pdata[i];

        configure_schedule(sealer, &rule->destination, true);
        if (rule->destination.alternate != NULL)
            configure_schedule(sealer, rule->destination.alternate, false);
    }
    for (guint i = 0; i < sealer->schedules->len; i++) {
        Schedule *schedule = sealer->schedules->pdata[i];

        schedule->is_urgent |= !schedule->regular;
        if (schedule->regular || (schedule->moved_to != NULL && !schedule->moved_to->regular))
            schedule->moved_to = NULL;
        schedule_retry(schedule);
    }
    sealer->reconcile_due = 0;
}

/* With the lock held. An audit may follow at once, and a new archive must then have a manifest. */
static void await_first_manifests(Sealer *sealer)
{
    const int64_t deadline = g_get_monotonic_time() + BEGINNING_MICROSECONDS;

    for (guint i = 0; i < sealer->schedules->len; i++) {
        const Schedule *schedule = sealer->schedules->pdata[i];

        if (!schedule->regular || schedule->chain == NULL || schedule->chain->delivered > 0)
            continue;
        while (schedule->working && g_cond_wait_until(&sealer->changed, &sealer->lock, deadline))
            continue;
    }
}

/* A Maildir needs no settings, so it is served even if it has left. */
void sealer_resume_chain(Sealer *sealer, const char *name)
{
    if (find_schedule(sealer, name, false) != NULL)
        return;
    Schedule *schedule = find_schedule(sealer, name, true);

    schedule_open(schedule, NULL);
    if (!g_str_has_prefix(name, MAILDIR_SCHEME))
        return;
    schedule->copy = (ConfigDestination){.url = schedule->name,
                                         .transport = TRANSPORT_MAILDIR,
                                         .path = schedule->name + strlen(MAILDIR_SCHEME)};
    schedule->destination = &schedule->copy;
}

Sealer *sealer_start(Config *config, const TokenKey *token_key, GError **error)
{
    NodeKey *key = node_key_load(config, error);

    if (key == NULL)
        return NULL;
    g_autoptr(GPtrArray) names = chain_list(config);
    Sealer *sealer = g_new(Sealer, 1);

    *sealer = (Sealer){.token_key = token_key,
                       .config = config_ref(config),
                       .key = key,
                       .schedules = g_ptr_array_new()};
    g_mutex_init(&sealer->lock);
    g_cond_init(&sealer->changed);
    g_mutex_lock(&sealer->lock);
    for (guint i = 0; i < names->len; i++)
        sealer_resume_chain(sealer, names->pdata[i]);
    configure_schedules(sealer);
    await_first_manifests(sealer);
    g_mutex_unlock(&sealer->lock);
    return sealer;
}

void sealer_reconfigure(Sealer *sealer, Config *config)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&sealer->lock);

    config_unref(sealer->config);
    sealer->config = config_ref(config);
    configure_schedules(sealer);
    await_first_manifests(sealer);
}

static void end_work(Sealer *sealer)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&sealer->lock);
    const int64_t deadline = g_get_monotonic_time() + GRACE_MICROSECONDS;

    reconcile_if_due(sealer);
    for (guint i = 0; i < sealer->schedules->len; i++) {
        Schedule *schedule = sealer->schedules->pdata[i];

        /* After a failure the lines stay in the ledger, for the next start. */
        if (schedule_has_unlisted(schedule) && schedule_seal(schedule, NULL))
            schedule_wake(schedule);
    }
    for (guint i = 0; i < sealer->schedules->len; i++) {
        const Schedule *schedule = sealer->schedules->pdata[i];

        while (schedule->working && g_cond_wait_until(&sealer->changed, &sealer->lock, deadline))
            continue;
    }
    g_atomic_int_set(&sealer->abandon, 1);
    /* It may add schedules and start their threads. */
    while (sealer->reconciling)
        g_cond_wait(&sealer->changed, &sealer->lock);
    for (guint i = 0; i < sealer->schedules->len; i++)
        g_cond_signal(&((Schedule *)sealer->schedules->pdata[i])->wake);
}

void sealer_stop(Sealer *sealer)
{
    if (sealer == NULL)
        return;
    end_work(sealer);
    /* Each thread reads the other schedules, so none is freed while any runs. */
    for (guint i = 0; i < sealer->schedules->len; i++)
        g_clear_pointer(&((Schedule *)sealer->schedules->pdata[i])->thread, g_thread_join);
    g_ptr_array_set_free_func(sealer->schedules, schedule_free);
    g_ptr_array_unref(sealer->schedules);
    node_key_unref(sealer->key);
    config_unref(sealer->config);
    g_cond_clear(&sealer->changed);
    g_mutex_clear(&sealer->lock);
    g_free(sealer);
}

/* For a destination that only a spool entry still knows, and which ends with the attempt. */
static void copy_destination(Schedule *schedule, const ConfigDestination *destination)
{
    schedule->copy_strings = g_string_chunk_new(COPY_BLOCK_SIZE);
    schedule->copy = entry_copy_destination(destination, schedule->copy_strings);
    schedule->destination = &schedule->copy;
}

/* With the lock held. Borrowed, or NULL if the destination gets no manifests. */
static Schedule *schedule_for(Sealer *sealer, const ConfigDestination *destination)
{
    g_autofree char *name = chain_name(sealer, destination);
    const bool wanted = chain_gets_manifests(sealer->config, destination);
    Schedule *schedule = find_schedule(sealer, name, wanted);

    /* Another rule may ask for manifests in the same archive, and those must list every record. */
    if (schedule == NULL || !(wanted || schedule->regular))
        return NULL;
    if (schedule->destination == NULL)
        configure_schedules(sealer);
    if (schedule->destination == NULL)
        copy_destination(schedule, destination);
    return schedule;
}

/* With the lock held. */
static bool reserve(Reservation *reservation, const ConfigDestination *destination, GError **error)
{
    Sealer *sealer = reservation->sealer;
    Schedule *schedule = schedule_for(sealer, destination);

    if (schedule == NULL)
        return true;
    if (!schedule_open(schedule, error) || !schedule_takes_records(schedule, error) ||
        !ledger_reserve(schedule->chain->ledger, error))
        return false;
    reservation->schedule = schedule;
    reservation->serial = ++sealer->reservations_made;
    reservation->link.data = reservation;
    g_queue_push_tail_link(&sealer->reservations, &reservation->link);
    return true;
}

bool sealer_takes_records(Sealer *sealer, const ConfigDestination *destination, GError **error)
{
    g_autoptr(Reservation) trial = g_new0(Reservation, 1);

    trial->sealer = sealer;
    g_mutex_lock(&sealer->lock);
    const bool takes = reserve(trial, destination, error);

    g_mutex_unlock(&sealer->lock);
    return takes;
}

Reservation *sealer_sign(Sealer *sealer, const ConfigDestination *destination, Rope **record,
                         GError **error)
{
    g_autoptr(Reservation) reservation = g_new0(Reservation, 1);

    reservation->sealer = sealer;
    g_mutex_lock(&sealer->lock);
    g_autoptr(Config) config = config_ref(sealer->config);
    g_autoptr(NodeKey) key = node_key_ref(sealer->key);
    const bool begun = reserve(reservation, destination, error);

    g_mutex_unlock(&sealer->lock);
    if (begun && config->sign)
        reservation->line = mailscribe_sign(key->key, config->signing_domain, record, error);
    return begun && (reservation->line != NULL || !config->sign) ? g_steal_pointer(&reservation)
                                                                 : NULL;
}

static bool append_line(const Reservation *reservation, GError **error)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&reservation->sealer->lock);
    Ledger *ledger = reservation->schedule->chain->ledger;
    const bool was_empty = ledger->lines->len == 0;
    const bool appended = ledger_append(ledger, reservation->line, error);

    /* The archive takes mail, so manifests that wait must not leave it overdue any longer. */
    if (was_empty)
        reservation->schedule->backoff.until = 0;
    if (was_empty || ledger->lines->len >= FULL_LEDGER_SIZE)
        schedule_wake(reservation->schedule);
    return appended;
}

bool sealer_commit(Reservation *const *reservations, size_t count, GError **error)
{
    for (size_t i = 0; i < count; i++) {
        const Schedule *schedule = reservations[i]->schedule;
        const bool ends_run = i + 1 == count || reservations[i + 1]->schedule != schedule;

        if (schedule == NULL)
            continue;
        if (!append_line(reservations[i], error))
            return false;
        if (ends_run && !ledger_sync(schedule->chain->ledger, error))
            return false;
    }
    return true;
}

void reservation_free(Reservation *reservation)
{
    if (reservation == NULL)
        return;
    if (reservation->schedule != NULL) {
        g_mutex_lock(&reservation->sealer->lock);
        g_queue_unlink(&reservation->sealer->reservations, &reservation->link);
        g_cond_broadcast(&reservation->sealer->changed);
        g_mutex_unlock(&reservation->sealer->lock);
    }
    g_free(reservation->line);
    g_free(reservation);
}

/* With the lock held. A record is in the archive a moment before it is in the ledger. */
static void await_reservations(Sealer *sealer)
{
    const int64_t deadline = g_get_monotonic_time() + GRACE_MICROSECONDS;
    const uint64_t begun = sealer->reservations_made;
    const Reservation *oldest;

    while ((oldest = g_queue_peek_head(&sealer->reservations)) != NULL && oldest->serial <= begun &&
           g_cond_wait_until(&sealer->changed, &sealer->lock, deadline))
        continue;
}

bool sealer_seal(Sealer *sealer, GError **error)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&sealer->lock);
    bool sealed = true;

    await_reservations(sealer);
    sealer->reconcile_due = 0;
    reconcile_if_due(sealer);
    for (guint i = 0; i < sealer->schedules->len; i++) {
        Schedule *schedule = sealer->schedules->pdata[i];

        if (schedule->regular || schedule_has_unlisted(schedule))
            sealed &= schedule_seal(schedule, sealed ? error : NULL);
        schedule_retry(schedule);
    }
    return sealed;
}

void sealer_flush(Sealer *sealer)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&sealer->lock);

    for (guint i = 0; i < sealer->schedules->len; i++)
        schedule_retry(sealer->schedules->pdata[i]);
}

bool sealer_rotate_key(Sealer *sealer, GError **error)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&sealer->lock);
    NodeKey *fresh = node_key_replace(sealer->config, sealer->key, error);

    if (fresh == NULL)
        return false;
    node_key_unref(sealer->key);
    sealer->key = fresh;
    log_info("signing with the new key %.*s", (int)strcspn(fresh->verifiers, "\n"),
             fresh->verifiers);
    return true;
}

static void clear_status(void *item)
{
    ChainStatus *status = item;

    g_free(status->destination);
    g_free(status->error);
}

GArray *sealer_status(Sealer *sealer)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&sealer->lock);
    const int64_t now = utc_now();
    GArray *chains = g_array_new(FALSE, FALSE, sizeof(ChainStatus));

    g_array_set_clear_func(chains, clear_status);
    for (guint i = 0; i < sealer->schedules->len; i++) {
        const Schedule *schedule = sealer->schedules->pdata[i];
        const Chain *chain =
            schedule->chain != NULL ? schedule->chain : &(Chain){.delivered_time = now};

        if (!schedule->regular &&
            (chain->last == chain->delivered || schedule_is_stranded(schedule)))
            continue;
        const ChainStatus status = {.destination = g_strdup(schedule->name),
                                    .delivered = chain->delivered,
                                    .age = (uint64_t)MAX(now - chain->delivered_time, 0),
                                    .waiting = chain->last - chain->delivered,
                                    .restored = chain->restored,
                                    .behind = chain->behind,
                                    .error = g_strdup(schedule->error)};

        g_array_append_val(chains, status);
    }
    return chains;
}
