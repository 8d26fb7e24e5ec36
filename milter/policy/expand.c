/*
 * See expand.h. Postfix rewrites by virtual(5) until nothing changes, and then applies aliases(5)
 * to what it delivers by itself. What an alias sends elsewhere starts over, and so do the members
 * of a list, meaning an :include: file or an alias that has an owner.
 */
#include "policy/expand.h"

#include "address/address.h"
#include "config/tables.h"

#include <string.h>

struct Expander {
    const Site *site;
    MailscribeEnvelope *envelope;
    GPtrArray *virtuals; /* of GHashTable */
    GPtrArray *aliases;
    GHashTable *parties;
    size_t steps;
    bool complete;
};

/* The way from one given address. */
typedef struct {
    Expander *expander;
    const char *given_key;
    GHashTable *open;   /* entries on the present path: meeting one again is a loop */
    GHashTable *closed; /* entries whose recipients are all known */
    GHashTable *reached_keys;
    GPtrArray *reached;
    bool is_list;
    bool keeps_copy; /* the given address is also a mailbox */
} Walk;

typedef enum {
    VISIT_FIRST,
    VISIT_AGAIN,
    VISIT_DEAD_END,
} Visit;

static void follow_virtual(Walk *walk, const char *address);
static void follow_aliases(Walk *walk, const char *address, bool is_member);

/* Returns the address's key, which the expander owns. */
static const char *note_party(Expander *expander, const char *address)
{
    char *key = address_key(address);
    const char *known = g_hash_table_lookup(expander->parties, key);

    if (known == NULL) {
        g_hash_table_add(expander->parties, key);
        return key;
    }
    g_free(key);
    return known;
}

static void reach(Walk *walk, const char *address)
{
    if (g_hash_table_add(walk->reached_keys, (gpointer)note_party(walk->expander, address)))
        g_ptr_array_add(walk->reached, g_strdup(address));
}

static void reach_mailbox(Walk *walk, const char *address)
{
    walk->keeps_copy |= note_party(walk->expander, address) == walk->given_key;
    reach(walk, address);
}

/* `address` stands in for recipients that we cannot name. */
static void give_up(Walk *walk, const char *address)
{
    walk->expander->complete = false;
    reach(walk, address);
}

static bool take_step(Walk *walk, const char *address)
{
    if (walk->expander->steps++ < EXPAND_MAX_STEPS)
        return true;
    give_up(walk, address);
    return false;
}

/* After VISIT_FIRST the caller follows the entry and calls leave. */
static Visit enter(Walk *walk, const char *entry)
{
    if (g_hash_table_contains(walk->closed, entry))
        return VISIT_AGAIN;
    if (g_hash_table_contains(walk->open, entry))
        return VISIT_DEAD_END;
    if (g_hash_table_size(walk->open) >= EXPAND_MAX_DEPTH) {
        walk->expander->complete = false;
        return VISIT_DEAD_END;
    }
    g_hash_table_add(walk->open, g_strdup(entry));
    return VISIT_FIRST;
}

static void leave(Walk *walk, const char *entry)
{
    g_hash_table_remove(walk->open, entry);
    g_hash_table_add(walk->closed, g_strdup(entry));
}

static GStrv look_up(const GPtrArray *tables, const char *key)
{
    GStrv targets = NULL;

    for (guint i = 0; key != NULL && targets == NULL && i < tables->len; i++)
        targets = g_hash_table_lookup(tables->pdata[i], key);
    return targets;
}

static GStrv look_up_user(const GPtrArray *tables, const char *key)
{
    g_autofree char *user = key != NULL ? address_local_part(key) : NULL;

    return look_up(tables, user);
}

/* `*unmatched` tells whether the entry was found only by dropping the extension. */
static GStrv look_up_virtual(const Expander *expander, const char *key, bool *unmatched)
{
    const Site *site = expander->site;
    g_autofree char *bare = address_without_extension(key, site->config->recipient_delimiter);
    bool is_ours = site_is_origin(site, key) || site_has_aliases(site, key);
    const GStrv in_order[] = {
        look_up(expander->virtuals, key),
        look_up(expander->virtuals, bare),
        is_ours ? look_up_user(expander->virtuals, key) : NULL,
        is_ours ? look_up_user(expander->virtuals, bare) : NULL,
        look_up(expander->virtuals, strrchr(key, '@')),
    };

    for (size_t i = 0; i < G_N_ELEMENTS(in_order); i++) {
        *unmatched = i % 2 == 1;
        if (in_order[i] != NULL)
            return in_order[i];
    }
    return NULL;
}

