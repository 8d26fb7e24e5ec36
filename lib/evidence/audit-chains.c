/*
 * Finds gaps, forks and early ends in the chains of manifests. See audit.h.
 *
 * Whoever removes the end of a chain leaves a sound one, so no manifest can say of itself that it
 * is the last. A chain must reach the present, or the end that the auditor's keys give for a
 * retired node, or be closed by the last manifest of a chain that does.
 */
#include <inttypes.h>
#include <string.h>

#include "evidence/audit.h"
#include "evidence/canonical.h"
#include "util/utc.h"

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

static int compare_chains(const void *first, const void *second)
{
    return strcmp((*(AuditChain *const *)first)->name, (*(AuditChain *const *)second)->name);
}

/* Of two copies, one with a stamp comes first. */
static int compare_manifests(const void *first, const void *second)
{
    const ManifestSummary *a = first;
    const ManifestSummary *b = second;
    int order = (a->number > b->number) - (a->number < b->number);

    order = order != 0 ? order : memcmp(a->hash, b->hash, SHA256_SIZE);
    return order != 0 ? order : b->stamped - a->stamped;
}

/* Whether the manifest at `index` names one of those that bear the number that it follows. */
static bool is_linked(const ManifestSummary *manifests, size_t index)
{
    const ManifestSummary *manifest = &manifests[index];

    while (index-- > 0 && manifests[index].number >= manifest->follows) {
        if (memcmp(manifests[index].hash, manifest->previous, SHA256_SIZE) == 0)
            return true;
    }
    return false;
}

static void report_restore(const MailscribeAudit *audit, const AuditChain *chain,
                           const ManifestSummary *manifest)
{
    const UtcText time = utc_text(manifest->time);

    report(audit, VERDICT_RESTORED, NULL,
           "the state of %s came back from a backup that ends with manifest %" PRIu64
           "; it went on with manifest %" PRIu64 " at %s",
           chain->name, manifest->restored_at, manifest->number, time.text);
}

static void follow_links(const MailscribeAudit *audit, AuditChain *chain)
{
    const ManifestSummary *manifests = &g_array_index(chain->manifests, ManifestSummary, 0);
    MailscribeChain *summary = &chain->summary;

    for (guint i = 0; i < chain->manifests->len; i++) {
        const ManifestSummary *manifest = &manifests[i];
        const uint64_t number = manifest->number;

        if (i > 0 && memcmp(manifest->hash, manifests[i - 1].hash, SHA256_SIZE) == 0)
            continue;
        if (number == summary->last)
            report(audit, VERDICT_FORK, manifest->location,
                   "it is one of two different manifests %" PRIu64 " of %s", number, chain->name);
        else if (manifest->follows > summary->last)
            report_gap(audit, chain->name, summary->last + 1, manifest->follows);
        else if (number > 1 && !is_linked(manifests, i))
            report(audit, VERDICT_FORK, manifest->location,
                   "manifest %" PRIu64 " of %s follows another than the one that is here", number,
                   chain->name);
        if (manifest->restored)
            report_restore(audit, chain, manifest);
        summary->last = number;
        summary->manifests++;
        summary->stamped += manifest->stamped;
    }
}

/* Whether the auditor's keys say that the node was retired where this chain ends. */
static bool ends_at_retirement(const MailscribeAudit *audit, const MailscribeChain *chain)
{
    for (guint i = 0; i < audit->keyring->len; i++) {
        const PublicKey *key = audit->keyring->pdata[i];

        if (strcmp(key->name, chain->node) != 0)
            continue;
        if (key->retired != 0 && chain->until + OVERDUE_SECONDS >= key->retired)
            return true;
        if (key->final_heads != NULL &&
            g_strv_contains((const char *const *)key->final_heads, chain->head))
            return true;
    }
    return false;
}

