/*
 * See sniff.h. Also mailscribe_may_hold_tnef: one pass over the starts of the lines, since a stream
 * and a uuencoded block both begin on one. It keeps no structure and does not recurse.
 */
#include "import/sniff.h"

#include <mailscribe/convert.h>
#include <string.h>

#include "util/base64.h"
#include "util/text.h"

#define SIGNATURE "\x78\x9F\x3E\x22"
#define SIGNATURE_IN_BASE64 "eJ8+I"

enum {
    SIGNATURE_SIZE = sizeof SIGNATURE - 1,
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
} Labels;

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

bool sniff_is_tnef(GBytes *data)
{
    size_t size;
    const void *bytes = g_bytes_get_data(data, &size);

    return size >= SIGNATURE_SIZE && memcmp(bytes, SIGNATURE, SIGNATURE_SIZE) == 0;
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

bool sniff_stream_start(const char *text, size_t size)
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

/* Without the colon, a mail could repeat a label to have one stretch of text decoded many times. */
static bool starts_header(Span span, const char *name)
{
    if (!starts_with(span, name))
        return false;
    span.start += strlen(name);
    while (starts_with(span, " ") || starts_with(span, "\t"))
        span.start++;
    return starts_with(span, ":");
}

/* Returns whether the header itself announces TNEF. */
static bool read_label(Span rest, Labels *labels)
{
    if (starts_header(rest, "content-type")) {
        const Span token = header_token(rest);

        labels->message |= contains(token, "message");
        labels->other_type = contains(token, "application/") || contains(token, "image/") ||
                             contains(token, "audio/") || contains(token, "video/") ||
                             contains(token, "text/html") || contains(token, "font/");
        return contains(token, "tnef");
    }
    if (starts_header(rest, "content-transfer-encoding")) {
        const Span token = header_token(rest);

        labels->base64 |= contains(token, "base64");
        labels->other_encoding |= contains(token, "quoted") || contains(token, "uue");
    }
    return false;
}

static bool body_hides_tnef(Span body, const Labels *labels)
{
    if (labels->message)
        return labels->base64 || labels->other_encoding;
    return labels->base64 && !labels->other_type && hides_uuencode(body);
}

bool mailscribe_may_hold_tnef(const void *mail, size_t size)
{
    Labels labels = {0};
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
            labels = (Labels){0};
            break;
        case 'C':
        case 'c':
            found = read_label(rest, &labels);
            break;
        case 'b':
            found = starts_uuencode(rest);
            break;
        case ' ':
        case '\t':
        case '=':
        case 'e':
        case 'x':
            found = sniff_stream_start(rest.start, MIN(left, (size_t)SIGNATURE_WINDOW));
            break;
        default:
            break;
        }
    }
    return found;
}
