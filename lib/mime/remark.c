/* What people write in a part beside its subject, addresses and content. See part.h. */
#include "mime/part.h"

#include <string.h>

#include "charset/charset.h"
#include "mime/header.h"
#include "util/text.h"

#define ADDRESS_DELIMITERS " \t:;,<>()\""

enum {
    MAX_BOUNDARIES = 8,
    /* No word is that long, and no writer of base64 makes shorter lines. */
    BASE64_LINE = 40
};

typedef enum {
    HEADER_TECHNICAL,
    HEADER_PROSE,
    HEADER_ADDRESSES,
} HeaderKind;

static const char *source_of(const MimePart *part)
{
    return g_bytes_get_data(part->source, NULL);
}

/* By the last word of its name, so that X-Original-Subject and Thread-Topic need no list. */
static HeaderKind kind_of_name(const char *name, const char *end)
{
    const char *hyphen = memrchr(name, '-', (size_t)(end - name));
    const char *word = hyphen != NULL ? hyphen + 1 : name;
    const size_t length = (size_t)(end - word);

    if (length <= strlen("sender") && text_is_listed(word, length, " from sender to cc bcc "))
        return HEADER_ADDRESSES;
    if (text_is_listed(
            word, length,
            " subject topic title summary description keywords comment comments note notes"
            " organization organisation company department category categories label labels"
            " tag tags classification marking project matter "))
        return HEADER_PROSE;
    /* Not X-Spam-Flag. */
    return length == strlen("flag") && text_has_prefix(name, "X-Message-Flag") ? HEADER_PROSE
                                                                               : HEADER_TECHNICAL;
}

static bool has_group_or_comment(const char *value, size_t size)
{
    return memchr(value, ':', size) != NULL || memchr(value, '(', size) != NULL;
}

/* A list of mailboxes drops the names of groups, and comments. These are all but the addresses. */
static void append_address_words(GString *out, const MimePart *part, const MimeHeader *header)
{
    const char *raw = source_of(part) + header->value_start;

    if (!has_group_or_comment(raw, header->end - header->value_start))
        return;
    g_autofree char *value = mime_header_rejoin(part, header);
    g_autofree char *list = mime_decode_words(value);

    /* What mail programs write where all recipients are in Bcc. */
    if (text_equal(list, "undisclosed-recipients:;") ||
        text_equal(list, "undisclosed recipients:;"))
        return;
    for (const char *at = list; *at != '\0';) {
        const size_t length = MAX(strcspn(at, ADDRESS_DELIMITERS), 1);

        if (memchr(at, '@', length) == NULL)
            g_string_append_len(out, at, (gssize)length);
        at += length;
    }
    g_string_append_c(out, '\n');
}

static void append_headers(GString *out, const MimePart *part)
{
    for (guint i = 0; i < part->headers->len; i++) {
        const MimeHeader *header = &g_array_index(part->headers, MimeHeader, i);
        const HeaderKind kind =
            kind_of_name(source_of(part) + header->start, source_of(part) + header->name_end);

        if (kind == HEADER_ADDRESSES) {
            append_address_words(out, part, header);
        } else if (kind == HEADER_PROSE && header != mime_header_find(part, "Subject")) {
            g_autofree char *value = mime_header_unfold(part, header);
            g_autofree char *text = mime_decode_words(value);

            g_string_append_c(g_string_append(out, text), '\n');
        }
    }
}

/* Whether it has no words but those of "This is a multi-part message in MIME format" and its kin.
 */
static bool is_stock_notice(const char *at, const char *end)
{
    static const char vocabulary[] =
        " this is a multi part message in mime format multipart an encapsulated formatted encoded"
        " cryptographically signed encrypted s openpgp rfc 2440 4880 3156 and since your mail"
        " reader does not understand some or all of may be legible the first should readable text"
        " while remaining parts are likely unreadable without aware tools if you see it means that"
        " e software support messages with multiple ";
    bool has_words = false;
    bool names_mime = false;

    while (at < end) {
        size_t length = 0;

        while (at + length < end && (g_ascii_isalnum(at[length]) || (uint8_t)at[length] >= 0x80))
            length++;
        if (length > 0 && !text_is_listed(at, length, vocabulary))
            return false;
        has_words |= length > 0;
        names_mime |= length == strlen("MIME") && memcmp(at, "MIME", length) == 0;
        at += MAX(length, 1);
    }
    return names_mime || !has_words;
}

static void append_margin(GString *out, const char *start, const char *end)
{
    if (is_stock_notice(start, end))
        return;
    g_autofree char *text = charset_decode_lenient(CODEPAGE_UNKNOWN, start, (size_t)(end - start));

    g_string_append_c(g_string_append(out, text), '\n');
}

