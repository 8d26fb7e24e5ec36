/*
 * See expand.h. Postfix rewrites by virtual(5) until nothing changes, and then applies aliases(5)
 * to what it delivers by itself. What an alias sends elsewhere starts over, and so do the members
 * of a list, meaning an :include: file or an alias that has an owner.
 */
#include "policy/expand.h"

#include <string.h>

#include "address/address.h"
#include "config/tables.h"
#include "policy/maps.h"

struct Expander {
    const Site *site;
    MailscribeEnvelope *envelope;
    Maps virtuals;
    Maps aliases;
    bool propagates; /* virtual(5) hands on an extension that its entry lacks */
    GHashTable *parties;
    GHashTable *successors; /* for a party, a GPtrArray of those that it leads to in one step */
    GPtrArray *includes;    /* the paths of :include: files */
    size_t max_depth;
    size_t steps_left;
    int64_t deadline; /* monotonic */
    bool complete;
    bool runs_command;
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
static const char *add_party(Expander *expander, const char *address)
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

static void add_step(Walk *walk, const char *from, const char *to)
{
    Expander *expander = walk->expander;
    gpointer from_key = (gpointer)add_party(expander, from);
    gpointer to_key = (gpointer)add_party(expander, to);

    if (from_key == to_key)
        return;
    GPtrArray *successors = g_hash_table_lookup(expander->successors, from_key);

    if (successors == NULL) {
        successors = g_ptr_array_new();
        g_hash_table_insert(expander->successors, from_key, successors);
    }
    g_ptr_array_add(successors, to_key);
}

static void reach(Walk *walk, const char *address)
{
    if (g_hash_table_add(walk->reached_keys, (gpointer)add_party(walk->expander, address)))
        g_ptr_array_add(walk->reached, g_strdup(address));
}

static void reach_mailbox(Walk *walk, const char *address)
{
    walk->keeps_copy |= add_party(walk->expander, address) == walk->given_key;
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
    Expander *expander = walk->expander;

    if (expander->steps_left > 0 && g_get_monotonic_time() < expander->deadline) {
        expander->steps_left--;
        return true;
    }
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
    if (g_hash_table_size(walk->open) >= walk->expander->max_depth) {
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

static void follow_virtual(Walk *walk, const char *address)
{
    const char *key = add_party(walk->expander, address);
    g_auto(GStrv) targets =
        maps_map(&walk->expander->virtuals, address, walk->expander->propagates);
    g_autofree char *entry = g_strconcat("virtual ", key, NULL);
    Visit visit = targets != NULL ? enter(walk, entry) : VISIT_DEAD_END;

    if (visit == VISIT_DEAD_END)
        follow_aliases(walk, address, false);
    if (visit != VISIT_FIRST)
        return;
    for (char **target = targets; *target != NULL && take_step(walk, address); target++) {
        add_step(walk, address, *target);
        follow_virtual(walk, *target);
    }
    leave(walk, entry);
}

/* The way of an address that enters Postfix, or that local delivery hands back to it. */
static void follow(Walk *walk, const char *address)
{
    g_autofree char *canonical = canonical_recipient(walk->expander->site, address);

    add_step(walk, address, canonical);
    follow_virtual(walk, canonical);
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

    g_ptr_array_add(walk->expander->includes, g_strdup(path));
    if (table != NULL)
        follow_targets(walk, alias, g_hash_table_lookup(table, TABLES_MEMBERS), true);
    else
        give_up(walk, alias);
    leave(walk, entry);
}

static void follow_target(Walk *walk, const char *alias, const char *target, bool is_member)
{
    const Site *site = walk->expander->site;
    bool is_mailbox = target[0] == '\\';
    g_autofree char *address = site_address(site, target + is_mailbox);

    if (address[0] == '\0')
        return;
    add_step(walk, alias, address);
    if (is_mailbox)
        reach_mailbox(walk, address);
    else if (site_has_aliases(site, add_party(walk->expander, address)))
        follow_aliases(walk, address, is_member);
    else
        follow(walk, address);
}

static void follow_targets(Walk *walk, const char *alias, GStrv targets, bool are_members)
{
    for (; *targets != NULL && take_step(walk, alias); targets++) {
        const char *path = tables_included_path(*targets);

        walk->expander->runs_command |= **targets == '|';
        if (path != NULL)
            follow_include(walk, alias, path);
        else if (**targets == '|' || **targets == '/')
            reach(walk, alias); /* a command or a file has no address but the alias */
        else
            follow_target(walk, alias, *targets, are_members);
    }
}

/* `*name` becomes the name of the entry that was found. The caller owns both. */
static GStrv look_up_alias(const Expander *expander, const char *key, char **name)
{
    if (maps_are_empty(&expander->aliases) || !site_has_aliases(expander->site, key))
        return NULL;
    *name = address_local_part(key);

    GStrv targets = maps_get(&expander->aliases, *name);
    g_autofree char *bare = address_without_extension(key, expander->site->delimiters);

    if (targets != NULL || bare == NULL)
        return targets;
    g_free(*name);
    *name = address_local_part(bare);
    return maps_get(&expander->aliases, *name);
}

static bool only_mta_resolves(const Site *site, const char *key)
{
    return site_is_source_routed(site, key) || site_may_be_this_host(site, key);
}

/* The MTA follows a route after virtual(5), and before aliases(5). */
static bool follow_route(Walk *walk, const char *address)
{
    const Site *site = walk->expander->site;
    const char *key = add_party(walk->expander, address);

    if (!site_has_aliases(site, key) || !site_is_source_routed(site, key))
        return false;

    g_autofree char *end = site_follow_route(site, key);
    g_autofree char *next = address_clean(end);

    if (!address_is_valid(next) || only_mta_resolves(site, add_party(walk->expander, next)))
        return false;
    add_step(walk, address, next);
    follow_aliases(walk, next, false);
    return true;
}

static void follow_aliases(Walk *walk, const char *address, bool is_member)
{
    if (follow_route(walk, address))
        return;

    g_autofree char *name = NULL;
    g_auto(GStrv) targets =
        look_up_alias(walk->expander, add_party(walk->expander, address), &name);

    if (targets == NULL) {
        if (is_member)
            follow(walk, address);
        else
            reach_mailbox(walk, address);
        return;
    }

    g_autofree char *entry = g_strconcat("alias ", name, NULL);
    g_autofree char *owner = g_strconcat("owner-", name, NULL);
    g_auto(GStrv) owners = maps_get(&walk->expander->aliases, owner);
    bool has_owner = owners != NULL;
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
        if (add_party(walk->expander, walk->reached->pdata[i]) != walk->given_key)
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
                 .given_key = add_party(expander, given),
                 .open = open,
                 .closed = closed,
                 .reached_keys = reached_keys,
                 .reached = reached};
    g_autofree char *routed = site_follow_route(expander->site, walk.given_key);

    add_party(expander, routed);
    if (only_mta_resolves(expander->site, walk.given_key))
        expander->complete = false;
    if (arrived != NULL) {
        for (guint i = 0; i < arrived->len; i++) {
            add_step(&walk, given, arrived->pdata[i]);
            follow_aliases(&walk, arrived->pdata[i], false);
        }
    } else if (site_maps_addresses(expander->site)) {
        follow(&walk, given);
    } else {
        follow_aliases(&walk, given, false);
    }
    if (expander->envelope != NULL)
        record(&walk, given);
}

/* Postfix's limit where that is higher than ours, so that we follow whatever it does. */
static size_t limit_of(const Site *site, const char *parameter, size_t ours, size_t highest)
{
    const char *theirs = site_postfix_list(site, parameter)[0];

    return theirs != NULL ? CLAMP(g_ascii_strtoull(theirs, NULL, 10), ours, highest) : ours;
}

/* Only Postfix's local delivery agent reads alias_maps. */
static bool postfix_uses_aliases(const Site *site)
{
    const char *transport = site_postfix_list(site, "local_transport")[0];

    return transport != NULL && g_str_has_prefix(transport, "local");
}

Expander *expander_new(const Site *site, MailscribeEnvelope *envelope)
{
    const Config *config = site->config;
    Expander *expander = g_new(Expander, 1);

    *expander = (Expander){
        .site = site,
        .envelope = envelope,
        .virtuals = maps_open(site, config->virtuals, "virtual_alias_maps"),
        .aliases =
            maps_open(site, config->aliases, postfix_uses_aliases(site) ? "alias_maps" : NULL),
        .propagates = config->postfix_folder == NULL ||
                      site_postfix_has(site, "propagate_unmatched_extensions", "virtual"),
        .parties = address_keys_new(),
        .successors = g_hash_table_new_full(NULL, NULL, NULL, (GDestroyNotify)g_ptr_array_unref),
        .includes = g_ptr_array_new_with_free_func(g_free),
        .max_depth =
            limit_of(site, "virtual_alias_recursion_limit", EXPAND_MAX_DEPTH, EXPAND_HIGHEST_DEPTH),
        .steps_left = limit_of(site, "virtual_alias_expansion_limit", EXPAND_MAX_STEPS, SIZE_MAX),
        .deadline = g_get_monotonic_time() + (int64_t)EXPAND_MAX_SECONDS * G_USEC_PER_SEC,
        .complete = true};
    return expander;
}

void expander_free(Expander *expander)
{
    maps_clear(&expander->virtuals);
    maps_clear(&expander->aliases);
    g_hash_table_unref(expander->successors);
    g_ptr_array_unref(expander->includes);
    g_hash_table_unref(expander->parties);
    g_free(expander);
}

GHashTable *expander_parties(const Expander *expander)
{
    return expander->parties;
}

void expander_add_downstream(const Expander *expander, const char *key, GHashTable *keys)
{
    g_autoptr(GPtrArray) waiting = g_ptr_array_new();

    g_ptr_array_add(waiting, g_hash_table_lookup(expander->parties, key));
    while (waiting->len > 0) {
        gpointer party = g_ptr_array_steal_index(waiting, waiting->len - 1);
        GPtrArray *successors = g_hash_table_lookup(expander->successors, party);

        if (party == NULL || !g_hash_table_add(keys, g_strdup(party)))
            continue;
        if (successors != NULL)
            g_ptr_array_extend(waiting, successors, NULL, NULL);
    }
}

bool expander_runs_command(const Expander *expander)
{
    return expander->runs_command;
}

bool expander_is_complete(const Expander *expander)
{
    return expander->complete;
}

bool expander_has_virtuals(const Expander *expander)
{
    return !maps_are_empty(&expander->virtuals);
}

static void stamp_watched(FileStamps *stamps, const GPtrArray *files)
{
    for (guint i = 0; files != NULL && i < files->len; i++)
        file_stamps_add(stamps, watched_path(files->pdata[i]));
}

FileStamps *expander_sources(const Expander *expander)
{
    const Site *site = expander->site;
    const Config *config = site->config;
    g_autoptr(FileStamps) stamps = file_stamps_new();

    stamp_watched(stamps, config->virtuals);
    stamp_watched(stamps, config->aliases);
    stamp_watched(stamps, config->local_domains != NULL ? config->local_domains->files : NULL);
    stamp_watched(stamps, config->alias_domains != NULL ? config->alias_domains->files : NULL);
    for (guint i = 0; i < expander->includes->len; i++)
        file_stamps_add(stamps, expander->includes->pdata[i]);
    if (site_error(site) != NULL || !lookups_stamp(site->lookups, stamps) ||
        !file_stamps_predate(stamps, lookups_begun(site->lookups)))
        return NULL;
    return g_steal_pointer(&stamps);
}

GHashTable *expand_parties(const Site *site, const char *given)
{
    g_autoptr(Expander) expander = expander_new(site, NULL);

    expander_add(expander, given, NULL);
    return g_hash_table_ref(expander->parties);
}
