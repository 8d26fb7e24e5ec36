/*
 * Compares the files with what the statements say, one Message-ID at a time. See audit.h.
 *
 * A record may have been sent twice with different bytes, if the program or the key changed between
 * two tries. So it is present if any version that a manifest lists is present.
 */
#include <string.h>

#include "evidence/audit.h"

enum {
    /* A record is stored a moment before it is in the ledger, and so may miss a manifest. */
    LEDGER_LAG_SECONDS = 10
};

/* The mentions of one Message-ID, in the order of their kinds. */
typedef struct {
    const MailscribeAudit *audit;
    int64_t signing_began;
    Mention *const *mentions;
    size_t listings;   /* the index after the last MENTION_LISTED */
    size_t statements; /* and after the last that is no file */
    size_t count;
} Group;

static int compare_mentions(const void *first, const void *second)
{
    const Mention *a = *(const Mention *const *)first;
    const Mention *b = *(const Mention *const *)second;
    int order = strcmp(a->message_id, b->message_id);

    order = order != 0 ? order : (int)a->kind - (int)b->kind;
    return order != 0 ? order : g_strcmp0(a->location, b->location);
}

static void report(const Group *group, Verdict verdict, const Mention *mention, const char *detail)
{
    audit_report(group->audit, verdict,
                 (MailscribeVerdict){
                     .location = mention->location,
                     .message_id = strcmp(mention->message_id, "-") ? mention->message_id : NULL,
                     .time = MAX(mention->time, 0),
                     .detail = detail,
                     .fingerprint = mention->kind == MENTION_SIGNED ? mention->fingerprint : NULL});
}

static bool is_same_record(const Mention *a, const Mention *b)
{
    return memcmp(a->fingerprint, b->fingerprint, SHA256_SIZE) == 0;
}

/* By a manifest of `node`, or with NULL by any. */
static bool is_listed(const Group *group, const Mention *mention, const char *node)
{
    for (size_t i = 0; i < group->listings; i++) {
        const Mention *listing = group->mentions[i];

        if (is_same_record(listing, mention) &&
            (node == NULL || strcmp(listing->chain->summary.node, node) == 0))
            return true;
    }
    return false;
}

static bool is_before(const Mention *mention, int64_t limit)
{
    return limit != 0 && mention->time != TIME_UNKNOWN && mention->time < limit;
}

static bool is_outside(const Group *group, const Mention *mention)
{
    const MailscribeAuditOptions *options = &group->audit->options;

    return is_before(mention, options->since) ||
           (options->until != 0 && mention->time > options->until);
}

/* Whether the file came so lately that its node's next manifest may yet list it. */
static bool is_pending(const MailscribeAudit *audit, const Mention *file)
{
    const int64_t dated = audit_is_future(audit, file->time) ? 0 : file->time;
    const int64_t stored = audit_is_future(audit, file->file->modified) ? 0 : file->file->modified;

    for (guint i = 0; i < audit->chains->len; i++) {
        const AuditChain *chain = audit->chains->pdata[i];

        if (chain->is_live && strcmp(chain->summary.node, file->file->key->name) == 0 &&
            MAX(dated, stored) >= chain->summary.until - LEDGER_LAG_SECONDS)
            return true;
    }
    return false;
}

/* `present` is whether a listed version is here. */
static void check_unlisted(const Group *group, const Mention *file, bool present)
{
    if (present)
        report(group, VERDICT_DUPLICATE, file, NULL);
    else if (is_outside(group, file))
        report(group, VERDICT_OUTSIDE, file, NULL);
    else if (is_before(file, group->audit->options.unsigned_before))
        report(group, VERDICT_ACCEPTED, file, NULL);
    else if (is_pending(group->audit, file))
        report(group, VERDICT_PENDING, file, NULL);
    else
        report(group, VERDICT_UNLISTED, file, "it is signed, but no manifest lists it");
}

/* Anyone can write an old date, so only the auditor can accept a file for its date. */
static void check_unsigned(const Group *group, const Mention *file)
{
    if (group->listings > 0)
        report(group, VERDICT_UNSIGNED, file, "a manifest lists it, but it has no signature");
    else if (is_before(file, group->audit->options.unsigned_before))
        report(group, VERDICT_ACCEPTED, file, NULL);
    else if (is_before(file, group->signing_began))
        report(group, VERDICT_UNSIGNED_EARLIER, file, "it is dated before signing began");
    else
        report(group, VERDICT_UNSIGNED, file, file->detail);
}

static bool has_expired(const Retention *retention, const Mention *record, int64_t now)
{
    return retention_end(retention, record->time) <= now;
}

/* For a record that is named, and that no file stands for. */
static void check_absent(const Group *group, const Mention *record)
{
    const MailscribeAudit *audit = group->audit;
    const int64_t now = audit->options.now;
    const bool auditor_decides =
        audit->options.expired_before != 0 || retention_is_set(&audit->retention);
    bool expired = is_before(record, audit->options.expired_before) ||
                   has_expired(&audit->retention, record, now);
    const char *detail = record->detail;

    for (size_t i = group->listings; i < group->statements; i++) {
        const Mention *notice = group->mentions[i];
        const bool erased = notice->kind == MENTION_ERASED;

        if (notice->kind >= MENTION_SEEN ||
            (group->listings > 0 && !is_listed(group, notice, NULL)))
            continue;
        if (erased || expired || !auditor_decides) {
            report(group, erased ? VERDICT_ERASED : VERDICT_EXPIRED, notice, notice->detail);
            return;
        }
        detail = "it was pruned before the end of the retention period";
    }
    /* A bucket drops its records by itself, and leaves no notice. */
    if (!auditor_decides && record->chain != NULL)
        expired = has_expired(&record->chain->retention, record, now);
    if (record->kind == MENTION_SEEN_ERASED)
        report(group, VERDICT_ERASED, record, record->detail);
    else if (expired)
        report(group, VERDICT_EXPIRED, record, "it is past the retention period");
    else if (is_outside(group, record))
        report(group, VERDICT_OUTSIDE, record, NULL);
    else
        report(group, VERDICT_MISSING, record, detail);
}

