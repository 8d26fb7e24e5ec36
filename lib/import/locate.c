/* Finds TNEF: by its signature in raw mail, and in the parts of scanned mail. See locate.h. */
#include "import/locate.h"

#include <mailscribe/convert.h>
#include <string.h>

#include "charset/charset.h"
#include "mime/header.h"
#include "mime/part.h"
#include "tnef/tnef.h"
#include "util/base64.h"
#include "util/text.h"

enum {
    /* A mail's charset is that of its body, which comes early. */
    MAX_TEXTS_ASKED = 16
};

/*
 * The search of raw mail is one pass over the starts of the lines, since a stream and a uuencoded
 * block both begin on one. It keeps no structure and does not recurse.
 */

#define SIGNATURE "\x78\x9F\x3E\x22"
#define SIGNATURE_IN_BASE64 "eJ8+I"

enum {
    /* The signature is complete within this many characters, however its lines are broken. */
    SIGNATURE_WINDOW = 64,
    /* Base64 text beyond this is not searched here, but left to the caller's parser. */
    MAX_TEXT_SEARCHED = 256 * 1024
};

typedef struct {
    const char *start;
    const char *end;
} Span;

/* What the header lines since the last blank line say. */
typedef struct {
    bool message;
    bool other_type; /* neither a message nor plain text */
    bool base64;
    bool other_encoding;
} ContentHeaders;

static bool starts_with(Span span, const char *prefix)
{
    const size_t length = strlen(prefix);

    return (size_t)(span.end - span.start) >= length &&
           g_ascii_strncasecmp(span.start, prefix, length) == 0;
}

static bool contains(Span span, const char *word)
{
    for (; span.start < span.end; span.start++) {
        if ((*span.start | 0x20) == *word && starts_with(span, word))
            return true;
    }
    return false;
}

static bool starts_base64(Span span)
{
    const char *wanted = SIGNATURE_IN_BASE64;

    for (; span.start < span.end && *wanted != '\0'; span.start++) {
        if (*span.start == *wanted)
            wanted++;
        else if (!g_ascii_isspace(*span.start))
            return false;
    }
    return *wanted == '\0';
}

/* Covers the unencoded signature too. */
static bool starts_quoted_printable(Span span)
{
    const char *wanted = SIGNATURE;

    while (span.start < span.end && *wanted != '\0') {
        int byte = (uint8_t)*span.start++;

        if (byte == '=' && span.end - span.start >= 2) {
            if (g_ascii_isspace(*span.start)) {
                while (span.start < span.end && g_ascii_isspace(*span.start))
                    span.start++;
                continue;
            }
            byte = text_hex_pair(span.start);
            span.start += 2;
        }
        if (byte != (uint8_t)*wanted++)
            return false;
    }
    return *wanted == '\0';
}

/* Whether `text` starts with the signature: as it is, in base64 or in quoted-printable. */
static bool starts_tnef(const char *text, size_t size)
{
    for (; size > 0 && g_ascii_isspace(*text); size--)
        text++;
    const Span window = {text, text + MIN(size, (size_t)SIGNATURE_WINDOW)};

    return starts_base64(window) || starts_quoted_printable(window);
}

static const char *after_line(Span span)
{
    const char *end = memchr(span.start, '\n', (size_t)(span.end - span.start));

    return end != NULL ? end + 1 : span.end;
}

static bool starts_uuencode(Span span)
{
    const size_t mode = strlen("begin ");

    return starts_with(span, "begin=") ||
           (starts_with(span, "begin ") && span.start + mode < span.end &&
            (g_ascii_isdigit(span.start[mode]) || span.start[mode] == '='));
}

/* Whether the base64 that runs up to the next boundary may hide a uuencoded block. */
static bool hides_uuencode(Span rest)
{
    const size_t left = (size_t)(rest.end - rest.start);
    const char *boundary = memmem(rest.start, MIN(left, (size_t)MAX_TEXT_SEARCHED), "\n--", 3);
    size_t size = boundary != NULL ? (size_t)(boundary - rest.start) : left;

    /* Text with a colon is no plain base64, and may hold headers that would bring us here again. */
    if (size > MAX_TEXT_SEARCHED || memchr(rest.start, ':', size) != NULL)
        return true;
    g_autoptr(GBytes) decoded = base64_decode(rest.start, size);
    const char *text = g_bytes_get_data(decoded, &size);

    for (Span span = {text, size > 0 ? text + size : text}; span.start < span.end;
         span.start = after_line(span)) {
        if (starts_uuencode(span))
            return true;
    }
    return false;
}

/* The header that starts `rest`, up to its parameters. */
static Span header_token(Span rest)
{
    const char *start = rest.start;

    do
        rest.start = after_line(rest);
    while (rest.start < rest.end && (*rest.start == ' ' || *rest.start == '\t'));
    const char *semicolon = memchr(start, ';', (size_t)(rest.start - start));

    return (Span){start, semicolon != NULL ? semicolon : rest.start};
}

