/*
 * Manifests and notices, which docs/evidence-formats.md describes: lines of text, signed as
 * c2sp.org/signed-note says. Both name records by entries, which hold no address or subject.
 */
#ifndef EVIDENCE_NOTE_H
#define EVIDENCE_NOTE_H

#include "evidence/dkim.h"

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

/* The node has ended its chain for `destination`, which must reach manifest `number`. */
typedef struct {
    const char *destination;
    uint64_t number;
} NoteClosure;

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
    GArray *closures; /* of NoteClosure */

    const char *reason; /* of a notice */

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
char *note_closure_entry(const char *destination, uint64_t number);

/* See mailscribe_manifest and mailscribe_notice. The caller owns the results. */
GBytes *note_write_manifest(const MailscribeKey *key, const char *destination, GBytes *previous,
                            int64_t since, int64_t time, const char *entries, GPtrArray *warnings,
                            GError **error);
GBytes *note_write_notice(const MailscribeKey *key, NoteKind kind, const char *reason, int64_t time,
                          const char *entries, GPtrArray *warnings);

#endif
