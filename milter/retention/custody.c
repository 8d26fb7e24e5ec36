/* See custody.h. */
#include "retention/custody.h"

#include "retention/hold.h"
#include "retention/scan.h"
#include "util/report.h"

/* One rule that delivers to the Maildir. */
typedef struct {
    const Retention *retention;
    Hold *hold;
} Custodian;

struct Custody {
    Config *config;
    GArray *custodians;
};

static void clear_custodian(void *item)
{
    hold_free(((Custodian *)item)->hold);
}

static bool delivers_to(const ConfigRule *rule, const char *maildir)
{
    for (const ConfigDestination *to = &rule->destination; to != NULL; to = to->alternate) {
        if (to->transport == TRANSPORT_MAILDIR && scan_is_within(maildir, to->path))
            return true;
    }
    return false;
}

Custody *custody_read(const char *config_path, const char *maildir, GError **error)
{
    g_autoptr(GError) failure = NULL;
    Config *config = config_load(config_path, &failure);

    if (config == NULL) {
        report_error(error, MAILSCRIBE_ERROR_ARGUMENT, "%s", failure->message);
        return NULL;
    }
    g_autoptr(Custody) custody = g_new(Custody, 1);

    *custody = (Custody){config, g_array_new(FALSE, FALSE, sizeof(Custodian))};
    g_array_set_clear_func(custody->custodians, clear_custodian);
    for (guint i = 0; i < config->rules->len; i++) {
        const ConfigRule *rule = config->rules->pdata[i];

        if (!delivers_to(rule, maildir))
            continue;
        const Custodian custodian = {&rule->destination.retention, hold_new(config, rule, error)};

        if (custodian.hold == NULL)
            return NULL;
        g_array_append_val(custody->custodians, custodian);
    }
    if (custody->custodians->len > 0)
        return g_steal_pointer(&custody);
    report_error(error, MAILSCRIBE_ERROR_ARGUMENT, "no rule delivers to %s any more", maildir);
    return NULL;
}

void custody_free(Custody *custody)
{
    g_array_unref(custody->custodians);
    config_unref(custody->config);
    g_free(custody);
}

bool custody_is_held(const Custody *custody, GStrv names, GError **error)
{
    for (guint i = 0; i < custody->custodians->len; i++) {
        if (hold_covers(g_array_index(custody->custodians, Custodian, i).hold, names, error))
            return true;
    }
    return false;
}

int64_t custody_retains_until(const Custody *custody, int64_t time)
{
    int64_t until = 0;

    for (guint i = 0; i < custody->custodians->len; i++) {
        const Retention *retention = g_array_index(custody->custodians, Custodian, i).retention;
        const int64_t end = retention_is_set(retention) ? retention_end(retention, time) : 0;

        until = MAX(until, end);
    }
    return until;
}

bool custody_lets_expire(const Custody *custody)
{
    for (guint i = 0; i < custody->custodians->len; i++) {
        if (!retention_is_set(g_array_index(custody->custodians, Custodian, i).retention))
            return false;
    }
    return true;
}
