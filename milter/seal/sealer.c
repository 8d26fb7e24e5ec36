/* See sealer.h, and sealer-private.h for how the work is divided. */
#include <string.h>

#include "address/address.h"
#include "seal/sealer-private.h"
#include "spool/rule.h"
#include "util/log.h"
#include "util/utc.h"

enum {
    /* A seal waits this long for deliveries in progress, and a stop for its last manifests. */
    GRACE_MICROSECONDS = 2 * G_USEC_PER_SEC,
    COPY_BLOCK_SIZE = 512
};

struct Listing {
    Sealer *sealer;
    Schedule *schedule; /* NULL if the destination gets no manifests */
    char *entry;
    uint64_t serial;
    GList link;
};

static bool takes_mail(const ConfigDestination *destination)
{
    return destination->transport != TRANSPORT_MAILDIR && destination->transport != TRANSPORT_S3;
}

static bool gets_manifests(const Config *config, const ConfigDestination *destination)
{
    return config->sign &&
           (destination->manifests == MANIFESTS_AUTO ? !takes_mail(destination)
                                                     : destination->manifests == MANIFESTS_YES);
}

/* Rules that share an archive share its chain. The caller frees the result. */
static char *chain_name(const ConfigDestination *destination)
{
    g_autofree char *address = takes_mail(destination) && destination->address != NULL
                                   ? address_key(destination->address)
                                   : NULL;

    return g_strjoin("/", destination->url, address, NULL);
}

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

/* With the lock held. `destination` belongs to the sealer's configuration. */
static void adopt(Sealer *sealer, const ConfigDestination *destination, bool is_first)
{
    g_autofree char *name = chain_name(destination);
    const bool regular = is_first && gets_manifests(sealer->config, destination);
    Schedule *schedule = find_schedule(sealer, name, regular);

    if (schedule == NULL || schedule->regular)
        return;
    g_clear_pointer(&schedule->config, config_unref);
    schedule->config = config_ref(sealer->config);
    schedule->destination = destination;
    schedule->regular = regular;
}

/* With the lock held. A destination that has left keeps its settings, for its last manifest. */
static void adopt_rules(Sealer *sealer)
{
    for (guint i = 0; i < sealer->schedules->len; i++)
        ((Schedule *)sealer->schedules->pdata[i])->regular = false;
    for (guint i = 0; i < sealer->config->rules->len; i++) {
        const ConfigRule *rule = sealer->config->rules->pdata[i];

        adopt(sealer, &rule->destination, true);
        if (rule->destination.alternate != NULL)
            adopt(sealer, rule->destination.alternate, false);
    }
    /* The thread of a chain that fails to open tries again, and reports it. */
    for (guint i = 0; i < sealer->schedules->len; i++) {
        schedule_open(sealer->schedules->pdata[i], NULL);
        schedule_retry(sealer->schedules->pdata[i]);
    }
}

/* With the lock held. */
static void warn_of_stranded_manifests(const Sealer *sealer)
{
    for (guint i = 0; i < sealer->schedules->len; i++) {
        const Schedule *schedule = sealer->schedules->pdata[i];
        const Chain *chain = schedule->chain;

        if (schedule->destination == NULL && chain != NULL &&
            (schedule_has_unlisted(schedule) || (chain->last > 0 && !chain->closed) ||
             chain->delivered < chain->last))
            log_warning("%s is no longer a destination; copy %s/*.manifest to that archive, then "
                        "remove the folder unless the archive is still in use",
                        schedule->name, chain->folder);
    }
}

Sealer *sealer_start(Config *config, const TokenKey *token_key, const SealTransport *transport,
                     GError **error)
{
    NodeKey *key = node_key_load(config, error);

    if (key == NULL)
        return NULL;
    g_autoptr(GPtrArray) names = chain_list(config);
    Sealer *sealer = g_new(Sealer, 1);

    *sealer = (Sealer){.token_key = token_key,
                       .transport = transport,
                       .config = config_ref(config),
                       .key = key,
                       .schedules = g_ptr_array_new()};
    g_mutex_init(&sealer->lock);
    g_cond_init(&sealer->changed);
    g_mutex_lock(&sealer->lock);
    for (guint i = 0; i < names->len; i++)
        find_schedule(sealer, names->pdata[i], true);
    adopt_rules(sealer);
    warn_of_stranded_manifests(sealer);
    g_mutex_unlock(&sealer->lock);
    return sealer;
}

void sealer_reconfigure(Sealer *sealer, Config *config)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&sealer->lock);

    config_unref(sealer->config);
    sealer->config = config_ref(config);
    adopt_rules(sealer);
}

