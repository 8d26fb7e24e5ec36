/* The format of the stored original, and what its writer and its reader share. See original.h. */
#ifndef ORIGINAL_PRIVATE_H
#define ORIGINAL_PRIVATE_H

#include "mapi/message.h"
#include "original/original.h"
#include "util/checksum.h"
#include "util/cursor.h"
#include "util/rope.h"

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

/* The transfer encodings of a stored original, each as one text without line ends. */

/* These numbers are stored. */
typedef enum {
    CODING_NONE = 0,
    CODING_BASE64 = 1,
    CODING_UU_GRAVE = 2, /* uuencode with ` for zero */
    CODING_UU_SPACE = 3, /* uuencode with a space for zero */
    CODING_ESCAPES = 4,  /* quoted-printable */
} CodingKind;

enum {
    CODING_SET_SIZE = 32,
    CODING_ESCAPE_SIZE = 3
};

typedef struct {
    CodingKind kind;
    uint8_t escaped[CODING_SET_SIZE]; /* a bit for each byte that CODING_ESCAPES writes as =XX */
} Coding;

static inline bool coding_escapes(const Coding *coding, uint8_t byte)
{
    return (coding->escaped[byte / 8] >> byte % 8 & 1) != 0;
}

/* Zero all but the first three fields. */
typedef struct {
    const Coding *coding;
    RopeSink sink;
    void *context;
    uint8_t carry[3]; /* a group that straddles two chunks */
    size_t carried;
} Coder;

/* A RopeSink whose context is a Coder. Both return false if the coder's sink did. */
bool coder_write(const uint8_t *data, size_t size, void *context);
bool coder_finish(Coder *coder);

typedef struct {
    DecodingKind kind;
    GBytes *encoded;
    GBytes *decoded;
} Decoding;

struct DecodingLog {
    GArray *decodings;
    GPtrArray *texts; /* of GBytes */
};

/*
 * A layout turns a coder's unbroken text into the text that stood in the mail: it puts in the line
 * ends, and mends whatever else the sender's encoder did in its own way.
 */

typedef struct {
    Coding coding;
    GByteArray *steps; /* owned */
    bool drops;        /* some of the coder's text does not reach the mail */
} Layout;

void layout_clear(Layout *layout);
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(Layout, layout_clear)

/*
 * Chooses the coding, and compares its text with the mail's. False if they are too unlike for the
 * layout to save space. `layout` starts as zeros, and the caller clears it in either case.
 */
bool layout_find(Layout *layout, const Decoding *decoding);
/*
 * Takes base64 to be like its first line throughout, if its size fits that. The result is unproven.
 * On false, `layout` is untouched.
 */
bool layout_guess(Layout *layout, const Decoding *decoding);

typedef struct LayoutFilter LayoutFilter;

/* Applies the steps under `layout` to all that is written. The caller frees it with g_free. */
LayoutFilter *layout_filter_new(Cursor layout, RopeSink sink, void *context);
/* A RopeSink whose context is a LayoutFilter. False if the text is longer than the layout. */
bool layout_filter_write(const uint8_t *data, size_t size, void *context);
/* False if the text was shorter than the layout. */
bool layout_filter_finish(LayoutFilter *filter);

typedef enum {
    SOURCE_BINARY,
    SOURCE_TEXT,   /* the transport headers, or the plain or HTML body */
    SOURCE_STREAM, /* within an OLE object */
} SourceKind;

typedef struct {
    SourceKind kind;
    const uint8_t *data;
    size_t size;
    GBytes *address; /* of the value, as a COPY instruction spells it; owned */
    size_t offset;   /* of `data` within that value */
} Source;

/* An array of Source, in the message's order, valid while the message is. The caller owns it. */
GArray *sources_find(const MapiMessage *message);

/* The bytes of a binary or string property. A failed cursor for any other, and for NULL. */
Cursor source_value(const MapiProp *prop);

/* The text properties among `sources`, which must outlive it. The caller owns the result. */
GTree *texts_index_new(const GArray *sources);

/*
 * Removes and returns the property that starts like `text` and is nearest in size, or NULL. It is a
 * guess: a wrong one costs only space.
 */
const Source *texts_index_take(GTree *index, GBytes *text);

#endif
