/* See audit.h. */
#include "evidence/audit.h"

#include <inttypes.h>
#include <string.h>

#include "evidence/canonical.h"
#include "evidence/statement.h"
#include "util/cursor.h"
#include "util/guard.h"
#include "util/report.h"
#include "util/text.h"
#include "util/utc.h"

enum {
    STRING_BLOCK_SIZE = 64 * 1024
};

static const char *const verdict_names[] = {
    [VERDICT_INTACT] = "intact",
    [VERDICT_DUPLICATE] = "duplicate",
    [VERDICT_ACCEPTED] = "accepted",
    [VERDICT_OUTSIDE] = "outside",
    [VERDICT_EXPIRED] = "expired",
    [VERDICT_ERASED] = "erased",
    [VERDICT_ALTERED] = "altered",
    [VERDICT_MISSING] = "missing",
    [VERDICT_UNSIGNED] = "unsigned",
    [VERDICT_UNSIGNED_EARLIER] = "unsigned-earlier",
    [VERDICT_UNLISTED] = "unlisted",
    [VERDICT_UNREADABLE] = "unreadable",
    [VERDICT_GAP] = "gap",
    [VERDICT_FORK] = "fork",
    [VERDICT_OVERDUE] = "overdue",
    [VERDICT_NO_MANIFESTS] = "no-manifests",
    [VERDICT_READDRESSED] = "readdressed",
    [VERDICT_PENDING] = "pending",
    [VERDICT_RESTORED] = "restored",
    [VERDICT_REAPPEARED] = "reappeared",
    [VERDICT_ROLLBACK] = "rollback",
    [VERDICT_FUTURE] = "future",
};

static void free_chain(void *item)
{
    AuditChain *chain = item;

    g_free(chain->name);
    g_array_unref(chain->manifests);
    g_ptr_array_unref(chain->closes);
    g_free(chain);
}

MailscribeAudit *mailscribe_audit_new(GBytes *keys, GError **error)
{
    GPtrArray *keyring = GUARD(keys != NULL, error) ? keyring_parse(keys, error) : NULL;

    if (keyring == NULL)
        return NULL;
    MailscribeAudit *audit = g_new0(MailscribeAudit, 1);

    audit->keyring = keyring;
    audit->options.now = g_get_real_time() / G_USEC_PER_SEC;
    g_mutex_init(&audit->lock);
    audit->strings = g_string_chunk_new(STRING_BLOCK_SIZE);
    audit->mentions = g_ptr_array_new_with_free_func(g_free);
    audit->chains = g_ptr_array_new_with_free_func(free_chain);
    audit->chain_by_name = g_hash_table_new(g_str_hash, g_str_equal);
    audit->summaries = g_ptr_array_new();
    return audit;
}

void mailscribe_audit_free(MailscribeAudit *audit)
{
    if (audit == NULL)
        return;
    g_ptr_array_unref(audit->keyring);
    g_mutex_clear(&audit->lock);
    g_string_chunk_free(audit->strings);
    g_ptr_array_unref(audit->mentions);
    g_hash_table_unref(audit->chain_by_name);
    g_ptr_array_unref(audit->chains);
    g_ptr_array_unref(audit->summaries);
    g_free(audit);
}

/* With the lock held. Adds the chain if it is new. The result is borrowed. */
static AuditChain *find_chain(MailscribeAudit *audit, const char *node, const char *destination)
{
    g_autofree char *name = g_strconcat(node, " for ", destination, NULL);
    AuditChain *chain = g_hash_table_lookup(audit->chain_by_name, name);

    if (chain != NULL)
        return chain;
    chain = g_new0(AuditChain, 1);
    chain->summary.node = g_string_chunk_insert_const(audit->strings, node);
    chain->summary.destination = g_string_chunk_insert_const(audit->strings, destination);
    chain->name = g_steal_pointer(&name);
    chain->manifests = g_array_new(FALSE, FALSE, sizeof(ManifestSummary));
    chain->closes = g_ptr_array_new();
    g_ptr_array_add(audit->chains, chain);
    g_hash_table_insert(audit->chain_by_name, chain->name, chain);
    return chain;
}

