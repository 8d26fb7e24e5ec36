/*
 * The structure of a mail, as exact offsets into its bytes. We walk it ourselves because GMime
 * gives no offsets for boundaries, drops malformed pieces and recurses on nested address groups.
 * Any bytes scan; only a limit makes it fail.
 */
#ifndef MIME_PART_H
#define MIME_PART_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

#include "util/text.h"

typedef struct {
    size_t start;
    size_t name_end;
    size_t value_start; /* just after the colon */
    size_t end;         /* after the last line's end */
} MimeHeader;

typedef enum {
    MIME_ENCODING_IDENTITY, /* 7bit, 8bit, binary, absent or unknown */
    MIME_ENCODING_BASE64,
    MIME_ENCODING_QUOTED_PRINTABLE,
    MIME_ENCODING_UUENCODE,
} MimeEncoding;

typedef enum {
    MIME_PART_LEAF,      /* also a multipart without parts, and an encoded message */
    MIME_PART_MULTIPART, /* has one or more children */
    MIME_PART_MESSAGE,   /* its body is its only child */
} MimePartKind;

typedef struct MimePart {
    GBytes *source;          /* the whole mail, to which all offsets refer */
    struct MimePart *parent; /* NULL for the root */
    GPtrArray *children;     /* of MimePart; empty for a leaf */
    GArray *headers;         /* of MimeHeader */
    MimePartKind kind;
    MimeEncoding encoding;
    char *type;         /* "text/plain": lower case, with the default applied */
    char *boundary;     /* of a multipart, else NULL */
    uint32_t codepage;  /* of its charset parameter, or CODEPAGE_UNKNOWN */
    bool closed;        /* a multipart whose closing boundary was found */
    size_t delimiter;   /* the start of the boundary line before it; else the same as `start` */
    size_t start;       /* its first header, after any mbox From line or byte-order mark */
    size_t headers_end; /* the blank line; the same as `body` if there is none */
    size_t body;
    size_t end; /* before the line end that belongs to the next boundary */
} MimePart;

/* The caller owns the tree, which keeps `mail` alive. */
MimePart *mime_scan(GBytes *mail, GError **error);
/* The top-level headers alone, with the body as a leaf. The caller owns the result. */
MimePart *mime_scan_headers(GBytes *mail, GError **error);
void mime_part_free(MimePart *part);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(MimePart, mime_part_free)

/* The body as it stands in the mail. The caller owns the result. */
GBytes *mime_part_raw(const MimePart *part);
/* The body without its transfer encoding. The caller owns the result. */
GBytes *mime_part_decode(const MimePart *part);
/* The decoded body as UTF-8, by its charset or despite it. The caller frees the result. */
char *mime_part_text(const MimePart *part);
/* "\r\n" or "\n", static: the end of the line on which the part starts. */
const char *mime_part_newline(const MimePart *part);

/*
 * Appends, in UTF-8, what people may have written in this part beside its subject, addresses and
 * content: headers such as Keywords and Organization, the names of groups, and a multipart's
 * preamble and epilogue. The notice that a message is in MIME format is left out.
 */
void mime_part_append_remarks(GString *out, const MimePart *part);
/*
 * Spares most mail the scan: false only if no part has remarks, is an attached mail or a fragment.
 * `body` may lack the contents of the parts. Thread-Topic, which Outlook always writes, is no
 * reason.
 */
bool mime_may_have_remarks(const char *headers, const GString *body);

/* Whether its type is that of an attached mail, even if an encoding makes the part a leaf. */
static inline bool mime_part_is_mail(const MimePart *part)
{
    return text_equal(part->type, "message/rfc822") || text_equal(part->type, "message/global");
}

/* Whether it is one of the forms in a multipart/alternative. */
static inline bool mime_part_is_alternative(const MimePart *part)
{
    return part->parent != NULL && text_equal(part->parent->type, "multipart/alternative");
}

/* Reads uuencoding, whether it stands in plain text or is a part's transfer encoding. */

typedef struct {
    const char *text;
    size_t start;
    size_t length; /* without trailing white space */
    size_t next;
} UuLine;

/* Replaces `line`, which starts zeroed, with the next one in `text`. False at the end. */
bool uuencode_next_line(const char *text, size_t size, UuLine *line);
bool uuencode_is_end(const UuLine *line);
/* Appends the line's bytes. False, appending nothing, if it is not uuencoded data. */
bool uuencode_decode_line(GByteArray *out, const UuLine *line);

/* Restores the form that mail has in SMTP, after an editor or a shell has re-encoded the file. */

/*
 * `file` in UTF-8 if it is in UTF-16, and with LF if all its lines end in CR alone; else `file`
 * itself. `warnings` may be NULL. The caller owns the result.
 */
GBytes *mime_to_wire_form(GBytes *file, GPtrArray *warnings);

#endif
