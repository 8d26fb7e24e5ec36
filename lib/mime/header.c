/*
 * See header.h. Charset names are looked up in our own table, since GMime keeps every name that it
 * sees and crashes on a long one. Time is linear.
 */
#include "mime/header.h"

#include <string.h>

#include "charset/charset.h"
#include "mime/gmime.h"
#include "util/base64.h"
#include "util/text.h"

enum {
    MAX_CHARSET_LENGTH = 80,
    MAX_DATE_LENGTH = 200,
    /* The lengths at which relays break a long line: Sendmail the first, Postfix the last. */
    MIN_BROKEN_LINE = 989,
    MAX_BROKEN_LINE = 998
};

/* Decodes encoded words (RFC 2047), wherever in the text they stand. */

typedef struct {
    uint32_t codepage;
    bool base64;
    const char *payload;
} Word;

/* Reads "=?charset?e?", where the charset may have a "*language". */
static bool read_opening(const char *at, Word *word)
{
    char charset[MAX_CHARSET_LENGTH + 1];
    size_t length = 0;

    for (at += 2; g_ascii_isgraph(*at) && *at != '?' && length < MAX_CHARSET_LENGTH; at++)
        charset[length++] = *at == '*' ? '\0' : *at;
    charset[length] = '\0';
    if (at[0] != '?' || at[1] == '\0' || strchr("BbQq", at[1]) == NULL || at[2] != '?')
        return false;
    *word = (Word){charset_codepage(charset), g_ascii_toupper(at[1]) == 'B', at + 3};
    return true;
}

static void append_payload(GString *bytes, const Word *word, const char *end)
{
    if (word->base64) {
        g_autoptr(GBytes) data = base64_decode(word->payload, (size_t)(end - word->payload));

        g_string_append_len(bytes, g_bytes_get_data(data, NULL), (gssize)g_bytes_get_size(data));
        return;
    }
    for (const char *at = word->payload; at < end; at++) {
        const int byte = *at == '=' ? text_hex_pair(at + 1) : -1;

        g_string_append_c(bytes, byte >= 0 ? (char)byte : *at == '_' ? ' ' : *at);
        if (byte >= 0)
            at += 2;
    }
}

static void flush_bytes(GString *out, GString *bytes, uint32_t codepage)
{
    g_autofree char *text = charset_decode_lenient(codepage, bytes->str, bytes->len);

    g_string_append(out, text);
    g_string_truncate(bytes, 0);
}

char *mime_decode_words(const char *text)
{
    if (strstr(text, "=?") == NULL)
        return g_strdup(text);
    GString *out = g_string_new(NULL);
    /* Neighbouring words are decoded together, since senders split characters between them. */
    g_autoptr(GString) bytes = g_string_new(NULL);
    uint32_t codepage = CODEPAGE_UNKNOWN;
    const char *literal = text;

    for (const char *at = text; *at != '\0';) {
        Word word;

        if (at[0] != '=' || at[1] != '?' || !read_opening(at, &word)) {
            at++;
            continue;
        }
        const char *end = word.payload;

        while (*end != '\0' && (end[0] != '?' || end[1] != '='))
            end++;
        if (*end == '\0')
            break;
        const bool adjacent = literal != text && literal + strspn(literal, " \t") == at;

        if (!adjacent || word.codepage != codepage)
            flush_bytes(out, bytes, codepage);
        if (!adjacent)
            g_string_append_len(out, literal, at - literal);
        codepage = word.codepage;
        append_payload(bytes, &word, end);
        at = literal = end + 2;
    }
    flush_bytes(out, bytes, codepage);
    g_string_append(out, literal);
    return g_string_free(out, FALSE);
}

/* The token and the parameters of Content-Type and its like (RFC 2045, RFC 2231). */

/* One of "name=", "name*=", "name*N=" and "name*N*=". */
typedef struct {
    uint64_t index;
    bool extended;
    char *text;
} Section;

static const char *skip_comment(const char *at)
{
    for (size_t depth = 0; *at != '\0'; at++) {
        if (*at == '\\' && at[1] != '\0')
            at++;
        else if (*at == '(')
            depth++;
        else if (*at == ')' && --depth == 0)
            return at + 1;
    }
    return at;
}