/* With the lock held. The result is borrowed. */
static Mention *add_mention(MailscribeAudit *audit, MentionKind kind, const ListedRecord *record)
{
    Mention *mention =
        g_malloc0(sizeof *mention + (kind == MENTION_SIGNED ? sizeof(SignedFile) : 0));

    mention->kind = kind;
    mention->message_id = g_string_chunk_insert(audit->strings, record->message_id);
    mention->time = record->time;
    memcpy(mention->fingerprint, record->fingerprint, SHA256_SIZE);
    g_ptr_array_add(audit->mentions, mention);
    return mention;
}

static void add_file(MailscribeAudit *audit, MentionKind kind, const SignedMail *mail,
                     const AuditFile *file, const char *detail)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&audit->lock);
    ListedRecord record = {.time = mail->time, .message_id = mail->message_id};

    memcpy(record.fingerprint, mail->fingerprint, SHA256_SIZE);
    Mention *mention = add_mention(audit, kind, &record);

    mention->location = g_string_chunk_insert(audit->strings, file->location);
    mention->detail = detail != NULL ? g_string_chunk_insert_const(audit->strings, detail) : NULL;
    if (kind != MENTION_SIGNED)
        return;
    mention->file->key = keyring_find(audit->keyring, mail->key_id);
    mention->file->modified = file->modified;
    mention->file->readdressed = mail->readdressed;
    memcpy(mention->file->header_hash, mail->header_hash, SHA256_SIZE);
    memcpy(mention->file->signature, mail->signature, SIGNATURE_SIZE);
}

/* Sets `*detail` to a static string. Unless `thorough`, the signature itself is not checked. */
static MentionKind classify(const MailscribeAudit *audit, const SignedMail *mail, bool thorough,
                            const char **detail)
{
    static const char *const details[] = {
        [DKIM_ABSENT] = "it has no signature",
        [DKIM_MALFORMED] = "its headers or its signature are malformed",
        [DKIM_BODY_CHANGED] = "its body does not match its signature",
        [DKIM_BODY_INTACT] = "its headers do not match its signature"};
    const PublicKey *key = keyring_find(audit->keyring, mail->key_id);

    *detail = details[mail->state];
    if (mail->state != DKIM_BODY_INTACT)
        return mail->state == DKIM_ABSENT ? MENTION_UNSIGNED : MENTION_ALTERED;
    if (key == NULL) {
        *detail = "it is signed with a key that is not among the trusted ones";
        return MENTION_UNTRUSTED;
    }
    return !thorough || key_verify(key, mail->header_hash, SHA256_SIZE, mail->signature)
               ? MENTION_SIGNED
               : MENTION_ALTERED;
}

/* With the lock held. */
static void add_manifest(MailscribeAudit *audit, AuditChain *chain, const Statement *statement,
                         const char *location, bool stamped)
{
    const bool is_newest = statement->number > chain->newest;
    ManifestSummary summary = {.location = g_string_chunk_insert(audit->strings, location),
                               .number = statement->number,
                               .follows = statement->follows,
                               .restored_at = statement->restored_at,
                               .since = statement->since,
                               .time = statement->time,
                               .restored = statement->restored,
                               .stamped = stamped};

    memcpy(summary.hash, statement->hash, SHA256_SIZE);
    memcpy(summary.previous, statement->previous, SHA256_SIZE);
    g_array_append_val(chain->manifests, summary);
    chain->reach = MAX(chain->reach, statement->number);
    if (is_newest) {
        chain->newest = statement->number;
        chain->retention = statement->retention;
        g_ptr_array_set_size(chain->closes, 0);
    }
    for (guint i = 0; i < statement->links->len; i++) {
        const ChainLink *link = &g_array_index(statement->links, ChainLink, i);
        AuditChain *other = find_chain(audit, statement->node, link->destination);

        other->reach = MAX(other->reach, link->number);
        other->required |= link->kind == LINK_CONTINUES;
        if (is_newest && link->kind == LINK_CLOSED)
            g_ptr_array_add(chain->closes, other);
    }
}

/* How a verdict cites the statement. The caller frees the result. */
static char *cite(const Statement *statement)
{
    const UtcText time = utc_text(statement->time);

    if (statement->kind == STATEMENT_MANIFEST)
        return g_strdup_printf("manifest %" PRIu64 " of %s lists it", statement->number,
                               statement->node);
    g_autofree char *reason = text_printable(statement->reason);

    return g_strdup_printf("by %s on %s: %s", statement->node, time.text, reason);
}

