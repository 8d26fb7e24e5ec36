/* The format of the stored original, for its writer and its reader. See docs/original.md. */
#ifndef ORIGINAL_FORMAT_H
#define ORIGINAL_FORMAT_H

#include "mapi/message.h"
#include "util/checksum.h"
#include "util/cursor.h"

enum {
    STORED_VERSION = 2,
    STORED_MAIL_DIGEST_AT = 24,
    STORED_PROPERTIES_DIGEST_AT = STORED_MAIL_DIGEST_AT + SHA256_SIZE,
    /* Of ENCODE within ENCODE. */
    PROGRAM_MAX_NESTING = 40
};

typedef enum {
    OP_END = 0,
    OP_LITERAL = 1,
    OP_COPY = 2,
    OP_ENCODE = 3,
    OP_WHOLE = 4, /* since version 2 */
} ProgramOp;

typedef struct {
    uint64_t mail_size;
    uint8_t mail_digest[SHA256_SIZE];
    uint8_t props_digest[SHA256_SIZE];
    GBytes *program;        /* owned */
    GHashTable *reproduced; /* owned: the set of MapiProp that WHOLE named, once it has run */
} StoredOriginal;

void stored_clear(StoredOriginal *stored);
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(StoredOriginal, stored_clear)

/* The property's value, with zeros for its digests. The caller owns the result. */
GByteArray *stored_pack(GBytes *program, uint64_t mail_size);
/* Fails for a value that claims more than a file of `file_size` bytes can hold. */
bool stored_unpack(StoredOriginal *stored, GBytes *value, uint64_t file_size, GError **error);

/* Unsigned LEB128 of at most 32 bits. A larger number fails the cursor. */
void program_pack_number(GByteArray *out, uint64_t number);
uint32_t program_read_number(Cursor *cursor);

/*
 * Sends the program's output to `sink`. False if the program is malformed, refers to what is not
 * there, works too hard or gives other than `mail_size` bytes, and if the sink stops it.
 */
bool program_run(StoredOriginal *stored, const MapiMessage *message, RopeSink sink, void *context);

/* The digest of what a reader of the message sees, less what the mail's digest already covers. */
void properties_digest(const MapiMessage *message, GHashTable *reproduced,
                       uint8_t digest[SHA256_SIZE]);

#endif