static void summarize(MailscribeAudit *audit, AuditChain *chain)
{
    MailscribeChain *summary = &chain->summary;

    g_array_sort(chain->manifests, compare_manifests);
    follow_links(audit, chain);
    const ManifestSummary *first = &g_array_index(chain->manifests, ManifestSummary, 0);
    const ManifestSummary *last = first + chain->manifests->len - 1;
    g_autofree char *head = g_base64_encode(last->hash, SHA256_SIZE);

    summary->since = first->since;
    summary->until = last->time;
    summary->head = g_string_chunk_insert(audit->strings, head);
    g_ptr_array_add(audit->summaries, summary);

    const bool is_recent =
        last->time + OVERDUE_SECONDS >= audit->options.now && !audit_is_future(audit, last->time);
    const bool is_retired = ends_at_retirement(audit, summary);

    chain->is_live = is_recent && !is_retired;
    chain->is_current = is_recent || is_retired;
}

static bool is_closed_by_another(const MailscribeAudit *audit, const AuditChain *chain)
{
    for (guint i = 0; i < audit->chains->len; i++) {
        const AuditChain *other = audit->chains->pdata[i];

        if (other != chain && other->is_current && g_ptr_array_find(other->closes, chain, NULL))
            return true;
    }
    return false;
}

static void check_end(const MailscribeAudit *audit, AuditChain *chain)
{
    MailscribeChain *summary = &chain->summary;
    const UtcText until = utc_text(summary->until);
    const bool is_closed = is_closed_by_another(audit, chain);

    summary->closed = is_closed || g_ptr_array_find(chain->closes, chain, NULL);
    if (chain->reach > summary->last && (chain->required || summary->last > 0))
        report_gap(audit, chain->name, summary->last + 1, chain->reach);
    if (summary->last == 0 || chain->is_current || is_closed)
        return;
    if (audit_is_future(audit, summary->until))
        report(audit, VERDICT_FUTURE, NULL,
               "the chain of %s stops at %s, with manifest %" PRIu64
               "; a clock is wrong, or was wrong and later manifests were removed",
               chain->name, until.text, summary->last);
    else
        report(audit, VERDICT_OVERDUE, NULL,
               "the chain of %s stops at %s, with manifest %" PRIu64
               "; later ones were removed, or the node is down, was retired or delivers "
               "elsewhere, in which case give that archive too",
               chain->name, until.text, summary->last);
}

/* A manifest holds the digest of the one before, so the last that was seen stands for them all. */
static void check_previous_audit(const MailscribeAudit *audit, const AuditChain *chain)
{
    const char *fate = "is gone";

    for (guint i = 0; i < chain->manifests->len; i++) {
        const ManifestSummary *manifest = &g_array_index(chain->manifests, ManifestSummary, i);

        if (manifest->number != chain->seen_number)
            continue;
        g_autofree char *head = g_base64_encode(manifest->hash, SHA256_SIZE);

        if (strcmp(head, chain->seen_head) == 0)
            return;
        fate = "has given way to another";
    }
    report(audit, VERDICT_ROLLBACK, NULL,
           "manifest %" PRIu64 " of %s, which the previous audit saw, %s", chain->seen_number,
           chain->name, fate);
}

/* Otherwise all of one node's records could go, together with its manifests. */
static void find_silent_nodes(const MailscribeAudit *audit)
{
    g_autoptr(GHashTable) seen = g_hash_table_new(g_str_hash, g_str_equal);

    for (guint i = 0; i < audit->summaries->len; i++)
        g_hash_table_add(seen, (void *)((const MailscribeChain *)audit->summaries->pdata[i])->node);
    for (guint i = 0; i < audit->keyring->len; i++) {
        const PublicKey *key = audit->keyring->pdata[i];

        if (g_hash_table_add(seen, key->name))
            report(audit, VERDICT_OVERDUE, NULL, "the trusted node %s has no manifest here",
                   key->name);
    }
}

void audit_chains(MailscribeAudit *audit)
{
    g_ptr_array_sort(audit->chains, compare_chains);
    for (guint i = 0; i < audit->chains->len; i++) {
        AuditChain *chain = audit->chains->pdata[i];

        if (chain->manifests->len > 0)
            summarize(audit, chain);
    }
    if (audit->summaries->len == 0)
        report(audit, VERDICT_NO_MANIFESTS, NULL,
               "without a trusted manifest, nothing shows that the archive is whole");
    for (guint i = 0; i < audit->chains->len; i++) {
        AuditChain *chain = audit->chains->pdata[i];

        check_end(audit, chain);
        if (chain->seen_head != NULL)
            check_previous_audit(audit, chain);
    }
    find_silent_nodes(audit);
}