static void add_trusted_statement(MailscribeAudit *audit, const Statement *statement,
                                  const AuditFile *file, bool stamped)
{
    static const MentionKind kinds[] = {[STATEMENT_MANIFEST] = MENTION_LISTED,
                                        [STATEMENT_EXPIRY] = MENTION_EXPIRED,
                                        [STATEMENT_ERASURE] = MENTION_ERASED};
    g_autofree char *citation = cite(statement);
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&audit->lock);
    AuditChain *chain = statement->kind == STATEMENT_MANIFEST
                            ? find_chain(audit, statement->node, statement->destination)
                            : NULL;

    /* The audit is of the chain as it was found. A late manifest may only fill a hole in that. */
    if (chain != NULL && file->is_late && statement->number > chain->reach)
        return;
    const char *detail =
        statement->records->len > 0 ? g_string_chunk_insert(audit->strings, citation) : NULL;

    for (guint i = 0; i < statement->records->len; i++) {
        Mention *mention = add_mention(audit, kinds[statement->kind],
                                       &g_array_index(statement->records, ListedRecord, i));

        mention->detail = detail;
        mention->chain = chain;
    }
    if (chain != NULL)
        add_manifest(audit, chain, statement, file->location, stamped);
}

/* Returns MENTION_SIGNED if the statement is trusted, and otherwise sets `*detail` as classify
 * does. */
static MentionKind add_statement(MailscribeAudit *audit, GBytes *text, const AuditFile *file,
                                 bool stamped, const char **detail)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(Statement) statement = text != NULL ? statement_parse(text, &error) : NULL;

    if (g_error_matches(error, report_domain(), MAILSCRIBE_ERROR_UNSUPPORTED)) {
        *detail = "it is a manifest or notice of a later mailscribe";
        return MENTION_UNREADABLE;
    }
    const StatementTrust trust =
        statement != NULL ? statement_check(statement, audit->keyring) : STATEMENT_FORGED;

    if (trust == STATEMENT_TRUSTED) {
        add_trusted_statement(audit, statement, file, stamped);
        *detail = "this notice is dated in the future, so a wrong clock has decided what to remove";
        return statement->kind != STATEMENT_MANIFEST && audit_is_future(audit, statement->time)
                   ? MENTION_FUTURE
                   : MENTION_SIGNED;
    }
    *detail = trust == STATEMENT_FORGED ? "the manifest or notice does not match its signature"
                                        : "no trusted key has signed this manifest or notice";
    return trust == STATEMENT_FORGED ? MENTION_ALTERED : MENTION_UNTRUSTED;
}

/*
 * A good statement counts even in a mail that was changed. That mail is still reported, or a forged
 * record could hide by carrying a copy of a manifest.
 */
static void add_statement_mail(MailscribeAudit *audit, GBytes *message, const SignedMail *mail,
                               const AuditFile *file)
{
    const bool bare = statement_is_bare(message);
    bool stamped = false;
    g_autoptr(GBytes) text = bare ? g_bytes_ref(message) : statement_mail_read(message, &stamped);
    const char *detail = NULL;
    MentionKind kind = add_statement(audit, text, file, stamped, &detail);

    if (kind == MENTION_SIGNED && !bare)
        kind = classify(audit, mail, true, &detail);
    if (kind != MENTION_SIGNED)
        add_file(audit, kind, mail, file, detail);
}

void audit_add(MailscribeAudit *audit, GBytes *message, const AuditFile *file)
{
    g_auto(SignedMail) mail = dkim_read(message);
    const char *detail = NULL;

    if (mail.carries_statement || statement_is_bare(message)) {
        add_statement_mail(audit, message, &mail, file);
        return;
    }
    const MentionKind kind = classify(audit, &mail, false, &detail);

    add_file(audit, kind, &mail, file, detail);
}

void mailscribe_audit_add(MailscribeAudit *audit, GBytes *message, const char *location)
{
    g_return_if_fail(audit != NULL && message != NULL && location != NULL);
    audit_add(audit, message, &(AuditFile){.location = location});
}

MailscribeAuditOptions *mailscribe_audit_options(MailscribeAudit *audit)
{
    g_return_val_if_fail(audit != NULL, NULL);
    return &audit->options;
}