static const char *skip_blanks(const char *at)
{
    while (g_ascii_isspace(*at) || *at == '(')
        at = *at == '(' ? skip_comment(at) : at + 1;
    return at;
}

char *mime_value_token(const char *value)
{
    GString *token = g_string_new(NULL);

    for (const char *at = skip_blanks(value); *at != '\0' && *at != ';';) {
        const char *next = skip_blanks(at + 1);

        if (*at != '"')
            g_string_append_c(token, g_ascii_tolower(*at));
        /* White space ends the token, since some senders forget the semicolon. */
        if (next != at + 1 && *at != '/' && *next != '/')
            break;
        at = next;
    }
    return g_string_free(token, FALSE);
}

/* A backslash escapes only a quote or itself: Windows paths arrive unescaped. */
static const char *read_quoted(const char *at, GString *text)
{
    for (at++; *at != '\0' && *at != '"'; at++) {
        if (*at == '\\' && (at[1] == '"' || at[1] == '\\'))
            at++;
        g_string_append_c(text, *at);
    }
    return *at == '"' ? at + 1 : at;
}

/* File names come unquoted with spaces and brackets in them; other values end at a space. */
static const char *read_unquoted(const char *at, bool is_file_name, GString *text)
{
    const char *end = at;

    while (*end != '\0' && *end != ';' && (is_file_name || !g_ascii_isspace(*end)))
        end++;
    g_string_append_len(text, at, end - at);
    g_string_truncate(text, strlen(g_strchomp(text->str)));
    return end;
}

/* Reads the next "attribute=value" from `*at`, passing over what is none. */
static bool next_parameter(const char **at, GString *attribute, GString *text)
{
    const char *next = *at;

    for (next = skip_blanks(next); *next != '\0'; next = skip_blanks(next)) {
        g_string_truncate(attribute, 0);
        g_string_truncate(text, 0);
        while (*next != '\0' && strchr("=;( \t", *next) == NULL)
            g_string_append_c(attribute, g_ascii_tolower(*next++));
        next = skip_blanks(next);
        if (*next == ';')
            next++;
        else if (*next == '=')
            break;
    }
    if (*next == '\0')
        return false;
    for (next++; g_ascii_isspace(*next);)
        next++;
    *at = *next == '"' ? read_quoted(next, text)
                       : read_unquoted(next, strstr(attribute->str, "name") != NULL, text);
    return true;
}

/* Whether `suffix`, which follows a name, makes it a section of RFC 2231. */
static bool read_section(const char *suffix, Section *section)
{
    char *rest;

    if (*suffix++ != '*')
        return false;
    *section = (Section){.extended = true};
    if (!g_ascii_isdigit(*suffix))
        return *suffix == '\0';
    section->index = g_ascii_strtoull(suffix, &rest, 10);
    section->extended = *rest == '*';
    return true;
}

static void section_clear(gpointer section)
{
    g_free(((Section *)section)->text);
}

static gint compare_sections(gconstpointer a, gconstpointer b)
{
    const uint64_t first = ((const Section *)a)->index;
    const uint64_t second = ((const Section *)b)->index;

    return (first > second) - (first < second);
}

/* Returns what follows "charset'language'". */
static const char *read_charset(const char *text, uint32_t *codepage)
{
    const char *first = strchr(text, '\'');
    const char *second = first != NULL ? strchr(first + 1, '\'') : NULL;

    if (second == NULL)
        return text;
    g_autofree char *charset = g_strndup(text, (size_t)(first - text));

    *codepage = charset_codepage(charset);
    return second + 1;
}

static char *join_sections(GArray *sections)
{
    g_autoptr(GString) bytes = g_string_new(NULL);
    uint32_t codepage = CODEPAGE_UNKNOWN;

    g_array_sort(sections, compare_sections);
    for (guint i = 0; i < sections->len; i++) {
        const Section *section = &g_array_index(sections, Section, i);
        const char *at = section->text;

        if (i > 0 && section->index == section[-1].index)
            continue;
        if (i == 0 && section->extended)
            at = read_charset(at, &codepage);
        for (; *at != '\0'; at++) {
            const int byte = section->extended && *at == '%' ? text_hex_pair(at + 1) : -1;

            g_string_append_c(bytes, byte >= 0 ? (char)byte : *at);
            if (byte >= 0)
                at += 2;
        }
    }
    return charset_decode_lenient(codepage, bytes->str, bytes->len);
}

