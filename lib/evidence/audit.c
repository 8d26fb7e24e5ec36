/* See audit.h. */
#include "evidence/audit.h"

#include <inttypes.h>
#include <string.h>

#include "evidence/note-mail.h"
#include "evidence/spelling.h"
#include "util/report.h"
#include "util/text.h"

enum {
    STRING_BLOCK_SIZE = 64 * 1024
};

static const char *const verdict_names[] = {
    [VERDICT_INTACT] = "intact",     [VERDICT_DUPLICATE] = "duplicate",
    [VERDICT_ACCEPTED] = "accepted", [VERDICT_OUTSIDE] = "outside",
    [VERDICT_EXPIRED] = "expired",   [VERDICT_ERASED] = "erased",
    [VERDICT_ALTERED] = "altered",   [VERDICT_MISSING] = "missing",
    [VERDICT_UNSIGNED] = "unsigned", [VERDICT_UNSIGNED_EARLIER] = "unsigned-earlier",
    [VERDICT_UNLISTED] = "unlisted", [VERDICT_UNREADABLE] = "unreadable",
    [VERDICT_GAP] = "gap",           [VERDICT_FORK] = "fork",
    [VERDICT_OVERDUE] = "overdue",   [VERDICT_NO_MANIFESTS] = "no-manifests",
};

MailscribeAudit *audit_new(GBytes *keys, GError **error)
{
    GPtrArray *keyring = keyring_parse(keys, error);

    if (keyring == NULL)
        return NULL;
    MailscribeAudit *audit = g_new0(MailscribeAudit, 1);

    audit->keyring = keyring;
    audit->options.now = g_get_real_time() / G_USEC_PER_SEC;
    g_mutex_init(&audit->lock);
    audit->strings = g_string_chunk_new(STRING_BLOCK_SIZE);
    audit->mentions = g_ptr_array_new_with_free_func(g_free);
    audit->manifests = g_array_new(FALSE, FALSE, sizeof(ManifestSummary));
    audit->ends = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, g_free);
    audit->chains = g_ptr_array_new_with_free_func(g_free);
    return audit;
}

void audit_free(MailscribeAudit *audit)
{
    if (audit == NULL)
        return;
    g_ptr_array_unref(audit->keyring);
    g_mutex_clear(&audit->lock);
    g_string_chunk_free(audit->strings);
    g_ptr_array_unref(audit->mentions);
    g_array_unref(audit->manifests);
    g_hash_table_unref(audit->ends);
    g_ptr_array_unref(audit->chains);
    g_free(audit);
}

char *audit_chain_name(const char *node, const char *destination)
{
    return g_strconcat(node, " for ", destination, NULL);
}

/* With the lock held. The result is borrowed. */
static Mention *add_mention(MailscribeAudit *audit, MentionKind kind, const NoteRecord *record)
{
    Mention *mention =
        g_malloc0(sizeof *mention + (kind == MENTION_SIGNED ? sizeof(PendingSignature) : 0));

    mention->kind = kind;
    mention->message_id = g_string_chunk_insert(audit->strings, record->message_id);
    mention->time = record->time;
    memcpy(mention->fingerprint, record->fingerprint, SHA256_SIZE);
    g_ptr_array_add(audit->mentions, mention);
    return mention;
}

static void add_file(MailscribeAudit *audit, MentionKind kind, const SignedMail *mail,
                     const char *location, const char *detail)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&audit->lock);
    NoteRecord record = {.time = mail->time, .message_id = mail->message_id};

    memcpy(record.fingerprint, mail->fingerprint, SHA256_SIZE);
    Mention *mention = add_mention(audit, kind, &record);

    mention->location = g_string_chunk_insert(audit->strings, location);
    mention->detail = detail != NULL ? g_string_chunk_insert_const(audit->strings, detail) : NULL;
    if (kind != MENTION_SIGNED)
        return;
    mention->pending->key = keyring_find(audit->keyring, mail->key_id);
    memcpy(mention->pending->header_hash, mail->header_hash, SHA256_SIZE);
    memcpy(mention->pending->signature, mail->signature, SIGNATURE_SIZE);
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
static void add_manifest(MailscribeAudit *audit, const Note *note, const char *location,
                         bool stamped)
{
    ManifestSummary summary = {.node = g_string_chunk_insert_const(audit->strings, note->node),
                               .destination =
                                   g_string_chunk_insert_const(audit->strings, note->destination),
                               .location = g_string_chunk_insert(audit->strings, location),
                               .number = note->number,
                               .since = note->since,
                               .time = note->time,
                               .stamped = stamped};

    memcpy(summary.hash, note->hash, SHA256_SIZE);
    memcpy(summary.previous, note->previous, SHA256_SIZE);
    g_array_append_val(audit->manifests, summary);
    for (guint i = 0; i < note->closures->len; i++) {
        const NoteClosure *closure = &g_array_index(note->closures, NoteClosure, i);
        char *name = audit_chain_name(note->node, closure->destination);
        const ChainEnd *known = g_hash_table_lookup(audit->ends, name);
        const ChainEnd end = {known != NULL ? MAX(known->number, closure->number) : closure->number,
                              known != NULL ? MAX(known->time, note->time) : note->time};

        g_hash_table_insert(audit->ends, name, g_memdup2(&end, sizeof end));
    }
}

