/* See dates.h. */
#include "retention/dates.h"

enum {
    /* A manifest follows its records within minutes, unless the daemon stops in between. */
    SEALING_SECONDS = 24 * 3600,
    LEAP_SECONDS = 7 * 24 * 3600,
    /* Until it has a day's manifests, an archive has kept no time that could speak against ours. */
    MANIFESTS_IN_A_DAY = 24
};

/* What the chains say of one Message-ID. */
typedef struct {
    uint64_t id;
    bool is_listed;
    int64_t earliest;
} Witness;

static int by_chain_and_number(const void *first, const void *second)
{
    const Manifest *a = *(const Manifest *const *)first;
    const Manifest *b = *(const Manifest *const *)second;
    const int order = strcmp(a->chain, b->chain);

    return order != 0 ? order : (a->number > b->number) - (a->number < b->number);
}

/*
 * Manifests from the future show either that the clock was ahead then, or that it is behind now.
 * The former is believed only if the chain has come back to where it had left off, and has since
 * had more manifests than in between. They come at least hourly, so their number measures time.
 */
static bool clock_was_ahead(Manifest *const *chain, size_t length, int64_t now)
{
    int64_t left_off = chain[0]->since;
    size_t future = 0;
    size_t since_then = 0;

    for (size_t i = 0; i < length; i++) {
        if (chain[i]->time > now) {
            future++;
            since_then = 0;
        } else if (chain[i]->time >= left_off) {
            left_off = chain[i]->time;
            since_then++;
        }
    }
    return since_then > future;
}

static void testify(GHashTable *witnesses, const Manifest *manifest, int64_t earliest)
{
    for (guint i = 0; i < manifest->listed->len; i++) {
        const Listed *listed = &g_array_index(manifest->listed, Listed, i);
        Witness *witness = g_hash_table_lookup(witnesses, &listed->id);

        if (witness != NULL) {
            witness->is_listed = true;
            witness->earliest = MAX(witness->earliest, listed->time);
            if (!listed->is_imported)
                witness->earliest = MAX(witness->earliest, earliest);
        }
    }
}

/* Raises each manifest's `reached`, and returns whether any has changed. */
static bool follow_chain(GHashTable *witnesses, GHashTable *by_name, Manifest *const *chain,
                         size_t length, int64_t now)
{
    const int64_t credible = clock_was_ahead(chain, length, now) ? now : INT64_MAX;
    int64_t reached = chain[0]->since;
    bool changed = false;

    for (size_t i = 0; i < length; i++) {
        Manifest *manifest = chain[i];
        const int64_t time = manifest->time <= credible ? MAX(manifest->time, 0) : 0;

        /* After a move, the chain for the new path goes on from that for the old. */
        for (char **name = manifest->follows; name != NULL && *name != NULL; name++) {
            const Manifest *earlier = g_hash_table_lookup(by_name, *name);

            if (earlier != NULL)
                reached = MAX(reached, earlier->reached);
        }
        testify(witnesses, manifest, MAX(reached, time - SEALING_SECONDS));
        reached = MAX(reached, time);
        changed |= reached > manifest->reached;
        manifest->reached = MAX(manifest->reached, reached);
    }
    return changed;
}

/* Returns the latest time that any chain has reached. */
static int64_t follow_chains(GHashTable *witnesses, GPtrArray *manifests, int64_t now)
{
    g_autoptr(GHashTable) by_name = g_hash_table_new(g_str_hash, g_str_equal);
    Manifest *const *all = (Manifest *const *)manifests->pdata;
    int64_t latest = 0;

    g_ptr_array_sort(manifests, by_chain_and_number);
    for (guint i = 0; i < manifests->len; i++)
        g_hash_table_insert(by_name, all[i]->name, all[i]);
    /* The chains are in no order of time, so one pass may not reach all that follow another. */
    for (bool changed = true; changed;) {
        changed = false;
        for (guint start = 0, end = 0; start < manifests->len; start = end) {
            while (end < manifests->len && g_str_equal(all[end]->chain, all[start]->chain))
                end++;
            changed |= follow_chain(witnesses, by_name, all + start, end - start, now);
        }
    }
    for (guint i = 0; i < manifests->len; i++)
        latest = MAX(latest, all[i]->reached);
    return latest;
}

void dates_check(const GPtrArray *records, GPtrArray *manifests, int64_t now)
{
    g_autoptr(GHashTable) witnesses = g_hash_table_new(g_int64_hash, g_int64_equal);
    g_autofree Witness *storage = g_new0(Witness, records->len);

    for (guint i = 0; i < records->len; i++) {
        storage[i].id = ((const Record *)records->pdata[i])->id;
        g_hash_table_add(witnesses, &storage[i]);
    }
    const int64_t latest = follow_chains(witnesses, manifests, now);

    for (guint i = 0; i < records->len; i++) {
        Record *record = records->pdata[i];
        const Witness *witness = g_hash_table_lookup(witnesses, &record->id);
        /* A signed record that no manifest lists yet came after all of them. */
        const bool is_pending = record->is_signed && !witness->is_listed;

        record->aged_from = MAX(record->time, is_pending ? latest : witness->earliest);
    }
}

int64_t dates_find_leap(const GPtrArray *manifests, int64_t now)
{
    const int64_t week_ago = now - LEAP_SECONDS;
    int64_t before = 0;
    int64_t after = now;
    size_t earlier = 0;

    for (guint i = 0; i < manifests->len; i++) {
        const int64_t time = ((const Manifest *)manifests->pdata[i])->time;

        if (time <= week_ago) {
            before = MAX(before, time);
            earlier++;
        } else {
            after = MIN(after, time);
        }
    }
    return earlier >= MANIFESTS_IN_A_DAY && after - before > LEAP_SECONDS ? before : 0;
}
