/*
 * Ed25519 keys, named and written as c2sp.org/signed-note says. One key signs both a node's
 * records and its statements; the two cannot be confused, since DKIM signs 32 bytes and a statement
 * is longer.
 */
#ifndef EVIDENCE_KEY_H
#define EVIDENCE_KEY_H

#include <mailscribe/evidence.h>

/* With the key's id, the s= of its DKIM signatures. */
#define KEY_SELECTOR_PREFIX "mailscribe-"

enum {
    KEY_SIZE = MAILSCRIBE_SEED_SIZE,
    SIGNATURE_SIZE = 64
};

typedef struct {
    char *name;  /* of the node; it stays the same when the key is replaced */
    uint32_t id; /* from the name and the value */
    uint8_t value[KEY_SIZE];
    int64_t retired;    /* the Unix time at which the node went out of service, or 0 */
    char **final_heads; /* or else the digests of its chains' last manifests, or NULL */
} PublicKey;

struct MailscribeKey {
    PublicKey public;
    uint8_t seed[KEY_SIZE];
};

void key_sign(const MailscribeKey *key, const void *data, size_t size,
              uint8_t signature[SIGNATURE_SIZE]);
bool key_verify(const PublicKey *key, const void *data, size_t size,
                const uint8_t signature[SIGNATURE_SIZE]);

/* An auditor's file of verifier keys, as an array of PublicKey. The caller owns the result. */
GPtrArray *keyring_parse(GBytes *file, GError **error);
/* Borrowed, or NULL. */
const PublicKey *keyring_find(const GPtrArray *keyring, uint32_t id);

#endif