static char *virtual_target(const Site *site, const char *address, const char *target,
                            bool unmatched)
{
    g_autofree char *local_part = address_local_part(address);
    const char *extension =
        unmatched ? address_extension(address, site->config->recipient_delimiter) : NULL;

    if (target[0] == '@') {
        g_autofree char *moved = g_strconcat(local_part, target, NULL);

        return site_address(site, moved);
    }

    g_autofree char *plain = site_address(site, target);

    if (extension == NULL || plain[0] == '\0' || address[0] == '"')
        return g_steal_pointer(&plain);

    g_autofree char *user = address_local_part(plain);

    return g_strconcat(user, local_part + (extension - address), plain + strlen(user), NULL);
}

static void follow_virtual(Walk *walk, const char *address)
{
    const char *key = note_party(walk->expander, address);
    bool unmatched = false;
    GStrv targets = look_up_virtual(walk->expander, key, &unmatched);
    g_autofree char *entry = g_strconcat("virtual ", key, NULL);
    Visit visit = targets != NULL ? enter(walk, entry) : VISIT_DEAD_END;

    if (visit == VISIT_DEAD_END)
        follow_aliases(walk, address, false);
    if (visit != VISIT_FIRST)
        return;
    for (; *targets != NULL && take_step(walk, address); targets++) {
        g_autofree char *next = virtual_target(walk->expander->site, address, *targets, unmatched);

        if (next[0] != '\0')
            follow_virtual(walk, next);
    }
    leave(walk, entry);
}

static void follow_targets(Walk *walk, const char *alias, GStrv targets, bool are_members);

static void follow_include(Walk *walk, const char *alias, const char *path)
{
    g_autofree char *entry = g_strconcat("include ", path, NULL);

    walk->is_list = true;
    if (enter(walk, entry) != VISIT_FIRST)
        return;

    g_autoptr(GHashTable) table =
        path[0] == '/' ? watched_pool_table(walk->expander->site->config->includes, path) : NULL;

    if (table != NULL)
        follow_targets(walk, alias, g_hash_table_lookup(table, TABLES_MEMBERS), true);
    else
        give_up(walk, alias);
    leave(walk, entry);
}

static void follow_target(Walk *walk, const char *target, bool is_member)
{
    const Site *site = walk->expander->site;
    bool is_mailbox = target[0] == '\\';
    g_autofree char *address = site_address(site, target + is_mailbox);

    if (address[0] == '\0')
        return;
    if (is_mailbox)
        reach_mailbox(walk, address);
    else if (site_has_aliases(site, note_party(walk->expander, address)))
        follow_aliases(walk, address, is_member);
    else
        follow_virtual(walk, address);
}

static void follow_targets(Walk *walk, const char *alias, GStrv targets, bool are_members)
{
    for (; *targets != NULL && take_step(walk, alias); targets++) {
        const char *path = tables_included_path(*targets);

        if (path != NULL)
            follow_include(walk, alias, path);
        else if (**targets == '|' || **targets == '/')
            reach(walk, alias); /* a command or a file has no address but the alias */
        else
            follow_target(walk, *targets, are_members);
    }
}

/* `*name` becomes the name of the entry that was found. */
static GStrv look_up_alias(const Expander *expander, const char *key, char **name)
{
    const Site *site = expander->site;

    if (expander->aliases->len == 0 || !site_has_aliases(site, key))
        return NULL;

    g_autofree char *bare = address_without_extension(key, site->config->recipient_delimiter);

    *name = address_local_part(bare == NULL || look_up_user(expander->aliases, key) ? key : bare);
    return look_up(expander->aliases, *name);
}

