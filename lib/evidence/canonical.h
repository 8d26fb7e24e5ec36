/*
 * The canonical form of what is signed: the values in signed text, and a message as DKIM's
 * relaxed/simple sees it (RFC 6376, section 3.4), with LF taken for CRLF. The headers are split
 * here and not by lib/mime, which forgives what a signature must not, and which the daemon leaves
 * to its workers.
 */
#ifndef EVIDENCE_CANONICAL_H
#define EVIDENCE_CANONICAL_H

#include "util/checksum.h"

enum {
    /* Far above our own headers and all that relays add to them. */
    MAX_HEADER_BYTES = 256 * 1024,
    MAX_HEADER_FIELDS = 1000
};

/* Borrowed from the message. The value runs from after the colon to before the last line end. */
typedef struct {
    const char *name;
    size_t name_length;
    const char *value;
    size_t value_length;
} HeaderField;

typedef struct {
    GArray *fields; /* of HeaderField */
    size_t body;    /* its offset */
    bool sound;     /* every line is a header that all readers would take for the same one */
} HeaderBlock;

/* Skips a byte-order mark and an mbox From line. The caller clears the result. */
HeaderBlock header_block_split(const char *message, size_t size);
void header_block_clear(HeaderBlock *block);
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(HeaderBlock, header_block_clear)

bool header_field_is(const HeaderField *field, const char *name, size_t length);
/* The lowest field of that name, borrowed, or NULL. */
HeaderField *header_block_find(const HeaderBlock *block, const char *name);

/* The value unfolded and trimmed, with one space for each run of white space. */
void canonical_append_value(GString *out, const char *value, size_t length);
/* The fields that `names`, an h= tag without white space, selects. Each ends in CRLF. */
void canonical_append_fields(GString *out, const HeaderBlock *block, const char *names);

/* Hashes a body that has CRLF line ends, in pieces of any size. */
typedef struct {
    Sha256 hash;
    uint64_t held_lines; /* line ends that count only if more text follows */
    bool held_return;    /* and a CR after them */
} BodyHash;

void body_hash_init(BodyHash *body);
void body_hash_update(BodyHash *body, const char *data, size_t size);
/* The same for a whole body in which a line may end in LF alone. */
void body_hash_update_lines(BodyHash *body, const char *data, size_t size);
void body_hash_finish(BodyHash *body, uint8_t digest[SHA256_SIZE]);

/* Times, bytes and names in signed text. Each value has just one encoding. */

/* Takes only what utc_text writes. */
bool canonical_read_time(const char *text, int64_t *unix_time);

void canonical_append_base64(GString *out, const uint8_t *data, size_t size);
/* False unless the text is the padded base64 of exactly `size` bytes, at most 96. */
bool canonical_read_base64(const char *text, size_t length, uint8_t *data, size_t size);

/* Visible ASCII, with %XX for every other byte and for %. The caller frees the result. */
char *canonical_word(const char *text, size_t length);
bool canonical_is_word(const char *text);

#endif
