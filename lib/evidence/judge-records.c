/*
 * Compares the files with what the notes say, one Message-ID at a time. See audit.h.
 *
 * A record may have been sent twice with different bytes, if the program or the key changed between
 * two tries. So it is present if any version that a manifest lists is present.
 */
#include <string.h>

#include "evidence/audit.h"

/* The mentions of one Message-ID, in the order of their kinds. */
typedef struct {
    const MailscribeAudit *audit;
    int64_t signing_began;
    Mention *const *mentions;
    size_t listings; /* the index after the last MENTION_LISTED */
    size_t notes;    /* and after the last that is no file */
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
                     .detail = detail});
}

static bool is_listed(const Group *group, const Mention *mention)
{
    for (size_t i = 0; i < group->listings; i++) {
        if (memcmp(group->mentions[i]->fingerprint, mention->fingerprint, SHA256_SIZE) == 0)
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

/* Returns whether the file is altered. `present` is whether a listed version is here. */
static bool judge_unlisted(const Group *group, const Mention *file, bool present)
{
    const PendingSignature *pending = file->pending;

    if (!key_verify(pending->key, pending->header_hash, SHA256_SIZE, pending->signature)) {
        report(group, VERDICT_ALTERED, file, file->detail);
        return true;
    }
    if (present)
        report(group, VERDICT_DUPLICATE, file, NULL);
    else if (is_outside(group, file))
        report(group, VERDICT_OUTSIDE, file, NULL);
    else if (is_before(file, group->audit->options.unsigned_before))
        report(group, VERDICT_ACCEPTED, file, NULL);
    else
        report(group, VERDICT_UNLISTED, file, "it is signed, but no manifest lists it");
    return false;
}

/* Anyone can write an old date, so only the auditor can accept a file for its date. */
static void judge_unsigned(const Group *group, const Mention *file)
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

/* For a record that notes name and no file stands for. */
static void judge_absent(const Group *group)
{
    const int64_t expired_before = group->audit->options.expired_before;
    const Mention *record = group->mentions[0];
    const char *detail = record->detail;

    for (size_t i = group->listings; i < group->notes; i++) {
        const Mention *notice = group->mentions[i];
        const bool erased = notice->kind == MENTION_ERASED;

        if (group->listings > 0 && !is_listed(group, notice))
            continue;
        if (erased || expired_before == 0 || is_before(record, expired_before)) {
            report(group, erased ? VERDICT_ERASED : VERDICT_EXPIRED, notice, notice->detail);
            return;
        }
        detail = "it was pruned before the end of the retention period";
    }
    if (is_before(record, expired_before))
        report(group, VERDICT_EXPIRED, record, "it is past the retention period");
    else if (is_outside(group, record))
        report(group, VERDICT_OUTSIDE, record, NULL);
    else
        report(group, VERDICT_MISSING, record, detail);
}

static void judge_group(const Group *group)
{
    bool present = false;
    bool altered = false;

    for (size_t i = group->notes; i < group->count; i++) {
        const Mention *file = group->mentions[i];

        if (file->kind == MENTION_SIGNED && is_listed(group, file)) {
            report(group, present ? VERDICT_DUPLICATE : VERDICT_INTACT, file, NULL);
            present = true;
        }
    }
    for (size_t i = group->notes; i < group->count; i++) {
        const Mention *file = group->mentions[i];

        altered |= file->kind == MENTION_ALTERED;
        if (file->kind == MENTION_SIGNED && !is_listed(group, file))
            altered |= judge_unlisted(group, file, present);
        else if (file->kind == MENTION_ALTERED)
            report(group, VERDICT_ALTERED, file, file->detail);
        else if (file->kind == MENTION_UNSIGNED)
            judge_unsigned(group, file);
        else if (file->kind != MENTION_SIGNED)
            report(group, file->kind == MENTION_UNTRUSTED ? VERDICT_UNSIGNED : VERDICT_UNREADABLE,
                   file, file->detail);
    }
    /* An altered record is not also missing, and a notice does not count while its file is here. */
    if (!present && !altered && (group->listings > 0 || group->notes == group->count))
        judge_absent(group);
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

void judge_records(MailscribeAudit *audit)
{
    const int64_t signing_began = first_signing(audit->chains);
    const size_t total = audit->mentions->len;

    g_ptr_array_sort(audit->mentions, compare_mentions);
    for (size_t start = 0; start < total;) {
        Mention *const *mentions = (Mention *const *)audit->mentions->pdata + start;
        Group group = {.audit = audit, .signing_began = signing_began, .mentions = mentions};

        for (; start < total &&
               strcmp(mentions[group.count]->message_id, mentions[0]->message_id) == 0;
             start++, group.count++) {
            group.listings += mentions[group.count]->kind == MENTION_LISTED;
            group.notes += mentions[group.count]->kind < MENTION_SIGNED;
        }
        judge_group(&group);
    }
}
