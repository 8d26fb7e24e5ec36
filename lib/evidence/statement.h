/*
 * Signed statements: manifests, and notices of expiry or erasure. They are lines of text in the
 * format of c2sp.org/signed-note, hold no address or subject, and reach an archive as mail.
 */
#ifndef EVIDENCE_STATEMENT_H
#define EVIDENCE_STATEMENT_H

#include "evidence/dkim.h"
#include "util/retention.h"

typedef enum {
    STATEMENT_MANIFEST,
    STATEMENT_EXPIRY,
    STATEMENT_ERASURE,
} StatementKind;

typedef struct {
    int64_t time;
    uint8_t fingerprint[SHA256_SIZE];
    const char *message_id;
} ListedRecord;

/* What a manifest says of a chain of its node, which reaches manifest `number`. */
typedef enum {
    LINK_CLOSED,    /* no rule delivers there any more */
    LINK_CONTINUES, /* that chain is in this archive, which has moved */
} LinkKind;

typedef struct {
    LinkKind kind;
    const char *destination;
    uint64_t number;
} ChainLink;

typedef struct {
    StatementKind kind;
    const char *node;
    int64_t time;
    GArray *records;           /* of ListedRecord */
    uint8_t hash[SHA256_SIZE]; /* of the text, without the signature lines */

    /* Of a manifest. */
    const char *destination;
    uint64_t number; /* from 1 */
    int64_t since;   /* when the chain began */
    uint8_t previous[SHA256_SIZE];
    GArray *links;        /* of ChainLink */
    uint64_t follows;     /* the number of `previous`: the one before, unless `restored` */
    bool restored;        /* the node's state came back from a backup, */
    uint64_t restored_at; /* in which this was the last manifest */
    Retention retention;  /* after which the archive may drop a record without a notice */

    const char *reason; /* of a notice */

    bool needs_version_2;
    GBytes *source;
    size_t text_size;
    char *strings; /* holds all those above */
} Statement;

/* Whether `file` starts as a statement of any version does. */
bool statement_is_bare(GBytes *file);
/* Checks no signature. The caller owns the result. */
Statement *statement_parse(GBytes *file, GError **error);
void statement_free(Statement *statement);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Statement, statement_free)

typedef enum {
    STATEMENT_TRUSTED,
    STATEMENT_UNKNOWN_KEY,
    STATEMENT_FORGED,
} StatementTrust;

/* Only a key of the statement's own node counts. */
StatementTrust statement_check(const Statement *statement, const GPtrArray *keyring);

/* One line each. The caller frees the results. */
char *statement_record_line(const SignedMail *record);
char *statement_link_line(LinkKind kind, const char *destination, uint64_t number);
char *statement_restored_line(uint64_t restored_at, uint64_t follows);
char *statement_retention_line(const Retention *retention);

/* All is borrowed. */
typedef struct {
    const char *destination;
    GBytes *previous; /* NULL for the first */
    uint64_t number;  /* 0 for the one after `previous` */
    int64_t since;
    int64_t time;
    const char *lines;
} ManifestDraft;

/* See mailscribe_manifest. The caller owns the result. */
GBytes *statement_write_manifest(const MailscribeKey *key, const ManifestDraft *draft,
                                 GPtrArray *warnings, GError **error);

/* The statement in a mail, or NULL, and whether a time stamp of it is attached. The caller owns it.
 */
GBytes *statement_mail_read(GBytes *mail, bool *stamped);

/* RFC 3161, by which an authority certifies that a manifest existed at a time. */

/* The TimeStampReq for the SHA-256 of `data`. The caller owns the result. */
GBytes *stamp_query(GBytes *data);

/* Whether `reply` grants a stamp of `data`. Its signature is for the auditor to check. */
bool stamp_is_granted(GBytes *reply, GBytes *data);

#endif