char *mime_value_parameter(const char *value, const char *name)
{
    if (strchr(value, '=') == NULL)
        return NULL;
    g_autoptr(GArray) sections = g_array_new(FALSE, FALSE, sizeof(Section));
    g_autoptr(GString) attribute = g_string_new(NULL);
    g_autoptr(GString) text = g_string_new(NULL);
    g_autofree char *plain = NULL;
    const size_t length = strlen(name);

    g_array_set_clear_func(sections, section_clear);
    while (next_parameter(&value, attribute, text)) {
        Section section;

        if (g_ascii_strncasecmp(attribute->str, name, length) != 0)
            continue;
        if (attribute->len == length && plain == NULL) {
            plain = g_strdup(text->str);
        } else if (read_section(attribute->str + length, &section)) {
            section.text = g_strdup(text->str);
            g_array_append_val(sections, section);
        }
    }
    return sections->len > 0 ? join_sections(sections) : g_steal_pointer(&plain);
}

static const char *source_at(const MimePart *part, size_t offset)
{
    return (const char *)g_bytes_get_data(part->source, NULL) + offset;
}

bool mime_header_is(const MimePart *part, const MimeHeader *header, const char *name)
{
    const size_t size = header->name_end - header->start;

    return strlen(name) == size &&
           g_ascii_strncasecmp(source_at(part, header->start), name, size) == 0;
}

const MimeHeader *mime_header_find(const MimePart *part, const char *name)
{
    for (guint i = 0; i < part->headers->len; i++) {
        const MimeHeader *header = &g_array_index(part->headers, MimeHeader, i);

        if (mime_header_is(part, header, name))
            return header;
    }
    return NULL;
}

/* Unfolds the value that starts at `at`. */
static char *copy_value(const char *at, const char *end, size_t max_length)
{
    GString *value = g_string_new(NULL);

    for (; at < end && value->len < max_length; at++) {
        if (at[-1] == '\n' && *at != ' ' && *at != '\t')
            break;
        if (*at != '\r' && *at != '\n')
            g_string_append_c(value, *at);
    }
    return g_strstrip(g_string_free(value, FALSE));
}

const char *mime_header_at(const char *line, const char *end, const char *name)
{
    const size_t length = strlen(name);

    if ((size_t)(end - line) <= length || g_ascii_strncasecmp(line, name, length) != 0)
        return NULL;
    const char *at = line + length;

    while (at < end && (*at == ' ' || *at == '\t'))
        at++;
    return at < end && *at == ':' ? at + 1 : NULL;
}

char *mime_header_search(const char *mail, size_t size, const char *name, size_t max_length)
{
    for (size_t at = 0; at < size;) {
        const char *line = mail + at;
        const char *value = mime_header_at(line, mail + size, name);

        if (value != NULL)
            return copy_value(value, mail + size, max_length);
        const char *newline = memchr(line, '\n', size - at);

        if (newline == NULL || newline == line || (newline == line + 1 && *line == '\r'))
            break;
        at = (size_t)(newline - mail) + 1;
    }
    return NULL;
}

char *mime_header_name(const MimePart *part, const MimeHeader *header)
{
    return g_strndup(source_at(part, header->start), header->name_end - header->start);
}

char *mime_header_raw(const MimePart *part, const MimeHeader *header)
{
    const char *raw = source_at(part, header->value_start);
    const size_t size = header->end - header->value_start;
    char *value = g_malloc(size + 1);
    size_t length = 0;

    for (size_t i = 0; i < size; i++) {
        if (raw[i] != '\r' && raw[i] != '\n' && raw[i] != '\0')
            value[length++] = raw[i];
    }
    value[length] = '\0';
    return g_strstrip(value);
}

static uint32_t first_codepage(const MimePart *part)
{
    while (part->codepage == CODEPAGE_UNKNOWN && part->children->len > 0)
        part = part->children->pdata[0];
    return part->codepage;
}

/* Programs that put 8-bit text into headers use the charset of the message's body. */
static uint32_t header_codepage(const MimePart *part)
{
    uint32_t codepage = first_codepage(part);

    while (part->parent != NULL && part->parent->kind != MIME_PART_MESSAGE)
        part = part->parent;
    if (codepage == CODEPAGE_UNKNOWN)
        codepage = first_codepage(part);
    if (charset_ansi_codepage(codepage) == CODEPAGE_UNKNOWN)
        return CODEPAGE_WESTERN;
    return codepage;
}

