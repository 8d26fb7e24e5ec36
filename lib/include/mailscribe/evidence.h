/*
 * Signed records, the manifests that list them, and the audit of an archive. Times
 * are Unix times. Include <mailscribe.h>, not this file.
 */
#ifndef MAILSCRIBE_EVIDENCE_H
#define MAILSCRIBE_EVIDENCE_H

#include <mailscribe/core.h>

G_BEGIN_DECLS

/* The header that marks a mail from mailscribe_note_mail, which is no record. */
#define MAILSCRIBE_NOTE_HEADER "X-Mailscribe-Note"
#define MAILSCRIBE_SEED_SIZE 32

/* A node's private Ed25519 key. */
typedef struct MailscribeKey MailscribeKey;

/* `node` is "HOST" or "HOST/anything", and `seed` is secret. The caller owns the result. */
MailscribeKey *mailscribe_key_new(const char *node, const uint8_t seed[MAILSCRIBE_SEED_SIZE],
                                  GError **error);
void mailscribe_key_free(MailscribeKey *key);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(MailscribeKey, mailscribe_key_free)

typedef enum {
    MAILSCRIBE_KEY_VERIFIER,     /* a line of the auditor's file of keys */
    MAILSCRIBE_KEY_DNS_RECORD,   /* DKIM's TXT record */
    MAILSCRIBE_KEY_DNS_SELECTOR, /* under which that is published */
} MailscribeKeyForm;

/* The public half. The caller frees the result. */
char *mailscribe_key_text(const MailscribeKey *key, MailscribeKeyForm form);

/*
 * Puts a DKIM signature with d=`domain` in front of `*mail`, which has CRLF line ends, and returns
 * its line for a manifest, with the line end. On failure `*mail` stays as it is. The caller frees
 * the result.
 */
char *mailscribe_sign(const MailscribeKey *key, const char *domain, MailscribeOutput **mail,
                      GError **error);
/* The line that says that a chain has ended, not before manifest `number`. The caller frees it. */
char *mailscribe_closing_entry(const char *destination, uint64_t number);

/*
 * The signed manifest that follows `previous`, or with NULL the first, in a chain that began at
 * `since`. A malformed line is left out with a warning. The caller owns the result.
 */
GBytes *mailscribe_manifest(const MailscribeKey *key, const char *destination, GBytes *previous,
                            int64_t since, int64_t time, const char *lines, GPtrArray *warnings,
                            GError **error);
/* A signed notice that records have expired, or else were erased. The caller owns the result. */
GBytes *mailscribe_notice(const MailscribeKey *key, bool expired, const char *reason, int64_t time,
                          const char *lines, GPtrArray *warnings);
/* Whether a stored message is, by its own word, a manifest or notice, or the mail of one. */
bool mailscribe_is_note(GBytes *message);
/* When a manifest or notice was made, or 0 if it is neither. */
int64_t mailscribe_note_time(GBytes *text);
/*
 * A mail, still to be signed, that carries a manifest or notice. `stamp` is an RFC 3161 reply for
 * the text's SHA-256; it, `to` and `token` may be NULL. The caller owns the result.
 */
MailscribeOutput *mailscribe_note_mail(GBytes *text, GBytes *stamp, const char *to,
                                       const char *token, GError **error);

/* Gathers the messages of an archive, in any order, and then judges them together. */
typedef struct MailscribeAudit MailscribeAudit;

/* `keys` is the auditor's file of keys. The caller owns the result. */
MailscribeAudit *mailscribe_audit_new(GBytes *keys, GError **error);
void mailscribe_audit_free(MailscribeAudit *audit);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(MailscribeAudit, mailscribe_audit_free)

/* Several threads may add to one audit. */
void mailscribe_audit_add(MailscribeAudit *audit, GBytes *message, const char *location);

/*
 * The line of a stored record, for a notice, and its Date. Fails with MAILSCRIBE_ERROR_ALTERED if
 * it is not as it was signed, as far as the audit's keys tell. The caller frees the result.
 */
char *mailscribe_audit_entry(const MailscribeAudit *audit, GBytes *record, int64_t *time,
                             GError **error);

/* 0 leaves a limit unset. */
typedef struct {
    int64_t now;
    int64_t since; /* records dated outside these two may be absent or unlisted */
    int64_t until;
    int64_t unsigned_before; /* older records may be unsigned or unlisted */
    int64_t expired_before;  /* older records may be absent, and no others may have expired */
} MailscribeAuditOptions;

/* Borrowed from the audit. `until` is the time of manifest `last`. */
typedef struct {
    const char *node;
    const char *destination;
    uint64_t last;
    uint64_t manifests;
    uint64_t stamped;
    int64_t since;
    int64_t until;
    const char *head; /* the SHA-256 of the last manifest's text, in base64 */
    bool closed;
} MailscribeChain;

/* What the audit says of one record, manifest, notice or chain. It is borrowed for the time of the
 * call. */
typedef struct {
    const char *name; /* "intact", "missing" and so on; static */
    bool is_finding;
    const char *location;       /* NULL if there is no file to name */
    const char *message_id;     /* or NULL */
    int64_t time;               /* the record's, or 0 */
    const char *detail;         /* printable, or NULL */
    const uint8_t *fingerprint; /* the 32 bytes by which a manifest names a signed file, or NULL */
} MailscribeVerdict;

typedef void (*MailscribeVerdictFunc)(const MailscribeVerdict *verdict, void *context);

/* The defaults, with `now` from the clock. They belong to the audit, and may be changed. */
MailscribeAuditOptions *mailscribe_audit_options(MailscribeAudit *audit);

/* Reports every verdict, and returns a borrowed array of MailscribeChain. Call it once. */
const GPtrArray *mailscribe_audit_finish(MailscribeAudit *audit, MailscribeVerdictFunc report,
                                         void *context);

G_END_DECLS

#endif
