/*
 * Manifests and notices, which docs/evidence-formats.md describes: lines of text, signed as
 * c2sp.org/signed-note says. Both name records by entries, which hold no address or subject.
 */
#ifndef EVIDENCE_NOTE_H
#define EVIDENCE_NOTE_H

#include "evidence/dkim.h"
#include "util/retention.h"

typedef enum {
    NOTE_MANIFEST,
    NOTE_EXPIRY,
    NOTE_ERASURE,
} NoteKind;

typedef struct {
    int64_t time;
    uint8_t fingerprint[SHA256_SIZE];
    const char *message_id;
} NoteRecord;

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
    NoteKind kind;
    const char *node;
    int64_t time;
    GArray *records;           /* of NoteRecord */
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
} Note;

/* Whether `file` starts as a note of any version does. */
bool note_is_note(GBytes *file);
/* Checks no signature. The caller owns the result. */
Note *note_parse(GBytes *file, GError **error);
void note_free(Note *note);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Note, note_free)

typedef enum {
    NOTE_TRUSTED,
    NOTE_UNKNOWN_KEY,
    NOTE_FORGED,
} NoteTrust;

/* Only a key of the note's own node counts. */
NoteTrust note_check(const Note *note, const GPtrArray *keyring);

/* One line each. The caller frees the results. */
char *note_record_entry(const SignedMail *record);
char *note_link_entry(LinkKind kind, const char *destination, uint64_t number);
char *note_restored_entry(uint64_t restored_at, uint64_t follows);
char *note_retention_entry(const Retention *retention);

/* All is borrowed. */
typedef struct {
    const char *destination;
    GBytes *previous; /* NULL for the first */
    uint64_t number;  /* 0 for the one after `previous` */
    int64_t since;
    int64_t time;
    const char *entries;
} ManifestDraft;

/* See mailscribe_manifest and mailscribe_notice. The caller owns the results. */
GBytes *note_write_manifest(const MailscribeKey *key, const ManifestDraft *draft,
                            GPtrArray *warnings, GError **error);
GBytes *note_write_notice(const MailscribeKey *key, NoteKind kind, const char *reason, int64_t time,
                          const char *entries, GPtrArray *warnings);

#endif
