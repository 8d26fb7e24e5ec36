/* See maps.h. */
#include "policy/maps.h"

#include <string.h>

#include "address/address.h"
#include "config/tables.h"
#include "util/text.h"

/* A list of address tables, searched as Postfix searches them. */

/* Tables of patterns, and those behind a socket, are asked only for whole addresses. */
typedef enum {
    KEY_WHOLE,
    KEY_PARTIAL,
} KeyKind;

Maps maps_open(const Site *site, const GPtrArray *files, const char *parameter)
{
    static const char *const none[] = {NULL};

    return (Maps){site, watched_tables(files),
                  files == NULL && parameter != NULL ? site_postfix_list(site, parameter) : none};
}

void maps_clear(Maps *maps)
{
    g_ptr_array_unref(maps->files);
}

bool maps_are_empty(const Maps *maps)
{
    return maps->files->len == 0 && maps->tables[0] == NULL;
}

static GStrv get_from_files(const Maps *maps, const char *quoted)
{
    g_autofree char *key = maps->files->len > 0 ? address_key(quoted) : NULL;
    GStrv targets = NULL;

    for (guint i = 0; targets == NULL && i < maps->files->len; i++)
        targets = g_hash_table_lookup(maps->files->pdata[i], key);
    return g_strdupv(targets);
}

static GStrv get_from_tables(const Maps *maps, const char *key, KeyKind kind)
{
    for (const char *const *table = maps->tables; *table != NULL; table++) {
        if (kind == KEY_PARTIAL && !postfix_table_takes_parts(*table))
            continue;
        const char *value = lookups_get(maps->site->lookups, *table, key);

        if (value != NULL)
            return tables_split_targets(value);
    }
    return NULL;
}

/* A name that needs quotes may be stored with or without them. `name` may be NULL. */
static GStrv get(const Maps *maps, const char *name, KeyKind kind)
{
    if (name == NULL)
        return NULL;

    g_autofree char *quoted = address_quote(name);
    GStrv targets = get_from_files(maps, quoted);

    if (targets == NULL)
        targets = get_from_tables(maps, quoted, kind);
    if (targets == NULL && !g_str_equal(quoted, name))
        targets = get_from_tables(maps, name, kind);
    return targets;
}

GStrv maps_get(const Maps *maps, const char *name)
{
    return get(maps, name, KEY_WHOLE);
}

static GStrv get_user(const Maps *maps, const char *unquoted)
{
    g_autofree char *user = unquoted != NULL ? address_local_part(unquoted) : NULL;

    return get(maps, user, KEY_PARTIAL);
}

/* Whether a key without a domain can stand for the address. */
static bool has_bare_users(const Site *site, const char *address)
{
    g_autofree char *key = address_key(address);

    return site_is_origin(site, key) || site_has_aliases(site, key);
}

typedef struct {
    GStrv targets;          /* NULL if no entry matches */
    bool dropped_extension; /* the entry's key lacks the address's extension */
} Found;

/*
 * Tries the keys in the order of virtual(5), each in every table before the next. `whole` is
 * `address` unquoted, and `bare` is that without its extension, or NULL if it has none.
 */
static Found find(const Maps *maps, const char *address, const char *whole, const char *bare)
{
    /* user+extension@domain */
    GStrv targets = get(maps, whole, KEY_WHOLE);

    if (targets != NULL)
        return (Found){targets, false};

    /* user@domain */
    targets = get(maps, bare, KEY_PARTIAL);
    if (targets != NULL)
        return (Found){targets, true};

    if (has_bare_users(maps->site, address)) {
        /* user+extension */
        targets = get_user(maps, whole);
        if (targets != NULL)
            return (Found){targets, false};

        /* user */
        targets = get_user(maps, bare);
        if (targets != NULL)
            return (Found){targets, true};
    }

    /* @domain */
    return (Found){get(maps, strrchr(whole, '@'), KEY_PARTIAL), false};
}

/* `user` is the matched local part, which a target "@domain" keeps. `extension` may be empty. */
static char *complete(const Site *site, const char *target, const char *user, const char *extension)
{
    g_autofree char *moved = target[0] == '@' ? g_strconcat(user, target, NULL) : NULL;
    g_autofree char *quoted = moved != NULL ? address_quote(moved) : NULL;
    g_autofree char *address = site_address(site, quoted != NULL ? quoted : target);

    if (extension[0] == '\0' || address[0] == '\0')
        return g_steal_pointer(&address);

    g_autofree char *plain = address_unquote(address);
    g_autofree char *local_part = address_local_part(plain);
    g_autofree char *extended =
        g_strconcat(local_part, extension, plain + strlen(local_part), NULL);

    return address_quote(extended);
}