static void append_margins(GString *out, const MimePart *part)
{
    const MimePart *first = part->children->pdata[0];
    const MimePart *last = part->children->pdata[part->children->len - 1];
    const char *source = source_of(part);
    const char *end = source + part->end;

    append_margin(out, source + part->body, source + first->delimiter);
    if (!part->closed || last->end >= part->end)
        return;
    /* The closing boundary's line follows the last part. */
    const char *closing = memchr(source + last->end, '-', part->end - last->end);
    const char *epilogue = closing != NULL ? memchr(closing, '\n', (size_t)(end - closing)) : NULL;

    if (epilogue != NULL)
        append_margin(out, epilogue, end);
}

/* A list's footer after the data, or a body that was never encoded: decoding leaves nothing of it.
 */
static void append_stray_lines(GString *out, const MimePart *part)
{
    const char *end = source_of(part) + part->end;
    const char *line = source_of(part) + part->body;

    if (memchr(line, ' ', (size_t)(end - line)) == NULL)
        return;
    g_autoptr(GString) stray = g_string_new(NULL);

    while (line < end) {
        const char *stop = line;

        while (stop < end &&
               (g_ascii_isalnum(*stop) || *stop == '+' || *stop == '/' || *stop == '='))
            stop++;
        bool is_encoded = stray->len == 0 || stop - line >= BASE64_LINE;
        const char *next = stop;

        for (; next < end && *next != '\n'; next++)
            is_encoded &= g_ascii_isspace(*next);
        next += next < end;
        if (!is_encoded)
            g_string_append_len(stray, line, next - line);
        line = next;
    }
    g_autofree char *text = charset_decode_lenient(part->codepage, stray->str, stray->len);

    g_string_append_c(g_string_append(out, text), '\n');
}

void mime_part_append_remarks(GString *out, const MimePart *part)
{
    append_headers(out, part);
    if (part->kind == MIME_PART_MULTIPART)
        append_margins(out, part);
    else if (part->encoding == MIME_ENCODING_BASE64)
        append_stray_lines(out, part);
}

/* The quick look. It knows only well-formed mail, and leaves all else to the scanner. */

typedef struct {
    const char *boundaries[MAX_BOUNDARIES];
    size_t lengths[MAX_BOUNDARIES];
    size_t count;
    bool has_subject;
} Glance;

static bool is_plain_type(Glance *glance, const char *value, size_t size)
{
    const char *key = memmem(value, size, "boundary=", strlen("boundary="));

    if (key != NULL && glance->count < MAX_BOUNDARIES) {
        const char *boundary = key + strlen("boundary=");

        boundary += *boundary == '"';
        glance->boundaries[glance->count] = boundary;
        glance->lengths[glance->count++] = strcspn(boundary, "\";\r\n");
    }
    return !text_has_prefix(value + strspn(value, " \t\r\n"), "message/");
}

static bool is_plain_header(Glance *glance, const char *name, const char *end)
{
    const char *colon = memchr(name, ':', (size_t)(end - name));

    if (colon == NULL || colon == name || !g_ascii_isalnum(colon[-1]))
        return false;
    const size_t size = (size_t)(end - colon - 1);
    const HeaderKind kind = kind_of_name(name, colon);

    if (kind == HEADER_ADDRESSES)
        return !has_group_or_comment(colon + 1, size);
    if (kind == HEADER_TECHNICAL)
        return (*name != 'C' && *name != 'c') || !text_has_prefix(name, "Content-Type:") ||
               is_plain_type(glance, colon + 1, size);
    if (glance->has_subject || !text_has_prefix(name, "Subject:"))
        return text_has_prefix(name, "Thread-Topic:");
    glance->has_subject = true;
    return true;
}

/* Returns the blank line after the headers, or NULL if one of them needs a closer look. */
static const char *skip_plain_headers(Glance *glance, const char *at)
{
    while (*at != '\0' && *at != '\r' && *at != '\n') {
        const char *end = strchrnul(at, '\n');

        while (end[0] == '\n' && (end[1] == ' ' || end[1] == '\t'))
            end = strchrnul(end + 1, '\n');
        if (!is_plain_header(glance, at, end))
            return NULL;
        at = end + (*end != '\0');
    }
    return at;
}

/* What follows the boundary if `line` starts with one; else NULL. */
static const char *after_boundary(const Glance *glance, const char *line)
{
    for (size_t i = glance->count; line[0] == '-' && line[1] == '-' && i > 0; i--) {
        if (strncmp(line + 2, glance->boundaries[i - 1], glance->lengths[i - 1]) == 0)
            return line + 2 + glance->lengths[i - 1];
    }
    return NULL;
}

bool mime_may_have_remarks(const char *headers, const GString *body)
{
    Glance glance = {0};

    if (skip_plain_headers(&glance, headers) == NULL || strlen(body->str) < body->len)
        return true;
    for (const char *line = body->str; *line != '\0';) {
        const char *end = strchrnul(line, '\n');
        const char *rest = after_boundary(&glance, line);
        const bool opens_part = rest != NULL && rest + (*rest == '\r') == end;

        if (!opens_part && !is_stock_notice(rest != NULL ? rest : line, end))
            return true;
        line = end + (*end != '\0');
        if (opens_part)
            line = skip_plain_headers(&glance, line);
        if (line == NULL)
            return true;
    }
    return false;
}
