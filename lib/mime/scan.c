/* Builds the tree of part.h in one pass, without recursion. */
#include "mime/part.h"

#include <string.h>

#include "charset/charset.h"
#include "mime/header.h"
#include "util/limit.h"

typedef struct {
    GBytes *mail;
    const char *data;
    size_t size;
    MimePart *current;      /* the innermost part that has not ended */
    GHashTable *boundaries; /* from each open boundary to the innermost multipart that uses it */
    GHashTable *shadowed;   /* from a multipart to the outer one with the same boundary */
    GString *candidate;
    size_t depth;
    size_t parts;
    size_t headers;
} Scanner;

typedef struct {
    MimePart *owner;
    bool closing;
    size_t start;
    size_t end; /* after its line end */
} Delimiter;

static size_t next_line(const Scanner *scanner, size_t offset)
{
    const char *newline = memchr(scanner->data + offset, '\n', scanner->size - offset);

    return newline != NULL ? (size_t)(newline - scanner->data) + 1 : scanner->size;
}

static bool text_at(const Scanner *scanner, size_t offset, const char *text)
{
    const size_t size = strlen(text);

    return scanner->size - offset >= size && memcmp(scanner->data + offset, text, size) == 0;
}

static bool blank_at(const Scanner *scanner, size_t offset)
{
    return offset < scanner->size &&
           (scanner->data[offset] == ' ' || scanner->data[offset] == '\t');
}

static bool delimiter_at(Scanner *scanner, size_t line, Delimiter *delimiter)
{
    GString *text = scanner->candidate;

    if (!text_at(scanner, line, "--") || g_hash_table_size(scanner->boundaries) == 0)
        return false;
    *delimiter = (Delimiter){.start = line, .end = next_line(scanner, line)};
    size_t stop = delimiter->end;

    while (g_ascii_isspace(scanner->data[stop - 1]))
        stop--;
    g_string_truncate(text, 0);
    g_string_append_len(text, scanner->data + line + 2, (gssize)(stop - line - 2));
    if (strlen(text->str) != text->len)
        return false;
    delimiter->owner = g_hash_table_lookup(scanner->boundaries, text->str);
    if (delimiter->owner == NULL && g_str_has_suffix(text->str, "--")) {
        g_string_truncate(text, text->len - 2);
        delimiter->owner = g_hash_table_lookup(scanner->boundaries, text->str);
        delimiter->closing = true;
    }
    return delimiter->owner != NULL;
}

/* Looks for hyphens, not for lines: base64 has none, so most of a large mail is skipped at once. */
static bool find_delimiter(Scanner *scanner, size_t from, Delimiter *delimiter)
{
    while (from < scanner->size && g_hash_table_size(scanner->boundaries) > 0) {
        const char *hyphen = memchr(scanner->data + from, '-', scanner->size - from);

        if (hyphen == NULL)
            break;
        const size_t offset = (size_t)(hyphen - scanner->data);

        if (offset > 0 && hyphen[-1] == '\n' && delimiter_at(scanner, offset, delimiter))
            return true;
        from = next_line(scanner, offset);
    }
    return false;
}

static bool header_at(const Scanner *scanner, size_t line, MimeHeader *header)
{
    size_t at = line;

    while (at < scanner->size && g_ascii_isgraph(scanner->data[at]) && scanner->data[at] != ':')
        at++;
    *header = (MimeHeader){.start = line, .name_end = at};
    while (blank_at(scanner, at))
        at++;
    if (header->name_end == line || !text_at(scanner, at, ":"))
        return false;
    header->value_start = at + 1;
    do
        at = next_line(scanner, at);
    while (blank_at(scanner, at));
    header->end = at;
    return true;
}

/* Passes over what an editor or a mailbox puts before the first header. */
static size_t skip_file_marks(const Scanner *scanner, size_t offset)
{
    MimeHeader header;

    if (text_at(scanner, offset, "\xEF\xBB\xBF"))
        offset += 3;
    if ((text_at(scanner, offset, "From ") || text_at(scanner, offset, ">From ")) &&
        !header_at(scanner, offset, &header))
        offset = next_line(scanner, offset);
    return offset;
}

