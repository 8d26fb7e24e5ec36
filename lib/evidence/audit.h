/*
 * The audit of an archive. audit.c reads each message and keeps what it mentions; audit-chains.c
 * and audit-records.c then give the verdicts that mailscribe(1) explains.
 */
#ifndef EVIDENCE_AUDIT_H
#define EVIDENCE_AUDIT_H

#include <jansson.h>

#include "evidence/statement.h"

enum {
    /* How far a node's clock may be ahead of the auditor's. */
    CLOCK_SKEW_SECONDS = 300
};

typedef enum {
    VERDICT_INTACT,
    VERDICT_READDRESSED,
    VERDICT_PENDING,
    VERDICT_DUPLICATE,
    VERDICT_ACCEPTED,
    VERDICT_OUTSIDE,
    VERDICT_EXPIRED,
    VERDICT_ERASED,
    VERDICT_RESTORED,
    VERDICT_ALTERED, /* this and all that follow are findings */
    VERDICT_MISSING,
    VERDICT_REAPPEARED,
    VERDICT_UNSIGNED,
    VERDICT_UNSIGNED_EARLIER,
    VERDICT_UNLISTED,
    VERDICT_UNREADABLE,
    VERDICT_GAP,
    VERDICT_FORK,
    VERDICT_ROLLBACK,
    VERDICT_FUTURE,
    VERDICT_OVERDUE,
    VERDICT_NO_MANIFESTS,
} Verdict;

/* In the order in which those of one Message-ID are judged. */
typedef enum {
    MENTION_LISTED, /* by a manifest */
    MENTION_ERASED, /* by a notice */
    MENTION_EXPIRED,
    MENTION_SEEN, /* by an earlier audit, in no manifest */
    MENTION_SEEN_ERASED,
    MENTION_SIGNED, /* this and all that follow are files */
    MENTION_ALTERED,
    MENTION_UNSIGNED,
    MENTION_UNTRUSTED,
    MENTION_UNREADABLE,
    MENTION_FUTURE, /* a notice */
} MentionKind;

/* A trusted manifest, without its records. The location belongs to the audit. */
typedef struct {
    const char *location;
    uint64_t number;
    uint64_t follows;
    uint64_t restored_at;
    int64_t since;
    int64_t time;
    bool restored;
    bool stamped;
    uint8_t hash[SHA256_SIZE];
    uint8_t previous[SHA256_SIZE];
} ManifestSummary;

/* All that is known of one node's chain for one destination, of which there may be no manifest. */
typedef struct {
    MailscribeChain summary;
    char *name;
    GArray *manifests; /* of ManifestSummary */
    uint64_t reach;    /* the highest number that a manifest has or gives for this chain */
    bool required;     /* a manifest says that the chain is in this archive */

    /* What its newest manifest says. */
    uint64_t newest;
    GPtrArray *closes; /* of borrowed AuditChain */
    Retention retention;

    /* Its last manifest in an earlier audit. */
    uint64_t seen_number;
    const char *seen_head;

    bool is_live;    /* its last manifest is recent */
    bool is_current; /* or is the last that its retired node made */
} AuditChain;

/* What is kept of a signed file. The signature is slow to check, and its node's manifest does too.
 */
typedef struct {
    const PublicKey *key;
    int64_t modified;
    bool readdressed;
    uint8_t header_hash[SHA256_SIZE];
    uint8_t signature[SIGNATURE_SIZE];
} SignedFile;

/* One place where a record is or is named. The strings belong to the audit. */
typedef struct {
    const char *message_id;
    const char *location;    /* of a file */
    const AuditChain *chain; /* for MENTION_LISTED */
    const char *detail;
    int64_t time;
    MentionKind kind;
    uint8_t fingerprint[SHA256_SIZE];
    SignedFile file[]; /* one, for MENTION_SIGNED */
} Mention;

struct MailscribeAudit {
    GPtrArray *keyring;
    MailscribeAuditOptions options;
    Retention retention; /* the auditor's, which overrides that in the manifests */

    GMutex lock; /* for the next four, while messages are added */
    GStringChunk *strings;
    GPtrArray *mentions;
    GPtrArray *chains;         /* of AuditChain */
    GHashTable *chain_by_name; /* borrows them */

    GPtrArray *summaries; /* of borrowed MailscribeChain */
    MailscribeVerdictFunc report;
    void *context;
};

/* Where a message is stored. */
typedef struct {
    const char *location;
    int64_t modified; /* or 0 */
    bool is_late;     /* it came during the audit, so what it names may have been overlooked */
} AuditFile;

/* mailscribe_audit_add, for a live archive. */
void audit_add(MailscribeAudit *audit, GBytes *message, const AuditFile *file);

/*
 * Of the NULL-terminated readings of a message, the only one, or the one whose body was signed, or
 * else NULL. Borrowed.
 */
GBytes *audit_signed_reading(GBytes *const *readings);

/*
 * What its signature alone says of a record: intact, readdressed, accepted, altered or unsigned.
 * For a finding, `*detail` is set to a static string. Safe from any thread.
 */
Verdict audit_check_record(const MailscribeAudit *audit, GBytes *record, const char **detail);
/* Static. */
const char *audit_verdict_name(Verdict verdict);

/* The output of verify --json. The caller owns the result. */
json_t *audit_report_parse(GBytes *file, GError **error);
/* What an earlier audit saw: a chain up to `head`, and a record that was unlisted or erased. */
void audit_expect_chain(MailscribeAudit *audit, const char *node, const char *destination,
                        uint64_t number, const char *head);
void audit_expect_record(MailscribeAudit *audit, const ListedRecord *record, bool erased);

/* audit-export.c: the folder that mailscribe export has written, which has no manifests. */

#define EXPORT_SUMS_NAME "SHA256SUMS"
#define EXPORT_LOAD_FILE_NAME "loadfile.csv"
#define EXPORT_REPORT_NAME "report.txt"
/* The lines of the report that are read back. */
#define EXPORT_FORM_LINE "\nForm:       "
#define EXPORT_COUNT_LINE "\nExported:   "

/* Never true of a Maildir, so that planting files in an archive does not get it a lighter audit. */
bool audit_is_export(const char *path);
/*
 * In place of audit_add and mailscribe_audit_finish. `digest` is what the SHA-256 of the list of
 * checksums must be, in hexadecimal, or NULL. Returns what it is, or NULL if there is no list. The
 * caller frees the result.
 */
char *audit_export(MailscribeAudit *audit, const char *path, const char *digest,
                   MailscribeVerdictFunc report, void *context);

/* The rest is for the audit's own files. */

/* Whether no sound clock can have shown that time yet. */
bool audit_is_future(const MailscribeAudit *audit, int64_t time);
/* Gives `subject` the verdict's name, and reports it. */
void audit_report(const MailscribeAudit *audit, Verdict verdict, MailscribeVerdict subject);

/* Fills in `summaries`. */
void audit_chains(MailscribeAudit *audit);
/* Needs audit_chains first. */
void audit_records(MailscribeAudit *audit);

#endif