/* The MTA follows a route after virtual(5), and before aliases(5). */
static bool follow_route(Walk *walk, const char *address)
{
    const Site *site = walk->expander->site;
    const char *key = note_party(walk->expander, address);

    if (!site_has_aliases(site, key) || !site_is_obscure(site, key))
        return false;

    g_autofree char *end = site_follow_route(site, key);
    g_autofree char *next = address_clean(end);

    if (!address_is_valid(next) || site_is_obscure(site, note_party(walk->expander, next)))
        return false;
    follow_aliases(walk, next, false);
    return true;
}

static void follow_aliases(Walk *walk, const char *address, bool is_member)
{
    if (follow_route(walk, address))
        return;

    g_autofree char *name = NULL;
    GStrv targets = look_up_alias(walk->expander, note_party(walk->expander, address), &name);

    if (targets == NULL) {
        if (is_member)
            follow_virtual(walk, address);
        else
            reach_mailbox(walk, address);
        return;
    }

    g_autofree char *entry = g_strconcat("alias ", name, NULL);
    g_autofree char *owner = g_strconcat("owner-", name, NULL);
    bool has_owner = look_up(walk->expander->aliases, owner) != NULL;
    Visit visit = enter(walk, entry);

    if (visit == VISIT_DEAD_END)
        reach_mailbox(walk, address);
    if (visit != VISIT_FIRST)
        return;
    walk->is_list |= has_owner;
    follow_targets(walk, address, targets, is_member || has_owner);
    leave(walk, entry);
}

/* No file says "list" or "forward", so the number of recipients decides where nothing else does. */
static void record(const Walk *walk, const char *given)
{
    bool reached_itself = g_hash_table_contains(walk->reached_keys, walk->given_key);
    guint others = walk->reached->len - (reached_itself ? 1 : 0);
    MailscribeRedirection redirection = walk->is_list || (others > 1 && !walk->keeps_copy)
                                            ? MAILSCRIBE_REDIRECTION_EXPANDED
                                            : MAILSCRIBE_REDIRECTION_FORWARDED;
    MailscribeEnvelope *envelope = walk->expander->envelope;

    if (reached_itself || others == 0)
        mailscribe_envelope_add_recipient(envelope, given, MAILSCRIBE_REDIRECTION_NONE, NULL);
    for (guint i = 0; others > 0 && i < walk->reached->len; i++)
        if (note_party(walk->expander, walk->reached->pdata[i]) != walk->given_key)
            mailscribe_envelope_add_recipient(envelope, walk->reached->pdata[i], redirection,
                                              given);
}

void expander_add(Expander *expander, const char *given, const GPtrArray *arrived)
{
    g_autoptr(GHashTable) open = address_keys_new();
    g_autoptr(GHashTable) closed = address_keys_new();
    g_autoptr(GHashTable) reached_keys = g_hash_table_new(NULL, NULL);
    g_autoptr(GPtrArray) reached = g_ptr_array_new_with_free_func(g_free);
    Walk walk = {.expander = expander,
                 .given_key = note_party(expander, given),
                 .open = open,
                 .closed = closed,
                 .reached_keys = reached_keys,
                 .reached = reached};
    g_autofree char *routed = site_follow_route(expander->site, walk.given_key);

    note_party(expander, routed);
    if (site_is_obscure(expander->site, walk.given_key))
        expander->complete = false;
    if (arrived == NULL)
        follow_virtual(&walk, given);
    for (guint i = 0; arrived != NULL && i < arrived->len; i++)
        follow_aliases(&walk, arrived->pdata[i], false);
    record(&walk, given);
}

Expander *expander_new(const Site *site, MailscribeEnvelope *envelope)
{
    Expander *expander = g_new(Expander, 1);

    *expander = (Expander){.site = site,
                           .envelope = envelope,
                           .virtuals = watched_tables(site->config->virtuals),
                           .aliases = watched_tables(site->config->aliases),
                           .parties = address_keys_new(),
                           .complete = true};
    return expander;
}

void expander_free(Expander *expander)
{
    g_ptr_array_unref(expander->virtuals);
    g_ptr_array_unref(expander->aliases);
    g_hash_table_unref(expander->parties);
    g_free(expander);
}

GHashTable *expander_parties(const Expander *expander)
{
    return expander->parties;
}

bool expander_is_complete(const Expander *expander)
{
    return expander->complete;
}
