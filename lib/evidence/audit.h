/*
 * The audit of an archive. audit.c reads each message and keeps what it mentions; judge-chains.c
 * and judge-records.c then give the verdicts that docs/auditing.md explains.
 */
#ifndef EVIDENCE_AUDIT_H
#define EVIDENCE_AUDIT_H

#include "evidence/note.h"

typedef enum {
    VERDICT_INTACT,
    VERDICT_DUPLICATE,
    VERDICT_ACCEPTED,
    VERDICT_OUTSIDE,
    VERDICT_EXPIRED,
    VERDICT_ERASED,
    VERDICT_ALTERED, /* this and all that follow are findings */
    VERDICT_MISSING,
    VERDICT_UNSIGNED,
    VERDICT_UNSIGNED_EARLIER,
    VERDICT_UNLISTED,
    VERDICT_UNREADABLE,
    VERDICT_GAP,
    VERDICT_FORK,
    VERDICT_OVERDUE,
    VERDICT_NO_MANIFESTS,
} Verdict;

/* In the order in which those of one Message-ID are judged. */
typedef enum {
    MENTION_LISTED, /* by a manifest */
    MENTION_ERASED, /* by a notice */
    MENTION_EXPIRED,
    MENTION_SIGNED, /* this and all that follow are files */
    MENTION_ALTERED,
    MENTION_UNSIGNED,
    MENTION_UNTRUSTED,
    MENTION_UNREADABLE,
} MentionKind;

/* A signature that need not be checked, which is slow, if a manifest lists the record. */
typedef struct {
    const PublicKey *key;
    uint8_t header_hash[SHA256_SIZE];
    uint8_t signature[SIGNATURE_SIZE];
} PendingSignature;

/* One place where a record is or is named. The strings belong to the audit. */
typedef struct {
    const char *message_id;
    const char *location; /* of a file */
    const char *detail;
    int64_t time;
    MentionKind kind;
    uint8_t fingerprint[SHA256_SIZE];
    PendingSignature pending[]; /* one, for MENTION_SIGNED */
} Mention;

/* A trusted manifest, without its records. The strings belong to the audit. */
typedef struct {
    const char *node;
    const char *destination;
    const char *location;
    uint64_t number;
    int64_t since;
    int64_t time;
    bool stamped;
    uint8_t hash[SHA256_SIZE];
    uint8_t previous[SHA256_SIZE];
} ManifestSummary;

/* A node's latest word that one of its chains has ended. */
typedef struct {
    uint64_t number;
    int64_t time;
} ChainEnd;

struct MailscribeAudit {
    GPtrArray *keyring;
    MailscribeAuditOptions options;

    GMutex lock; /* for the next four, while messages are added */
    GStringChunk *strings;
    GPtrArray *mentions;
    GArray *manifests; /* of ManifestSummary */
    GHashTable *ends;  /* of ChainEnd, by audit_chain_name */

    GPtrArray *chains; /* of MailscribeChain */
    MailscribeVerdictFunc report;
    void *context;
};

/* See the installed functions of the same names. */
MailscribeAudit *audit_new(GBytes *keys, GError **error);
void audit_free(MailscribeAudit *audit);
void audit_add(MailscribeAudit *audit, GBytes *message, const char *location);
char *audit_entry(const MailscribeAudit *audit, GBytes *record, int64_t *time, GError **error);
const GPtrArray *audit_finish(MailscribeAudit *audit, MailscribeVerdictFunc report, void *context);

/* The rest is for the judges. */

/* The caller frees the result. */
char *audit_chain_name(const char *node, const char *destination);
/* Gives `subject` the verdict's name, and reports it. */
void audit_report(const MailscribeAudit *audit, Verdict verdict, MailscribeVerdict subject);

/* Fills in `chains`. */
void judge_chains(MailscribeAudit *audit);
/* Needs `chains`. */
void judge_records(MailscribeAudit *audit);

#endif