char *mailscribe_audit_entry(const MailscribeAudit *audit, GBytes *record, int64_t *time,
                             GError **error)
{
    if (!GUARD(audit != NULL && record != NULL && time != NULL, error))
        return NULL;
    g_auto(SignedMail) mail = dkim_read(record);
    const char *detail = NULL;

    *time = mail.time;
    if (mail.carries_statement || statement_is_bare(record))
        report_error(error, MAILSCRIBE_ERROR_FORMAT, "it is a manifest or notice");
    else if (classify(audit, &mail, true, &detail) == MENTION_ALTERED)
        report_error(error, MAILSCRIBE_ERROR_ALTERED, "%s", detail);
    else if (mail.time == TIME_UNKNOWN)
        report_error(error, MAILSCRIBE_ERROR_DAMAGED, "it has no Date that can be read");
    else
        return statement_record_line(&mail);
    return NULL;
}

GBytes *audit_signed_reading(GBytes *const *readings)
{
    if (readings[1] == NULL)
        return readings[0];
    for (size_t i = 0; readings[i] != NULL; i++) {
        g_auto(SignedMail) mail = dkim_read(readings[i]);

        if (mail.state == DKIM_BODY_INTACT)
            return readings[i];
    }
    return NULL;
}

Verdict audit_check_record(const MailscribeAudit *audit, GBytes *record, const char **detail)
{
    g_auto(SignedMail) mail = dkim_read(record);
    const MentionKind kind = classify(audit, &mail, true, detail);
    const int64_t accepted_before = audit->options.unsigned_before;

    if (kind == MENTION_SIGNED)
        return mail.readdressed ? VERDICT_READDRESSED : VERDICT_INTACT;
    if (kind == MENTION_UNSIGNED && accepted_before != 0 && mail.time != TIME_UNKNOWN &&
        mail.time < accepted_before)
        return VERDICT_ACCEPTED;
    return kind == MENTION_ALTERED ? VERDICT_ALTERED : VERDICT_UNSIGNED;
}

const char *audit_verdict_name(Verdict verdict)
{
    return verdict_names[verdict];
}

json_t *audit_report_parse(GBytes *file, GError **error)
{
    Cursor in = cursor_over(file);

    cursor_match(&in, "\xEF\xBB\xBF", 3);
    const size_t size = cursor_left(&in);
    json_auto_t *report = json_loadb((const char *)cursor_take(&in, size), size, 0, NULL);

    if (json_is_array(json_object_get(report, "findings")) &&
        json_is_array(json_object_get(report, "chains")))
        return json_incref(report);
    report_error(error, MAILSCRIBE_ERROR_FORMAT,
                 "it is not the whole output of 'mailscribe verify --json'");
    return NULL;
}

void audit_expect_chain(MailscribeAudit *audit, const char *node, const char *destination,
                        uint64_t number, const char *head)
{
    AuditChain *chain = find_chain(audit, node, destination);

    chain->seen_number = number;
    chain->seen_head = g_string_chunk_insert(audit->strings, head);
}

void audit_expect_record(MailscribeAudit *audit, const ListedRecord *record, bool erased)
{
    add_mention(audit, erased ? MENTION_SEEN_ERASED : MENTION_SEEN, record)->detail =
        erased ? "according to the previous audit" : "the previous audit saw it";
}

/* Not by `now` alone, which lies in the past for an old copy, and after a long reading. */
bool audit_is_future(const MailscribeAudit *audit, int64_t time)
{
    return time > MAX(audit->options.now, g_get_real_time() / G_USEC_PER_SEC) + CLOCK_SKEW_SECONDS;
}

void audit_report(const MailscribeAudit *audit, Verdict verdict, MailscribeVerdict subject)
{
    subject.name = verdict_names[verdict];
    subject.is_finding = verdict >= VERDICT_ALTERED;
    audit->report(&subject, audit->context);
}

const GPtrArray *mailscribe_audit_finish(MailscribeAudit *audit, MailscribeVerdictFunc report,
                                         void *context)
{
    g_return_val_if_fail(audit != NULL && report != NULL && audit->report == NULL, NULL);
    audit->report = report;
    audit->context = context;
    audit_chains(audit);
    audit_records(audit);
    return audit->summaries;
}
