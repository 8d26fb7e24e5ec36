/*
 * A record's DKIM signature: ed25519-sha256 (RFC 8463), relaxed/simple, over every outer header and
 * the whole body. It holds no time, so the same record always gets the same signature. Its z=
 * tag copies the address headers, so that it can be checked after a relay has rewritten them.
 */
#ifndef EVIDENCE_DKIM_H
#define EVIDENCE_DKIM_H

#include "evidence/key.h"
#include "util/checksum.h"

#define TIME_UNKNOWN INT64_MIN

typedef enum {
    DKIM_ABSENT, /* there is no signature of ours */
    DKIM_MALFORMED,
    DKIM_BODY_CHANGED,
    DKIM_BODY_INTACT, /* the headers are intact too if `signature` is good for `header_hash` */
} DkimState;

typedef struct {
    DkimState state;
    char *message_id; /* as canonical_word writes it, or "-" */
    int64_t time;     /* of the Date header, or TIME_UNKNOWN */
    bool carries_statement;
    bool readdressed; /* an address header is not as it was signed */
    uint32_t key_id;
    uint8_t header_hash[SHA256_SIZE];
    uint8_t signature[SIGNATURE_SIZE];
    /* The SHA-256 of those two, by which a manifest names the record. Zeros if it is unsigned. */
    uint8_t fingerprint[SHA256_SIZE];
} SignedMail;

/*
 * The DKIM-Signature header for `mail`, which has CRLF line ends. Fills in `*result`, which the
 * caller clears. The caller frees the header.
 */
char *dkim_sign(const MailscribeKey *key, const char *domain, const Rope *mail, SignedMail *result,
                GError **error);

/* All that can be checked without a key. The caller clears the result. */
SignedMail dkim_read(GBytes *mail);

void signed_mail_clear(SignedMail *mail);
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(SignedMail, signed_mail_clear)

#endif