GStrv maps_map(const Maps *maps, const char *address, bool propagate)
{
    if (maps_are_empty(maps))
        return NULL;

    g_autofree char *whole = address_unquote(address);
    g_autofree char *bare = address_without_extension(whole, maps->site->delimiters);
    const Found found = find(maps, address, whole, bare);
    g_auto(GStrv) targets = found.targets;

    if (targets == NULL)
        return NULL;

    g_autofree char *local_part = address_local_part(whole);
    g_autofree char *user = address_local_part(found.dropped_extension ? bare : whole);
    const char *extension = propagate ? local_part + strlen(user) : "";
    g_autoptr(GStrvBuilder) results = g_strv_builder_new();

    for (char **target = targets; *target != NULL; target++) {
        g_autofree char *result = complete(maps->site, *target, user, extension);

        if (result[0] != '\0')
            g_strv_builder_add(results, result);
    }
    return g_strv_builder_end(results);
}

/* What Postfix's cleanup server does to an envelope address before it expands it. */

enum {
    MAX_REWRITES = 10, /* Postfix's own limit */
    SRS_FIELDS = 4,    /* hash, time, domain and local part */
};

/* Postfix's names for what concerns one side of the envelope. */
typedef struct {
    const char *class;
    const char *maps;
    const char *classes;
} Side;

static const Side senders = {"envelope_sender", "sender_canonical_maps",
                             "sender_canonical_classes"};
static const Side recipients = {"envelope_recipient", "recipient_canonical_maps",
                                "recipient_canonical_classes"};

static void apply_maps(const Site *site, const char *parameter, char **address)
{
    g_auto(Maps) maps = maps_open(site, NULL, parameter);
    const bool propagate = site_postfix_has(site, "propagate_unmatched_extensions", "canonical");

    for (int i = 0; i < MAX_REWRITES; i++) {
        g_auto(GStrv) results = maps_map(&maps, *address, propagate);
        g_autofree char *old = NULL;

        if (results == NULL || results[0] == NULL)
            return;
        old = *address;
        *address = g_strdup(results[0]);
        if (address_equal(old, *address))
            return;
    }
}

/* The first entry of masquerade_domains that is the address's domain, or above it, decides. */
static void masquerade(const Site *site, char *address)
{
    char *domain = (char *)address_domain(address);
    const char *const *items = site_postfix_list(site, "masquerade_domains");
    g_autofree char *user = address_local_part(address);

    if (domain == NULL || *items == NULL ||
        lookups_matches(site->lookups, "masquerade_exceptions", user))
        return;
    for (; *items != NULL; items++) {
        const char *parent = *items + (**items == '!');
        const char *tail = domain + strlen(domain) - MIN(strlen(domain), strlen(parent));

        if (!text_equal(tail, parent) || (tail > domain && tail[-1] != '.'))
            continue;
        if (parent == *items)
            memmove(domain, tail, strlen(tail) + 1);
        return;
    }
}

static char *rewrite(const Site *site, const Side *side, const char *given)
{
    char *address = g_strdup(given);

    if (address[0] == '\0' || (side == &senders && !site_maps_addresses(site)))
        return address;
    if (site_postfix_has(site, side->classes, side->class))
        apply_maps(site, side->maps, &address);
    if (site_postfix_has(site, "canonical_classes", side->class))
        apply_maps(site, "canonical_maps", &address);
    if (site_postfix_has(site, "masquerade_classes", side->class))
        masquerade(site, address);
    return address;
}

char *canonical_sender(const Site *site, const char *address)
{
    return rewrite(site, &senders, address);
}

char *canonical_recipient(const Site *site, const char *address)
{
    return rewrite(site, &recipients, address);
}

bool canonical_rewrites_senders(const Site *site)
{
    return *site_postfix_list(site, senders.maps) != NULL ||
           *site_postfix_list(site, "canonical_maps") != NULL ||
           *site_postfix_list(site, "masquerade_domains") != NULL;
}

/* SRS0=hash=time=domain=user@ours, or SRS1=hash=forwarder= and then all that followed SRS0. */
char *canonical_undo_srs(const char *address)
{
    const bool forwarded = text_has_prefix(address, "SRS1");

    if (!forwarded && !text_has_prefix(address, "SRS0"))
        return NULL;

    g_autofree char *local_part = address_local_part(address);
    const char *rest = local_part + strlen("SRS0");

    for (int skipped = 0; forwarded && skipped < 2 && rest != NULL; skipped++)
        rest = *rest != '\0' ? strchr(rest + 1, '=') : NULL;
    if (rest != NULL && forwarded)
        rest++;
    if (rest == NULL || *rest == '\0' || strchr("=+-", *rest) == NULL)
        return NULL;

    g_auto(GStrv) fields = g_strsplit(rest + 1, "=", SRS_FIELDS);

    return g_strv_length(fields) == SRS_FIELDS ? g_strconcat(fields[3], "@", fields[2], NULL)
                                               : NULL;
}