/* As in Postfix and Sendmail, a line that is no header starts the body. */
static bool scan_headers(Scanner *scanner, MimePart *part, GError **error)
{
    size_t line = part->start;
    Delimiter delimiter;
    MimeHeader header;

    while (!delimiter_at(scanner, line, &delimiter) && header_at(scanner, line, &header)) {
        if (!limit_check(LIMIT_MIME_HEADERS, ++scanner->headers, error))
            return false;
        g_array_append_val(part->headers, header);
        line = header.end;
    }
    const bool blank = text_at(scanner, line, "\n") || text_at(scanner, line, "\r\n");

    part->headers_end = line;
    part->body = blank ? next_line(scanner, line) : line;
    return true;
}

static MimeEncoding read_encoding(const MimePart *part)
{
    g_autofree char *name = mime_header_token(part, "Content-Transfer-Encoding");

    if (name == NULL)
        return MIME_ENCODING_IDENTITY;
    if (strcmp(name, "base64") == 0)
        return MIME_ENCODING_BASE64;
    if (strcmp(name, "quoted-printable") == 0)
        return MIME_ENCODING_QUOTED_PRINTABLE;
    if (g_str_has_prefix(name, "uue") || g_str_has_prefix(name, "x-uue"))
        return MIME_ENCODING_UUENCODE;
    return MIME_ENCODING_IDENTITY;
}

static bool is_media_type(const char *type)
{
    const char *slash = strchr(type, '/');

    if (slash == NULL || slash == type || slash[1] == '\0')
        return false;
    for (const char *at = type; *at != '\0'; at++) {
        if (at != slash && (!g_ascii_isgraph(*at) || strchr("<>@,:\\/[]?=", *at) != NULL))
            return false;
    }
    return true;
}

static void read_content_headers(MimePart *part)
{
    const MimeHeader *header = mime_header_find(part, "Content-Type");
    const bool in_digest =
        part->parent != NULL && strcmp(part->parent->type, "multipart/digest") == 0;
    g_autofree char *value = header != NULL ? mime_header_raw(part, header) : g_strdup("");
    g_autofree char *type = mime_value_token(value);
    g_autofree char *charset = mime_value_parameter(value, "charset");

    part->type = g_strdup(is_media_type(type) ? type : in_digest ? "message/rfc822" : "text/plain");
    part->codepage = charset_codepage(charset);
    part->encoding = read_encoding(part);
    if (!g_str_has_prefix(part->type, "multipart/"))
        return;
    g_autofree char *boundary = mime_value_parameter(value, "boundary");

    if (boundary != NULL && *g_strchomp(boundary) != '\0')
        part->boundary = g_steal_pointer(&boundary);
}

static void part_free(gpointer part)
{
    mime_part_free(part);
}

/* Starts a child of the current part, or the root, and makes it the current one. */
static bool start_part(Scanner *scanner, size_t delimiter, size_t start, GError **error)
{
    MimePart *part = g_new(MimePart, 1);

    *part = (MimePart){
        .source = g_bytes_ref(scanner->mail),
        .parent = scanner->current,
        .children = g_ptr_array_new_with_free_func(part_free),
        .headers = g_array_new(FALSE, FALSE, sizeof(MimeHeader)),
        .delimiter = delimiter,
        .start = start,
        .end = scanner->size,
    };
    if (part->parent != NULL)
        g_ptr_array_add(part->parent->children, part);
    scanner->current = part;
    if (!limit_check(LIMIT_MIME_DEPTH, ++scanner->depth, error) ||
        !limit_check(LIMIT_MIME_PARTS, ++scanner->parts, error) ||
        !scan_headers(scanner, part, error))
        return false;
    read_content_headers(part);
    return true;
}

static bool start_message(Scanner *scanner, size_t offset, GError **error)
{
    const size_t start = skip_file_marks(scanner, offset);

    return start_part(scanner, start, start, error);
}

static bool holds_message(Scanner *scanner, const MimePart *part)
{
    Delimiter delimiter;

    if (part->encoding != MIME_ENCODING_IDENTITY || !mime_part_is_mail(part))
        return false;
    const size_t start = skip_file_marks(scanner, part->body);

    return start < scanner->size && !delimiter_at(scanner, start, &delimiter);
}