/* Returns whether the header itself announces TNEF. */
static bool read_content_header(Span rest, ContentHeaders *labels)
{
    if (mime_header_at(rest.start, rest.end, "Content-Type") != NULL) {
        const Span token = header_token(rest);

        labels->message |= contains(token, "message");
        labels->other_type = contains(token, "application/") || contains(token, "image/") ||
                             contains(token, "audio/") || contains(token, "video/") ||
                             contains(token, "text/html") || contains(token, "font/");
        return contains(token, "tnef");
    }
    if (mime_header_at(rest.start, rest.end, "Content-Transfer-Encoding") != NULL) {
        const Span token = header_token(rest);

        labels->base64 |= contains(token, "base64");
        labels->other_encoding |= contains(token, "quoted") || contains(token, "uue");
    }
    return false;
}

static bool body_hides_tnef(Span body, const ContentHeaders *labels)
{
    if (labels->message)
        return labels->base64 || labels->other_encoding;
    return labels->base64 && !labels->other_type && hides_uuencode(body);
}

bool mailscribe_may_hold_tnef(const void *mail, size_t size)
{
    ContentHeaders labels = {0};
    bool found = false;

    g_return_val_if_fail(mail != NULL || size == 0, false);
    if (size == 0)
        return false;
    Span rest = {mail, (const char *)mail + size};

    if (starts_with(rest, "\xEF\xBB\xBF"))
        rest.start += strlen("\xEF\xBB\xBF");
    for (; rest.start < rest.end && !found; rest.start = after_line(rest)) {
        const size_t left = (size_t)(rest.end - rest.start);

        switch (*rest.start) {
        case '\r':
        case '\n':
            found = body_hides_tnef(rest, &labels);
            labels = (ContentHeaders){0};
            break;
        case 'C':
        case 'c':
            found = read_content_header(rest, &labels);
            break;
        case 'b':
            found = starts_uuencode(rest);
            break;
        case ' ':
        case '\t':
        case '=':
        case 'e':
        case 'x':
            found = starts_tnef(rest.start, MIN(left, (size_t)SIGNATURE_WINDOW));
            break;
        default:
            break;
        }
    }
    return found;
}

/* Scanned mail. */

bool import_has_tnef_type(const MimePart *part)
{
    return text_has_prefix(part->type, "application/") && strstr(part->type, "tnef") != NULL;
}

/*
 * Whether the body may hold headers and parts that the scanner could not take as such. A line that
 * is no header ends the headers, and an MTA adds the blank line: then only the type is missing.
 */
static bool may_be_malformed(const MimePart *part)
{
    return part->kind == MIME_PART_LEAF &&
           (text_has_prefix(part->type, "multipart/") || part->headers_end == part->body ||
            mime_header_find(part, "Content-Type") == NULL);
}

/* Whether a stream starts after a blank line, as it would in a part of its own. */
static bool has_stream_within(const MimePart *part)
{
    g_autoptr(GBytes) body = mime_part_raw(part);
    size_t size;
    const char *text = g_bytes_get_data(body, &size);
    bool after_blank = false;

    for (UuLine line = {0}; uuencode_next_line(text, size, &line);) {
        /* Not from white space, which would be skipped again for each of its lines. */
        if (after_blank && !g_ascii_isspace(text[line.start]) &&
            starts_tnef(text + line.start, size - line.start))
            return true;
        after_blank = line.length == 0;
    }
    return false;
}

bool import_part_hides_tnef(const MimePart *part)
{
    return may_be_malformed(part) && has_stream_within(part);
}

/* Whether the type says nothing of the content. text/plain is what a missing type means. */
static bool is_generic(const char *type)
{
    static const char *const types[] = {
        "application/octet-stream",   "application/octetstream", "application/x-octet-stream",
        "application/binary",         "application/x-binary",    "application/unknown",
        "application/x-unknown",      "application/dat",         "application/x-dat",
        "application/x-download",     "application/download",    "application/x-msdownload",
        "application/force-download", "binary/octet-stream",     "text/plain",
        "application/x-uuencode",     "application/name",        NULL};

    return g_strv_contains(types, type);
}

bool import_is_named_msg(const char *name, const char *type)
{
    return text_equal(type, "application/vnd.ms-outlook") ||
           (name != NULL && text_equal(strrchr(name, '.'), ".msg"));
}

/* Clients number a saved winmail.dat, and type it by the extension, for instance as video. */
static bool named_as_tnef(const MimePart *part)
{
    g_autofree char *name = mime_header_filename(part);

    return (name != NULL && text_equal(strrchr(name, '.'), ".dat")) ||
           import_is_named_msg(name, part->type);
}

/* Spares the decoding of large attachments. */
static bool may_start_stream(const MimePart *part)
{
    const char *mail = g_bytes_get_data(part->source, NULL);

    return part->encoding == MIME_ENCODING_UUENCODE ||
           starts_tnef(mail + part->body, part->end - part->body);
}

GBytes *import_find_tnef(const MimePart *part)
{
    if (part->kind != MIME_PART_LEAF || part->end <= part->body)
        return NULL;
    if (!import_has_tnef_type(part) &&
        !(may_start_stream(part) && (is_generic(part->type) || named_as_tnef(part))))
        return NULL;
    g_autoptr(GBytes) data = mime_part_decode(part);

    return tnef_has_signature(data) ? g_steal_pointer(&data) : NULL;
}

