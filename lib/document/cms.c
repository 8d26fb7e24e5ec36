/* S/MIME's containers (CMS, RFC 5652). Signed content needs no key, and is not verified here. */
#include "document/private.h"
#include "util/cursor.h"

#define PKCS7 "\x06\x09\x2A\x86\x48\x86\xF7\x0D\x01\x07"
#define SMIME_CONTENT "\x06\x0B\x2A\x86\x48\x86\xF7\x0D\x01\x09\x10\x01"
#define SKIP_BYTES(in, literal) cursor_match(in, literal, sizeof(literal) - 1)

enum {
    TAG_OCTETS = 0x04,
    TAG_CONSTRUCTED = 0x20,
    TAG_SEQUENCE = 0x30,
    TAG_CONTENT = 0xA0,
    LONG_LENGTH = 0x80,
    MAX_NESTING = 16,

    PKCS7_SIGNED = 2,
    SMIME_AUTH_ENVELOPED = 23
};

/* A value in BER, whose content comes next. */
typedef struct {
    uint8_t tag;
    bool is_indefinite; /* two zeros end it */
    size_t end;
} Value;

static Value enter(Cursor *in)
{
    const uint8_t tag = cursor_u8(in);
    const uint8_t first = cursor_u8(in);
    uint32_t length = first < LONG_LENGTH ? first : 0;

    for (unsigned i = LONG_LENGTH; i < first; i++)
        length = length << 8 | cursor_u8(in);
    return (Value){tag, first == LONG_LENGTH, in->offset + MIN(length, cursor_left(in) + 1)};
}

static bool has_more(Cursor *in, const Value *value)
{
    return !in->failed &&
           (value->is_indefinite ? !SKIP_BYTES(in, "\0\0") : in->offset < value->end);
}

/* Passes over the next value. Its octet strings are appended to `octets`, unless that is NULL. */
static void read_value(Cursor *in, GByteArray *octets, unsigned depth)
{
    const Value value = enter(in);

    if (depth == MAX_NESTING) {
        in->failed = true;
    } else if (value.tag & TAG_CONSTRUCTED) {
        while (has_more(in, &value))
            read_value(in, octets, depth + 1);
    } else {
        if (octets != NULL && value.tag == TAG_OCTETS)
            pack_data(octets, in->data + in->offset, MIN(value.end - in->offset, cursor_left(in)));
        cursor_skip(in, value.end - in->offset);
    }
}

static void read_signed(const Document *document, Cursor *in)
{
    const bool is_wrapped = enter(in).tag == TAG_CONTENT;
    const bool is_sequence = enter(in).tag == TAG_SEQUENCE;
    GByteArray *octets = g_byte_array_new();

    read_value(in, NULL, 0); /* the version */
    read_value(in, NULL, 0); /* the digest algorithms */
    const Value encapsulated = enter(in);

    read_value(in, NULL, 0); /* the type of the content */
    /* A detached signature has no content. */
    if (has_more(in, &encapsulated))
        read_value(in, octets, 0);
    g_autoptr(GBytes) content = g_byte_array_free_to_bytes(octets);

    document_read_inner(document, NULL, content);
    if (in->failed || !is_wrapped || !is_sequence)
        document_gap(document, DOCUMENT_DAMAGED);
}

bool document_read_cms(const Document *document, GBytes *file)
{
    Cursor in = cursor_over(file);

    if (enter(&in).tag != TAG_SEQUENCE)
        return false;
    if (SKIP_BYTES(&in, SMIME_CONTENT)) {
        const bool encrypted = cursor_u8(&in) == SMIME_AUTH_ENVELOPED;

        document_gap(document, encrypted ? DOCUMENT_ENCRYPTED : DOCUMENT_UNKNOWN);
        return true;
    }
    if (!SKIP_BYTES(&in, PKCS7))
        return false;
    if (cursor_u8(&in) == PKCS7_SIGNED)
        read_signed(document, &in);
    else
        document_gap(document, DOCUMENT_ENCRYPTED);
    return true;
}