/* The notice or earlier audit by which the file should be gone, or NULL. */
static const Mention *find_erasure(const Group *group, const Mention *file)
{
    const bool has_id = strcmp(file->message_id, "-") != 0;

    for (size_t i = group->listings; i < group->statements; i++) {
        const Mention *notice = group->mentions[i];

        if ((notice->kind == MENTION_ERASED || notice->kind == MENTION_SEEN_ERASED) &&
            (has_id || is_same_record(notice, file)))
            return notice;
    }
    return NULL;
}

/* A node lists only what it has signed, but may adopt what another has. */
static bool has_good_signature(const Group *group, const Mention *mention)
{
    const SignedFile *file = mention->file;

    return is_listed(group, mention, file->key->name) ||
           key_verify(file->key, file->header_hash, SHA256_SIZE, file->signature);
}

/* `present` is whether a listed version is here, and `*counted` whether one has been reported. */
static void check_signed(const Group *group, const Mention *file, bool present, bool *counted)
{
    const Mention *erasure = find_erasure(group, file);

    if (erasure != NULL) {
        g_autofree char *detail = g_strconcat("it is here, but was erased ", erasure->detail, NULL);

        report(group, VERDICT_REAPPEARED, file, detail);
    } else if (!is_listed(group, file, NULL)) {
        check_unlisted(group, file, present);
    } else if (*counted) {
        report(group, VERDICT_DUPLICATE, file, NULL);
    } else {
        report(group, file->file->readdressed ? VERDICT_READDRESSED : VERDICT_INTACT, file, NULL);
        *counted = true;
    }
}

static void check_file(const Group *group, const Mention *file, bool present, bool *counted)
{
    static const Verdict verdicts[] = {[MENTION_ALTERED] = VERDICT_ALTERED,
                                       [MENTION_UNTRUSTED] = VERDICT_UNSIGNED,
                                       [MENTION_UNREADABLE] = VERDICT_UNREADABLE,
                                       [MENTION_FUTURE] = VERDICT_FUTURE};

    if (file->kind == MENTION_SIGNED)
        check_signed(group, file, present, counted);
    else if (file->kind == MENTION_UNSIGNED)
        check_unsigned(group, file);
    else
        report(group, verdicts[file->kind], file, file->detail);
}

/* A record that the previous audit saw in no manifest, and that no file is like, or NULL. */
static const Mention *find_vanished(const Group *group)
{
    for (size_t i = group->listings; i < group->statements; i++) {
        bool vanished = group->mentions[i]->kind == MENTION_SEEN;

        for (size_t j = group->statements; j < group->count && vanished; j++)
            vanished = !is_same_record(group->mentions[i], group->mentions[j]);
        if (vanished)
            return group->mentions[i];
    }
    return NULL;
}

static void check_group(const Group *group)
{
    bool present = false;
    bool altered = false;
    bool counted = false;

    for (size_t i = group->statements; i < group->count; i++) {
        Mention *file = group->mentions[i];

        if (file->kind == MENTION_SIGNED && !has_good_signature(group, file))
            file->kind = MENTION_ALTERED;
        present |= file->kind == MENTION_SIGNED && is_listed(group, file, NULL);
        altered |= file->kind == MENTION_ALTERED;
    }
    for (size_t i = group->statements; i < group->count; i++)
        check_file(group, group->mentions[i], present, &counted);
    /* An altered record is not also missing, and a notice does not count while its file is here. */
    if (present || altered)
        return;
    const Mention *absent = group->listings > 0 || group->statements == group->count
                                ? group->mentions[0]
                                : find_vanished(group);

    if (absent != NULL)
        check_absent(group, absent);
}

/* When the first chain began, or 0. */
static int64_t first_signing(const GPtrArray *chains)
{
    int64_t first = 0;

    for (guint i = 0; i < chains->len; i++) {
        const MailscribeChain *chain = chains->pdata[i];

        first = i == 0 ? chain->since : MIN(first, chain->since);
    }
    return first;
}

void audit_records(MailscribeAudit *audit)
{
    const int64_t signing_began = first_signing(audit->summaries);
    const size_t total = audit->mentions->len;

    g_ptr_array_sort(audit->mentions, compare_mentions);
    for (size_t start = 0; start < total;) {
        Mention *const *mentions = (Mention *const *)audit->mentions->pdata + start;
        Group group = {.audit = audit, .signing_began = signing_began, .mentions = mentions};

        for (; start < total &&
               strcmp(mentions[group.count]->message_id, mentions[0]->message_id) == 0;
             start++, group.count++) {
            group.listings += mentions[group.count]->kind == MENTION_LISTED;
            group.statements += mentions[group.count]->kind < MENTION_SIGNED;
        }
        check_group(&group);
    }
}