bool import_is_body_text(const MimePart *part)
{
    if (part->kind != MIME_PART_LEAF ||
        (!text_equal(part->type, "text/plain") && !text_equal(part->type, "text/html")))
        return false;
    g_autofree char *disposition = mime_header_token(part, "Content-Disposition");
    g_autofree char *name = mime_header_filename(part);

    if (text_equal(disposition, "attachment") || name != NULL)
        return false;
    /* TNEF whose type is missing or broken passes for plain text. */
    g_autoptr(GBytes) stream = import_find_tnef(part);

    return stream == NULL;
}

/* The name in "begin 600 NAME", or NULL for any other line. */
static char *begin_name(const UuLine *line)
{
    const size_t mode = strlen("begin ");
    size_t at = mode;

    if (line->length <= mode || memcmp(line->text, "begin ", mode) != 0)
        return NULL;
    while (at < line->length && line->text[at] >= '0' && line->text[at] <= '7')
        at++;
    if (at - mode < 3 || at == line->length || line->text[at] != ' ')
        return NULL;
    return g_strstrip(charset_decode(CODEPAGE_UNKNOWN, line->text + at, line->length - at));
}

/* Leaves `line` on the last one that belongs to the block, whose end line may be missing. */
static void decode_block(const char *text, size_t size, UuLine *line, UuBlock *block)
{
    GByteArray *data = g_byte_array_new();
    UuLine next = *line;

    while (!block->complete && uuencode_next_line(text, size, &next)) {
        block->complete = uuencode_is_end(&next);
        if (!block->complete && !uuencode_decode_line(data, &next))
            break;
        *line = next;
    }
    block->data = g_byte_array_free_to_bytes(data);
    block->end = line->next;
}

static void block_free(gpointer data)
{
    UuBlock *block = data;

    g_bytes_unref(block->data);
    g_free(block->name);
    g_free(block);
}

GPtrArray *import_find_uuencoded(GBytes *text)
{
    GPtrArray *blocks = g_ptr_array_new_with_free_func(block_free);
    size_t size;
    const char *data = g_bytes_get_data(text, &size);

    for (UuLine line = {0}; uuencode_next_line(data, size, &line);) {
        char *name = begin_name(&line);

        if (name == NULL)
            continue;
        UuBlock *block = g_new(UuBlock, 1);

        *block = (UuBlock){.start = line.start, .name = name};
        decode_block(data, size, &line, block);
        /* Without its end line only TNEF can be told from prose. */
        if (block->complete || tnef_has_signature(block->data))
            g_ptr_array_add(blocks, block);
        else
            block_free(block);
    }
    return blocks;
}

GBytes *import_text_around(GBytes *text, const GPtrArray *blocks)
{
    size_t size;
    const char *data = g_bytes_get_data(text, &size);
    GString *rest = g_string_new(NULL);
    size_t done = 0;

    for (guint i = 0; i < blocks->len; i++) {
        const UuBlock *block = blocks->pdata[i];

        g_string_append_len(rest, data + done, (gssize)(block->start - done));
        done = block->end;
    }
    g_string_append_len(rest, data + done, (gssize)(size - done));
    return g_string_free_to_bytes(rest);
}

static uint32_t part_codepage(const MimePart *part)
{
    if (part->codepage == CODEPAGE_UNKNOWN || part->codepage == CODEPAGE_ASCII ||
        part->codepage == CODEPAGE_UTF8)
        return CODEPAGE_UNKNOWN;
    return charset_ansi_codepage(part->codepage);
}

/* Mailers call any ASCII text Western, so that label says nothing of the sender's code page. */
static uint32_t body_codepage(const MimePart *part, unsigned *asked)
{
    uint32_t codepage = CODEPAGE_UNKNOWN;

    if (text_has_prefix(part->type, "text/")) {
        codepage = part_codepage(part);
        /* Such texts do not count, or those that a conversion adds would change the answer. */
        if (codepage == CODEPAGE_UNKNOWN || codepage == CODEPAGE_WESTERN)
            return CODEPAGE_UNKNOWN;
        ++*asked;
        return import_is_body_text(part) ? codepage : CODEPAGE_UNKNOWN;
    }
    for (guint i = 0; part->kind == MIME_PART_MULTIPART && i < part->children->len; i++) {
        if (codepage == CODEPAGE_UNKNOWN && *asked < MAX_TEXTS_ASKED)
            codepage = body_codepage(part->children->pdata[i], asked);
    }
    return codepage;
}

uint32_t import_tnef_codepage(const MimePart *part)
{
    const uint32_t own = import_is_body_text(part) ? CODEPAGE_UNKNOWN : part_codepage(part);
    unsigned asked = 0;

    while (part->parent != NULL && part->parent->kind == MIME_PART_MULTIPART)
        part = part->parent;
    return own != CODEPAGE_UNKNOWN ? own : body_codepage(part, &asked);
}
