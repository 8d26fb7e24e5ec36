/* See custody.h. */
#include "ctl/custody.h"

#include <stdlib.h>

#include "address/address.h"
#include "policy/canonical.h"
#include "policy/people.h"

/* One Maildir of one rule. */
typedef struct {
    char *folder;
    uint32_t retain;
    People *held;
} Custodian;

struct Custody {
    GMutex lock; /* of `site` */
    Site *site;
    GArray *custodians;
};

char *custody_folder(const ConfigDestination *destination)
{
    g_autofree char *real = realpath(destination->path, NULL);

    return real != NULL ? g_build_filename(real, "/", NULL) : NULL;
}

static void clear_custodian(void *item)
{
    Custodian *custodian = item;

    g_free(custodian->folder);
    people_free(custodian->held);
}

static void add_rule(Custody *custody, const ConfigRule *rule)
{
    for (const ConfigDestination *to = &rule->destination; to != NULL; to = to->alternate) {
        char *folder = to->transport == TRANSPORT_MAILDIR ? custody_folder(to) : NULL;

        if (folder == NULL)
            continue;
        const Custodian custodian = {folder, to->retain,
                                     people_new(custody->site, rule->legal_hold, DOUBT_INCLUDES)};

        g_array_append_val(custody->custodians, custodian);
    }
}

Custody *custody_new(const Config *config)
{
    Custody *custody = g_new(Custody, 1);

    *custody = (Custody){.site = site_new(config),
                         .custodians = g_array_new(FALSE, FALSE, sizeof(Custodian))};
    g_mutex_init(&custody->lock);
    g_array_set_clear_func(custody->custodians, clear_custodian);
    for (guint i = 0; i < config->rules->len; i++)
        add_rule(custody, config->rules->pdata[i]);
    return custody;
}

void custody_free(Custody *custody)
{
    g_array_unref(custody->custodians);
    site_free(custody->site);
    g_mutex_clear(&custody->lock);
    g_free(custody);
}

/* A hold covers every spelling that `people` would. `text` may be NULL. */
static bool holds_address(const Site *site, const People *held, const char *text)
{
    if (text == NULL)
        return false;
    g_autofree char *address = site_address(site, text);
    g_autofree char *key = address_key(address);
    g_autofree char *routed = site_follow_route(site, key);
    g_autofree char *name = people_find_mailbox(held, routed);
    g_autofree char *before_srs = canonical_undo_srs(key);

    return name != NULL || people_has(held, key) || people_has(held, before_srs);
}

static bool holds_record(const Site *site, const People *held, const MailscribeMatch *record)
{
    bool listed = holds_address(site, held, record->sender) ||
                  holds_address(site, held, record->on_behalf_of) ||
                  holds_address(site, held, record->mailbox);

    for (guint i = 0; !listed && i < record->recipients->len; i++) {
        const MailscribeRecipientLine *line = record->recipients->pdata[i];

        listed =
            holds_address(site, held, line->address) || holds_address(site, held, line->original);
    }
    return listed;
}

bool custody_is_held(Custody *custody, const char *path, const MailscribeMatch *record,
                     GError **error)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&custody->lock);
    bool held = false;

    for (guint i = 0; !held && i < custody->custodians->len; i++) {
        const Custodian *custodian = &g_array_index(custody->custodians, Custodian, i);

        held = g_str_has_prefix(path, custodian->folder) &&
               holds_record(custody->site, custodian->held, record);
    }
    if (site_error(custody->site) != NULL)
        g_propagate_error(error, g_error_copy(site_error(custody->site)));
    return held || site_error(custody->site) != NULL;
}

bool custody_is_retained(const Custody *custody, const char *path, int64_t age)
{
    for (guint i = 0; i < custody->custodians->len; i++) {
        const Custodian *custodian = &g_array_index(custody->custodians, Custodian, i);

        if (g_str_has_prefix(path, custodian->folder) &&
            (custodian->retain == 0 || age <= custodian->retain))
            return true;
    }
    return false;
}
