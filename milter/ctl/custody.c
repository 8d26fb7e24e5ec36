/* See custody.h. */
#include "ctl/custody.h"

#include <stdlib.h>

#include "address/address.h"
#include "policy/site.h"

/* One Maildir of one rule. */
typedef struct {
    char *folder;
    uint32_t retain;
    AddressView *held;
} Custodian;

struct Custody {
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
    g_ptr_array_unref(custodian->held);
}

static void add_rule(GArray *custodians, const ConfigRule *rule)
{
    for (const ConfigDestination *to = &rule->destination; to != NULL; to = to->alternate) {
        char *folder = to->transport == TRANSPORT_MAILDIR ? custody_folder(to) : NULL;

        if (folder == NULL)
            continue;
        const Custodian custodian = {folder, to->retain, address_set_view(rule->legal_hold)};

        g_array_append_val(custodians, custodian);
    }
}

Custody *custody_new(const Config *config)
{
    Custody *custody = g_new(Custody, 1);

    *custody = (Custody){site_new(config), g_array_new(FALSE, FALSE, sizeof(Custodian))};
    g_array_set_clear_func(custody->custodians, clear_custodian);
    for (guint i = 0; i < config->rules->len; i++)
        add_rule(custody->custodians, config->rules->pdata[i]);
    return custody;
}

void custody_free(Custody *custody)
{
    site_free(custody->site);
    g_array_unref(custody->custodians);
    g_free(custody);
}

/* A hold covers every spelling that `people` would. `text` may be NULL. */
static bool holds_address(const Site *site, const AddressView *held, const char *text)
{
    if (text == NULL)
        return false;
    g_autofree char *address = site_address(site, text);
    g_autofree char *key = address_key(address);
    g_autofree char *routed = site_follow_route(site, key);
    g_autoptr(GPtrArray) names = site_mailbox_names(site, routed);
    const char *delimiters = site->config->recipient_delimiter;
    bool listed =
        address_view_has(held, key, delimiters) || address_view_has(held, routed, delimiters);

    for (guint i = 0; !listed && i < names->len; i++)
        listed = address_view_has(held, names->pdata[i], delimiters);
    return listed;
}

static bool holds_record(const Site *site, const AddressView *held, const MailscribeMatch *record)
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

bool custody_is_held(const Custody *custody, const char *path, const MailscribeMatch *record)
{
    for (guint i = 0; i < custody->custodians->len; i++) {
        const Custodian *custodian = &g_array_index(custody->custodians, Custodian, i);

        if (g_str_has_prefix(path, custodian->folder) &&
            holds_record(custody->site, custodian->held, record))
            return true;
    }
    return false;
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