/* Enters the current part's body, down through any attached messages that start there. */
static bool enter_body(Scanner *scanner, GError **error)
{
    while (holds_message(scanner, scanner->current)) {
        scanner->current->kind = MIME_PART_MESSAGE;
        if (!start_message(scanner, scanner->current->body, error))
            return false;
    }
    MimePart *part = scanner->current;

    if (part->boundary != NULL) {
        g_hash_table_insert(scanner->shadowed, part,
                            g_hash_table_lookup(scanner->boundaries, part->boundary));
        g_hash_table_insert(scanner->boundaries, part->boundary, part);
    }
    return true;
}

static void retire_boundary(Scanner *scanner, const MimePart *part)
{
    if (part->boundary == NULL || part->closed)
        return;
    MimePart *outer = g_hash_table_lookup(scanner->shadowed, part);

    if (outer != NULL)
        g_hash_table_insert(scanner->boundaries, outer->boundary, outer);
    else
        g_hash_table_remove(scanner->boundaries, part->boundary);
}

/* In mail with LF line ends, a CR before the boundary's LF is the last byte of binary data. */
static size_t content_end(const Scanner *scanner, const Delimiter *delimiter)
{
    const size_t opening = delimiter->owner->body;
    const size_t end = delimiter->start - 1;
    const bool crlf = scanner->data[delimiter->end - 2] == '\r' ||
                      (opening >= 2 && scanner->data[opening - 2] == '\r');

    return crlf && end > 0 && scanner->data[end - 1] == '\r' ? end - 1 : end;
}

static void end_current(Scanner *scanner, size_t end)
{
    MimePart *part = scanner->current;

    /* A part that is only headers lends its last line end to the boundary. */
    part->end = MAX(end, part->start);
    part->body = MIN(part->body, part->end);
    part->headers_end = MIN(part->headers_end, part->end);
    if (part->headers->len > 0) {
        MimeHeader *last = &g_array_index(part->headers, MimeHeader, part->headers->len - 1);

        last->end = MIN(last->end, part->end);
    }
    retire_boundary(scanner, part);
    scanner->current = part->parent;
    scanner->depth--;
}

static void end_parts_before(Scanner *scanner, const Delimiter *delimiter)
{
    size_t end = content_end(scanner, delimiter);

    while (scanner->current != delimiter->owner) {
        end = MAX(end, scanner->current->start);
        end_current(scanner, end);
    }
}

static bool scan_body(Scanner *scanner, GError **error)
{
    Delimiter delimiter;

    if (!enter_body(scanner, error))
        return false;
    for (size_t from = scanner->current->body; find_delimiter(scanner, from, &delimiter);) {
        end_parts_before(scanner, &delimiter);
        if (delimiter.closing) {
            retire_boundary(scanner, delimiter.owner);
            delimiter.owner->closed = true;
            from = delimiter.end;
            continue;
        }
        delimiter.owner->kind = MIME_PART_MULTIPART;
        if (!start_part(scanner, delimiter.start, delimiter.end, error) ||
            !enter_body(scanner, error))
            return false;
        from = scanner->current->body;
    }
    return true;
}

static MimePart *scan(GBytes *mail, bool with_body, GError **error)
{
    g_autoptr(GHashTable) boundaries = g_hash_table_new(g_str_hash, g_str_equal);
    g_autoptr(GHashTable) shadowed = g_hash_table_new(NULL, NULL);
    g_autoptr(GString) candidate = g_string_new(NULL);
    const size_t size = g_bytes_get_size(mail);
    Scanner scanner = {
        .mail = mail,
        .data = size > 0 ? g_bytes_get_data(mail, NULL) : "",
        .size = size,
        .boundaries = boundaries,
        .shadowed = shadowed,
        .candidate = candidate,
    };
    const bool started = start_message(&scanner, 0, error);
    g_autoptr(MimePart) root = scanner.current;

    if (!started || (with_body && !scan_body(&scanner, error)))
        return NULL;
    return g_steal_pointer(&root);
}

MimePart *mime_scan(GBytes *mail, GError **error)
{
    if (!limit_check(LIMIT_MESSAGE_SIZE, g_bytes_get_size(mail), error))
        return NULL;
    return scan(mail, true, error);
}

MimePart *mime_scan_headers(GBytes *mail, GError **error)
{
    return scan(mail, false, error);
}