/*
 * A program that quotes a name byte by byte puts backslashes into ISO-2022-JP, also into the escape
 * that ends it. Without them that escape is found, and what follows the name stays ASCII.
 */
static void unquote_jis(char *text)
{
    bool shifted = false;
    char *end = text;

    if (strstr(text, "\x1B\\(") == NULL)
        return;
    for (const char *at = text; *at != '\0'; at++) {
        if (shifted && at[0] == '\\' && at[1] != '\0')
            at++;
        if (end > text && end[-1] == '\x1B')
            shifted = *at == '$';
        *end++ = *at;
    }
    *end = '\0';
}

/* Takes over `value`, a mime_header_raw. */
static char *to_utf8(const MimePart *part, char *value)
{
    g_autofree char *raw = value;
    const size_t size = strlen(raw);

    if (text_is_ascii(raw, size) && strstr(raw, "\x1B$B") != NULL) {
        unquote_jis(raw);
        return charset_decode(charset_codepage("iso-2022-jp"), raw, strlen(raw));
    }
    if (g_utf8_validate_len(raw, size, NULL))
        return g_steal_pointer(&raw);
    return charset_decode(header_codepage(part), raw, size);
}

char *mime_header_unfold(const MimePart *part, const MimeHeader *header)
{
    return to_utf8(part, mime_header_raw(part, header));
}

char *mime_header_rejoin(const MimePart *part, const MimeHeader *header)
{
    GString *value = g_string_new(NULL);
    const char *line = source_at(part, header->start);
    const char *end = source_at(part, header->end);

    for (const char *at = source_at(part, header->value_start); at < end; at++) {
        if (*at == '\n') {
            const ptrdiff_t length = at - line - (at[-1] == '\r');

            line = at + 1;
            if (length < MIN_BROKEN_LINE || length > MAX_BROKEN_LINE || line == end)
                continue;
            /* The relay has added one space, and Sendmail a "!" before the break. */
            at++;
            if (value->len > 0 && value->str[value->len - 1] == '!')
                g_string_truncate(value, value->len - 1);
        } else if (*at != '\r' && *at != '\0') {
            g_string_append_c(value, *at);
        }
    }
    return to_utf8(part, g_strstrip(g_string_free(value, FALSE)));
}

char *mime_header_value(const MimePart *part, const char *name)
{
    const MimeHeader *header = mime_header_find(part, name);

    return header != NULL ? mime_header_unfold(part, header) : NULL;
}

char *mime_header_text(const MimePart *part, const char *name)
{
    g_autofree char *value = mime_header_value(part, name);

    return value != NULL ? mime_decode_words(value) : NULL;
}

char *mime_header_token(const MimePart *part, const char *name)
{
    g_autofree char *value = mime_header_value(part, name);

    return value != NULL ? mime_value_token(value) : NULL;
}

char *mime_header_parameter(const MimePart *part, const char *name, const char *parameter)
{
    g_autofree char *value = mime_header_value(part, name);
    g_autofree char *text = value != NULL ? mime_value_parameter(value, parameter) : NULL;

    /* RFC 2047 forbids encoded words here, but Outlook writes them. */
    return text != NULL ? mime_decode_words(text) : NULL;
}

char *mime_header_filename(const MimePart *part)
{
    g_autofree char *name = mime_header_parameter(part, "Content-Disposition", "filename");

    if (text_is_blank(name)) {
        g_free(name);
        name = mime_header_parameter(part, "Content-Type", "name");
    }
    return text_is_blank(name) ? NULL : g_steal_pointer(&name);
}

bool mime_header_date(const MimePart *part, const char *name, int64_t *unix_time)
{
    g_autofree char *value = mime_header_value(part, name);

    return mime_parse_date(value, unix_time);
}

bool mime_parse_date(const char *value, int64_t *unix_time)
{
    if (value == NULL || strlen(value) > MAX_DATE_LENGTH)
        return false;
    g_autoptr(GDateTime) date = g_mime_utils_header_decode_date(value);

    if (date == NULL)
        return false;
    *unix_time = g_date_time_to_unix(date);
    return true;
}