/* How a verdict cites the note. The caller frees the result. */
static char *cite(const Note *note)
{
    const TimeText time = spelling_time(note->time);

    if (note->kind == NOTE_MANIFEST)
        return g_strdup_printf("manifest %" PRIu64 " of %s lists it", note->number, note->node);
    g_autofree char *reason = text_printable(note->reason);

    return g_strdup_printf("by %s on %s: %s", note->node, time.text, reason);
}

static void add_trusted_note(MailscribeAudit *audit, const Note *note, const char *location,
                             bool stamped)
{
    static const MentionKind kinds[] = {[NOTE_MANIFEST] = MENTION_LISTED,
                                        [NOTE_EXPIRY] = MENTION_EXPIRED,
                                        [NOTE_ERASURE] = MENTION_ERASED};
    g_autofree char *citation = cite(note);
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&audit->lock);
    const char *detail =
        note->records->len > 0 ? g_string_chunk_insert(audit->strings, citation) : NULL;

    for (guint i = 0; i < note->records->len; i++)
        add_mention(audit, kinds[note->kind], &g_array_index(note->records, NoteRecord, i))
            ->detail = detail;
    if (note->kind == NOTE_MANIFEST)
        add_manifest(audit, note, location, stamped);
}

/* Returns MENTION_SIGNED if the note is trusted, and otherwise sets `*detail` as classify does. */
static MentionKind add_note(MailscribeAudit *audit, GBytes *file, const char *location,
                            bool stamped, const char **detail)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(Note) note = file != NULL ? note_parse(file, &error) : NULL;

    if (g_error_matches(error, report_domain(), MAILSCRIBE_ERROR_UNSUPPORTED)) {
        *detail = "it is a manifest or notice of a later mailscribe";
        return MENTION_UNREADABLE;
    }
    const NoteTrust trust = note != NULL ? note_check(note, audit->keyring) : NOTE_FORGED;

    if (trust == NOTE_TRUSTED) {
        add_trusted_note(audit, note, location, stamped);
        return MENTION_SIGNED;
    }
    *detail = trust == NOTE_FORGED ? "the manifest or notice does not match its signature"
                                   : "no trusted key has signed this manifest or notice";
    return trust == NOTE_FORGED ? MENTION_ALTERED : MENTION_UNTRUSTED;
}

/*
 * A good note counts even in a mail that was changed. That mail is still reported, or a forged
 * record could hide by carrying a copy of a manifest.
 */
static void add_note_mail(MailscribeAudit *audit, GBytes *message, const SignedMail *mail,
                          const char *location)
{
    const bool bare = note_is_note(message);
    bool stamped = false;
    g_autoptr(GBytes) file = bare ? g_bytes_ref(message) : note_mail_read(message, &stamped);
    const char *detail = NULL;
    MentionKind kind = add_note(audit, file, location, stamped, &detail);

    if (kind == MENTION_SIGNED && !bare)
        kind = classify(audit, mail, true, &detail);
    if (kind != MENTION_SIGNED)
        add_file(audit, kind, mail, location, detail);
}

void audit_add(MailscribeAudit *audit, GBytes *message, const char *location)
{
    g_auto(SignedMail) mail = dkim_read(message);
    const char *detail = NULL;

    if (mail.carries_note || note_is_note(message)) {
        add_note_mail(audit, message, &mail, location);
        return;
    }
    const MentionKind kind = classify(audit, &mail, false, &detail);

    add_file(audit, kind, &mail, location, detail);
}

char *audit_entry(const MailscribeAudit *audit, GBytes *record, int64_t *time, GError **error)
{
    g_auto(SignedMail) mail = dkim_read(record);
    const char *detail = NULL;

    *time = mail.time;
    if (mail.carries_note || note_is_note(record))
        report_error(error, MAILSCRIBE_ERROR_FORMAT, "it is a manifest or notice");
    else if (classify(audit, &mail, true, &detail) == MENTION_ALTERED)
        report_error(error, MAILSCRIBE_ERROR_ALTERED, "%s", detail);
    else if (mail.time == TIME_UNKNOWN)
        report_error(error, MAILSCRIBE_ERROR_DAMAGED, "it has no Date that can be read");
    else
        return note_record_entry(&mail);
    return NULL;
}

void audit_report(const MailscribeAudit *audit, Verdict verdict, MailscribeVerdict subject)
{
    subject.name = verdict_names[verdict];
    subject.is_finding = verdict >= VERDICT_ALTERED;
    audit->report(&subject, audit->context);
}

const GPtrArray *audit_finish(MailscribeAudit *audit, MailscribeVerdictFunc report, void *context)
{
    audit->report = report;
    audit->context = context;
    judge_chains(audit);
    judge_records(audit);
    return audit->chains;
}