static void end_work(Sealer *sealer)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&sealer->lock);
    const int64_t deadline = g_get_monotonic_time() + GRACE_MICROSECONDS;

    for (guint i = 0; i < sealer->schedules->len; i++) {
        Schedule *schedule = sealer->schedules->pdata[i];

        /* After a failure the entries stay in the ledger, for the next start. */
        if (schedule_has_unlisted(schedule) && schedule_seal(schedule, NULL))
            schedule_wake(schedule);
    }
    for (guint i = 0; i < sealer->schedules->len; i++) {
        const Schedule *schedule = sealer->schedules->pdata[i];

        while (schedule->working && g_cond_wait_until(&sealer->changed, &sealer->lock, deadline))
            continue;
    }
    g_atomic_int_set(&sealer->abandon, 1);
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
    const ConfigRule rule = {.name = schedule->name, .destination = *destination};
    const uint32_t version = stored_rule_version(&rule);
    g_autoptr(GByteArray) stored = g_byte_array_new();

    stored_rule_put(stored, version, &rule);
    Cursor in = cursor_over_memory(stored->data, stored->len);

    schedule->copy_strings = g_string_chunk_new(COPY_BLOCK_SIZE);
    stored_rule_get(&in, version, schedule->copy_strings, &schedule->copy);
    schedule->destination = &schedule->copy.destination;
}

/* With the lock held. Borrowed, or NULL if the destination gets no manifests. */
static Schedule *schedule_for(Sealer *sealer, const ConfigDestination *destination)
{
    g_autofree char *name = chain_name(destination);
    const bool wanted = gets_manifests(sealer->config, destination);
    Schedule *schedule = find_schedule(sealer, name, wanted);

    /* Another rule may ask for manifests in the same archive, and those must list every record. */
    if (schedule == NULL || !(wanted || schedule->regular))
        return NULL;
    if (schedule->destination == NULL)
        adopt_rules(sealer);
    if (schedule->destination == NULL)
        copy_destination(schedule, destination);
    return schedule;
}

/* With the lock held. */
static bool begin_listing(Listing *listing, const ConfigDestination *destination, GError **error)
{
    Sealer *sealer = listing->sealer;
    Schedule *schedule = schedule_for(sealer, destination);

    if (schedule == NULL)
        return true;
    if (!schedule_open(schedule, error) || !ledger_reserve(schedule->chain->ledger, error))
        return false;
    listing->schedule = schedule;
    listing->serial = ++sealer->listings_begun;
    listing->link.data = listing;
    g_queue_push_tail_link(&sealer->listings, &listing->link);
    return true;
}

Listing *sealer_sign(Sealer *sealer, const ConfigDestination *destination, Rope **record,
                     GError **error)
{
    g_autoptr(Listing) listing = g_new0(Listing, 1);

    listing->sealer = sealer;
    g_mutex_lock(&sealer->lock);
    g_autoptr(Config) config = config_ref(sealer->config);
    g_autoptr(NodeKey) key = node_key_ref(sealer->key);
    const bool begun = begin_listing(listing, destination, error);

    g_mutex_unlock(&sealer->lock);
    if (begun && config->sign)
        listing->entry = mailscribe_sign(key->key, config->signing_domain, record, error);
    return begun && (listing->entry != NULL || !config->sign) ? g_steal_pointer(&listing) : NULL;
}

bool listing_commit(const Listing *listing, GError **error)
{
    Schedule *schedule = listing->schedule;

    if (schedule == NULL)
        return true;
    Ledger *ledger = schedule->chain->ledger;

    g_mutex_lock(&listing->sealer->lock);
    const bool was_empty = ledger->entries->len == 0;
    const bool appended = ledger_append(ledger, listing->entry, error);

    if (was_empty || ledger->entries->len >= FULL_LEDGER_SIZE)
        schedule_wake(schedule);
    g_mutex_unlock(&listing->sealer->lock);
    return appended && ledger_sync(ledger, error);
}

void listing_free(Listing *listing)
{
    if (listing == NULL)
        return;
    if (listing->schedule != NULL) {
        g_mutex_lock(&listing->sealer->lock);
        g_queue_unlink(&listing->sealer->listings, &listing->link);
        g_cond_broadcast(&listing->sealer->changed);
        g_mutex_unlock(&listing->sealer->lock);
    }
    g_free(listing->entry);
    g_free(listing);
}

/* With the lock held. A record is in the archive a moment before it is in the ledger. */
static void await_listings(Sealer *sealer)
{
    const int64_t deadline = g_get_monotonic_time() + GRACE_MICROSECONDS;
    const uint64_t begun = sealer->listings_begun;
    const Listing *oldest;

    while ((oldest = g_queue_peek_head(&sealer->listings)) != NULL && oldest->serial <= begun &&
           g_cond_wait_until(&sealer->changed, &sealer->lock, deadline))
        continue;
}

bool sealer_seal(Sealer *sealer, GError **error)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&sealer->lock);
    bool sealed = true;

    await_listings(sealer);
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
            (schedule->destination == NULL || chain->last == chain->delivered))
            continue;
        const ChainStatus status = {.destination = g_strdup(schedule->name),
                                    .delivered = chain->delivered,
                                    .age = (uint64_t)MAX(now - chain->delivered_time, 0),
                                    .waiting = chain->last - chain->delivered,
                                    .error = g_strdup(schedule->error)};

        g_array_append_val(chains, status);
    }
    return chains;
}
