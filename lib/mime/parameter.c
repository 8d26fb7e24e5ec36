/* The token and the parameters of Content-Type and its like (RFC 2045, RFC 2231). */
#include <string.h>

#include "charset/charset.h"
#include "mime/syntax.h"
#include "util/text.h"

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

char *syntax_token(const char *value)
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

    while (*(next = skip_blanks(next)) != '\0') {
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

char *syntax_parameter(const char *value, const char *name)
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
