/* Finds gaps, forks and early ends in the chains of manifests. See audit.h. */
#include <inttypes.h>
#include <string.h>

#include "evidence/audit.h"
#include "evidence/spelling.h"

enum {
    /* An idle node seals every hour. The second hour allows for delivery and for clocks. */
    OVERDUE_SECONDS = 2 * 3600
};

G_GNUC_PRINTF(4, 5)
static void report(const MailscribeAudit *audit, Verdict verdict, const char *location,
                   const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    g_autofree char *detail = g_strdup_vprintf(format, arguments);
    va_end(arguments);
    audit_report(audit, verdict, (MailscribeVerdict){.location = location, .detail = detail});
}

static void report_gap(const MailscribeAudit *audit, const char *name, uint64_t first,
                       uint64_t last)
{
    if (first == last)
        report(audit, VERDICT_GAP, NULL, "manifest %" PRIu64 " of %s is absent", first, name);
    else
        report(audit, VERDICT_GAP, NULL, "manifests %" PRIu64 " to %" PRIu64 " of %s are absent",
               first, last, name);
}

static int compare_chains(const ManifestSummary *a, const ManifestSummary *b)
{
    const int order = strcmp(a->node, b->node);

    return order != 0 ? order : strcmp(a->destination, b->destination);
}

/* Of two copies, one with a stamp comes first. */
static int compare_manifests(const void *first, const void *second)
{
    const ManifestSummary *a = first;
    const ManifestSummary *b = second;
    int order = compare_chains(a, b);

    order = order != 0 ? order : (a->number > b->number) - (a->number < b->number);
    order = order != 0 ? order : memcmp(a->hash, b->hash, SHA256_SIZE);
    return order != 0 ? order : b->stamped - a->stamped;
}

/* Whether the manifest at `index` names one of those that bear the number before its own. */
static bool is_linked(const ManifestSummary *manifests, size_t index)
{
    const ManifestSummary *manifest = &manifests[index];

    while (index-- > 0 && manifests[index].number + 1 >= manifest->number) {
        if (memcmp(manifests[index].hash, manifest->previous, SHA256_SIZE) == 0)
            return true;
    }
    return false;
}

static void follow_links(const MailscribeAudit *audit, const char *name, MailscribeChain *chain,
                         const ManifestSummary *manifests, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        const ManifestSummary *manifest = &manifests[i];
        const uint64_t number = manifest->number;

        if (i > 0 && memcmp(manifest->hash, manifests[i - 1].hash, SHA256_SIZE) == 0)
            continue;
        if (i > 0 && number == chain->last)
            report(audit, VERDICT_FORK, manifest->location,
                   "it and %s are different manifests %" PRIu64 " of %s", manifests[i - 1].location,
                   number, name);
        else if (number > chain->last + 1)
            report_gap(audit, name, chain->last + 1, number - 1);
        else if (number > 1 && !is_linked(manifests, i))
            report(audit, VERDICT_FORK, manifest->location,
                   "manifest %" PRIu64 " of %s follows another than the one that is here", number,
                   name);
        chain->last = number;
        chain->manifests++;
        chain->stamped += manifest->stamped;
    }
}

/* The time up to which the node must have sealed. */
static int64_t due_until(const MailscribeAudit *audit, const char *node)
{
    int64_t retired = 0;

    for (guint i = 0; i < audit->keyring->len; i++) {
        const PublicKey *key = audit->keyring->pdata[i];

        if (strcmp(key->name, node) == 0)
            retired = MAX(retired, key->retired);
    }
    return retired != 0 ? MIN(retired, audit->options.now) : audit->options.now;
}

static void judge_end(const MailscribeAudit *audit, const char *name, MailscribeChain *chain)
{
    const ChainEnd *end = g_hash_table_lookup(audit->ends, name);
    const TimeText until = spelling_time(chain->until);

    /* A chain that went on after its end was opened again. */
    chain->closed = end != NULL && end->time >= chain->until;
    if (end != NULL && end->number > chain->last)
        report_gap(audit, name, chain->last + 1, end->number);
    if (!chain->closed && chain->until + OVERDUE_SECONDS < due_until(audit, chain->node))
        report(audit, VERDICT_OVERDUE, NULL,
               "the chain of %s stops at %s, with manifest %" PRIu64
               "; later ones were removed, or the node was down",
               name, until.text, chain->last);
}

static void judge_chain(MailscribeAudit *audit, const ManifestSummary *manifests, size_t count)
{
    const ManifestSummary *last = &manifests[count - 1];
    g_autofree char *name = audit_chain_name(last->node, last->destination);
    g_autofree char *head = g_base64_encode(last->hash, SHA256_SIZE);
    MailscribeChain chain = {.node = last->node,
                             .destination = last->destination,
                             .since = manifests[0].since,
                             .until = last->time,
                             .head = g_string_chunk_insert(audit->strings, head)};

    follow_links(audit, name, &chain, manifests, count);
    judge_end(audit, name, &chain);
    g_ptr_array_add(audit->chains, g_memdup2(&chain, sizeof chain));
}

/* Otherwise all of one node's records could go, together with its manifests. */
static void find_silent_nodes(const MailscribeAudit *audit)
{
    g_autoptr(GHashTable) seen = g_hash_table_new(g_str_hash, g_str_equal);

    for (guint i = 0; i < audit->chains->len; i++)
        g_hash_table_add(seen, (void *)((const MailscribeChain *)audit->chains->pdata[i])->node);
    for (guint i = 0; i < audit->keyring->len; i++) {
        const PublicKey *key = audit->keyring->pdata[i];

        if (g_hash_table_add(seen, key->name))
            report(audit, VERDICT_OVERDUE, NULL, "the trusted node %s has no manifest here",
                   key->name);
    }
}

void judge_chains(MailscribeAudit *audit)
{
    const size_t count = audit->manifests->len;

    if (count == 0)
        report(audit, VERDICT_NO_MANIFESTS, NULL,
               "without a trusted manifest, nothing shows that the archive is whole");
    g_array_sort(audit->manifests, compare_manifests);
    for (size_t start = 0, end = 0; start < count; start = end) {
        const ManifestSummary *first = &g_array_index(audit->manifests, ManifestSummary, start);

        while (end < count &&
               compare_chains(first, &g_array_index(audit->manifests, ManifestSummary, end)) == 0)
            end++;
        judge_chain(audit, first, end - start);
    }
    find_silent_nodes(audit);
}
