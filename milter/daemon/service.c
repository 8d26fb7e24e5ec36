/* See service.h. */
#include "daemon/service.h"

#include <glib.h>
#include <sysexits.h>

#include "policy/people.h"
#include "transport/maildir.h"
#include "util/log.h"
#include "util/metrics.h"
#include "util/utc.h"

/* The parts of the running daemon. */

static void announce_destinations(const Config *config)
{
    for (guint i = 0; i < config->rules->len; i++) {
        const ConfigRule *rule = config->rules->pdata[i];

        metrics_add_destination(rule->destination.url);
        if (rule->destination.alternate != NULL)
            metrics_add_destination(rule->destination.alternate->url);
    }
}

int service_start(Service *service, Config *config, GError **error)
{
    service->config = config_ref(config);
    service->started = utc_now();
    announce_destinations(config);
    service->spool = spool_open(config, error);
    if (service->spool == NULL)
        return EX_CANTCREAT;
    service->key = token_key_load(config, error);
    if (service->key == NULL)
        return EX_CANTCREAT;
    service->workers = worker_pool_new(config, error);
    if (service->workers == NULL)
        return EX_OSERR;
    service->deliverer =
        deliver_start(config, service->spool, service->workers, service->key, error);
    if (service->deliverer == NULL)
        return EX_CANTCREAT;
    maildir_share(config);
    return EX_OK;
}

void service_log_warnings(const Service *service)
{
    g_autoptr(GPtrArray) warnings = people_warnings(service->config);

    for (guint i = 0; i < warnings->len; i++)
        log_warning("%s", (const char *)warnings->pdata[i]);
}

Config *service_config(Service *service)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&service->lock);

    return config_ref(service->config);
}

/*
 * Puts the running values of the keys that only a restart can change into `fresh`, which no other
 * thread has yet. Returns the names of those that differed; the caller frees the result.
 */
static char *keep_fixed_keys(Config *fresh, const Config *running)
{
    const struct {
        const char *key;
        char **fresh;
        const char *running;
    } texts[] = {
        {"socket", &fresh->socket, running->socket},
        {"socket_group", &fresh->socket_group, running->socket_group},
        {"user", &fresh->user, running->user},
        {"state_dir", &fresh->state_dir, running->state_dir},
        {"token_key_file", &fresh->token_key_file, running->token_key_file},
    };
    GString *keys = g_string_new(fresh->socket_mode != running->socket_mode ? "socket_mode" : "");

    fresh->socket_mode = running->socket_mode;
    for (size_t i = 0; i < G_N_ELEMENTS(texts); i++) {
        if (g_strcmp0(*texts[i].fresh, texts[i].running) == 0)
            continue;
        g_string_append_printf(keys, "%s%s", keys->len > 0 ? ", " : "", texts[i].key);
        g_free(*texts[i].fresh);
        *texts[i].fresh = g_strdup(texts[i].running);
    }
    return g_string_free(keys, FALSE);
}

/* A half-saved file can be valid too, and would silently end journaling. */
static void warn_of_lost_rules(const Config *fresh, const Config *old)
{
    for (guint i = 0; i < old->rules->len; i++) {
        const ConfigRule *rule = old->rules->pdata[i];

        if (config_find_rule(fresh, rule->name) == NULL)
            log_warning("[journal %s] is gone from the configuration%s", rule->name,
                        fresh->rules->len == 0 ? ", and no new mail is journaled" : "");
    }
}

char *service_reload(Service *service, GError **error)
{
    g_autoptr(GError) trouble = NULL;
    Config *fresh = config_load(service->config->path, &trouble);

    g_clear_pointer(&service->reload_error, g_free);
    if (fresh == NULL) {
        service->reload_error = mailscribe_printable(trouble->message);
        g_propagate_prefixed_error(error, g_steal_pointer(&trouble),
                                   "keeping the old configuration: ");
        return NULL;
    }
    g_autoptr(Config) old = service->config;
    g_autofree char *fixed = keep_fixed_keys(fresh, old);

    warn_of_lost_rules(fresh, old);
    /* The deliverer learns of a new rule before any message can match it. */
    announce_destinations(fresh);
    spool_reconfigure(service->spool, fresh);
    worker_pool_reconfigure(service->workers, fresh);
    deliver_reconfigure(service->deliverer, fresh);
    maildir_share(fresh);
    g_mutex_lock(&service->lock);
    service->config = fresh;
    g_mutex_unlock(&service->lock);
    service_log_warnings(service);
    return g_strdup_printf("reloaded %s%s%s", fresh->path,
                           *fixed != '\0' ? "; a restart is needed to change " : "", fixed);
}

void service_stop_delivery(Service *service)
{
    g_clear_pointer(&service->deliverer, deliver_stop);
}

void service_stop(Service *service)
{
    g_autoptr(GError) error = NULL;

    service_stop_delivery(service);
    /* What stays in a slot is taken up at the next start. */
    if (service->spool != NULL && !spool_settle(service->spool, &error))
        log_warning("%s", error->message);
    if (inflight_count(STAGE_FINISHING) == 0)
        g_clear_pointer(&service->workers, worker_pool_free);
    if (inflight_count(STAGE_RECEIVING) == 0) {
        g_clear_pointer(&service->spool, spool_close);
        g_clear_pointer(&service->key, token_key_free);
    }
}

/* Counts the messages in progress, and admits fewer as the daemon stops. */

enum {
    /* libmilter answers the MTA after our callback has returned, and does not tell us when. */
    LAST_ANSWER_MICROSECONDS = 100 * 1000
};

static GMutex lock;
static Phase phase;
static uint32_t counts[STAGE_COUNT];
static int64_t last_left[STAGE_COUNT];

bool inflight_enter(Stage stage, uint32_t limit)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&lock);
    const bool barred = (stage == STAGE_AWAITED && phase >= PHASE_DRAINING) ||
                        (stage == STAGE_RECEIVING && phase >= PHASE_CLOSING) ||
                        (stage == STAGE_FINISHING && phase == PHASE_STOPPED);

    if (barred || counts[stage] >= limit)
        return false;
    counts[stage]++;
    return true;
}

void inflight_leave(Stage stage)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&lock);

    counts[stage]--;
    last_left[stage] = g_get_monotonic_time();
}

uint32_t inflight_count(Stage stage)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&lock);

    return counts[stage];
}

Phase inflight_phase(void)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&lock);

    return phase;
}

void inflight_set_phase(Phase next)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&lock);

    phase = next;
}

bool inflight_has_emptied(Stage stage)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&lock);

    return counts[stage] == 0 &&
           g_get_monotonic_time() - last_left[stage] >= LAST_ANSWER_MICROSECONDS;
}
