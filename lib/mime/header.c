/* See header.h. */
#include "mime/header.h"

#include <string.h>

#include "charset/charset.h"
#include "mime/gmime.h"
#include "mime/syntax.h"
#include "util/text.h"

enum {
    MAX_DATE_LENGTH = 200,
    /* Relays break a longer line wherever it is this long: Sendmail at the first, Postfix at the
     * last. */
    MIN_BROKEN_LINE = 989,
    MAX_BROKEN_LINE = 998
};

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

char *mime_header_name(const MimePart *part, const MimeHeader *header)
{
    return g_strndup(source_at(part, header->start), header->name_end - header->start);
}

char *syntax_raw_value(const MimePart *part, const MimeHeader *header)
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

/* Takes over `value`, a syntax_raw_value. */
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
    return to_utf8(part, syntax_raw_value(part, header));
}

char *syntax_rejoined_value(const MimePart *part, const MimeHeader *header)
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

    return value != NULL ? syntax_decode_words(value) : NULL;
}

char *mime_header_token(const MimePart *part, const char *name)
{
    g_autofree char *value = mime_header_value(part, name);

    return value != NULL ? syntax_token(value) : NULL;
}

char *mime_header_parameter(const MimePart *part, const char *name, const char *parameter)
{
    g_autofree char *value = mime_header_value(part, name);
    g_autofree char *text = value != NULL ? syntax_parameter(value, parameter) : NULL;

    /* RFC 2047 forbids encoded words here, but Outlook writes them. */
    return text != NULL ? syntax_decode_words(text) : NULL;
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
