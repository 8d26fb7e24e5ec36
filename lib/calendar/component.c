/* See component.h. */
#include "calendar/component.h"

#include <string.h>

#include "charset/charset.h"
#include "util/report.h"
#include "util/text.h"

enum {
    MAX_SIZE = 4 * 1024 * 1024,
    MAX_LINES = 50000,
    MAX_DEPTH = 8
};

typedef struct {
    Component *open[MAX_DEPTH + 1]; /* the first stands for the file */
    size_t depth;
} Parser;

static GString *unfold(const char *text, size_t size)
{
    GString *out = g_string_sized_new(size);

    for (size_t i = 0; i < size; i++) {
        if (text[i] == '\r')
            continue;
        if (text[i] == '\n' && i + 1 < size && (text[i + 1] == ' ' || text[i + 1] == '\t'))
            i++;
        else
            g_string_append_c(out, text[i]);
    }
    return out;
}

/* A fold may split a character, so lines are joined before they are decoded, except in UTF-16. */
static char *unfolded_text(GBytes *data, uint32_t codepage)
{
    size_t size;
    const char *bytes = g_bytes_get_data(data, &size);

    if (size > 0 && memchr(bytes, '\0', size) != NULL) {
        g_autofree char *text = charset_decode_lenient(codepage, bytes, size);

        return g_string_free(unfold(text, strlen(text)), FALSE);
    }
    g_autoptr(GString) joined = unfold(bytes, size);

    return charset_decode_lenient(codepage, joined->str, joined->len);
}

/* The offset of the first `wanted` that is not within quotes, or else of the end. */
static size_t unquoted_span(const char *text, char wanted)
{
    size_t offset = 0;

    for (bool quoted = false; text[offset] != '\0' && (quoted || text[offset] != wanted); offset++)
        quoted ^= text[offset] == '"';
    return offset;
}

/* Cuts `text` in place. False if it is no content line. */
static bool split_line(char *text, ContentLine *line)
{
    char *colon = text + unquoted_span(text, ':');

    if (*colon == '\0')
        return false;
    /* Writers forget to quote a TZID such as "(GMT+01:00) Paris", and a time has no colon. */
    if (g_strstr_len(text, colon - text, ";TZID=") != NULL)
        colon = strrchr(colon, ':');
    *colon = '\0';
    char *semicolon = strchrnul(text, ';');

    *line = (ContentLine){text, semicolon + (*semicolon == ';'), colon + 1};
    *semicolon = '\0';
    return true;
}

static void line_clear(gpointer line)
{
    g_free(((ContentLine *)line)->name);
}

static Component *component_new(const char *name)
{
    Component *component = g_new(Component, 1);

    component->name = g_strdup(name);
    component->lines = g_array_new(FALSE, FALSE, sizeof(ContentLine));
    component->children = g_ptr_array_new_with_free_func((GDestroyNotify)component_free);
    g_array_set_clear_func(component->lines, line_clear);
    return component;
}

/* False if the line breaks the nesting. Clients pass over what is no content line, and so do we. */
static bool take_line(Parser *parser, const char *start, size_t length)
{
    Component *current = parser->open[parser->depth];
    g_autofree char *text = g_strchomp(g_strndup(start, length));
    ContentLine line;

    if (!split_line(text, &line))
        return true;
    if (text_equal(line.name, "END"))
        return parser->depth-- > 0 && text_equal(line.value, current->name);
    if (!text_equal(line.name, "BEGIN")) {
        line.name = g_steal_pointer(&text);
        g_array_append_val(current->lines, line);
        return true;
    }
    if (parser->depth == MAX_DEPTH)
        return false;
    parser->open[++parser->depth] = component_new(line.value);
    g_ptr_array_add(current->children, parser->open[parser->depth]);
    return true;
}

static bool take_lines(Component *file, const char *text, GError **error)
{
    Parser parser = {.open = {file}};
    bool nested = true;

    for (size_t count = 0; *text != '\0' && nested; count++) {
        const size_t length = strcspn(text, "\n");

        if (count == MAX_LINES)
            return report_error(error, MAILSCRIBE_ERROR_UNSUPPORTED, "it has more than %d lines",
                                MAX_LINES);
        nested = take_line(&parser, text, length);
        text += length + (text[length] == '\n');
    }
    if (!nested || parser.depth != 0 || file->children->len != 1 ||
        component_next_child(file, "VCALENDAR", &(guint){0}) == NULL)
        return report_error(error, MAILSCRIBE_ERROR_DAMAGED, "it is not one whole VCALENDAR");
    return true;
}

Component *component_parse(GBytes *data, uint32_t codepage, GError **error)
{
    if (g_bytes_get_size(data) > MAX_SIZE) {
        report_error(error, MAILSCRIBE_ERROR_UNSUPPORTED, "it has more than %d bytes", MAX_SIZE);
        return NULL;
    }
    g_autofree char *text = unfolded_text(data, codepage);
    g_autoptr(Component) file = component_new("");

    return take_lines(file, text, error) ? g_ptr_array_steal_index(file->children, 0) : NULL;
}

void component_free(Component *component)
{
    if (component == NULL)
        return;
    g_free(component->name);
    g_array_unref(component->lines);
    g_ptr_array_unref(component->children);
    g_free(component);
}

const Component *component_next_child(const Component *component, const char *name, guint *position)
{
    while (*position < component->children->len) {
        const Component *child = component->children->pdata[(*position)++];

        if (text_equal(child->name, name))
            return child;
    }
    return NULL;
}

const ContentLine *component_next_line(const Component *component, const char *name,
                                       guint *position)
{
    while (*position < component->lines->len) {
        const ContentLine *line = &g_array_index(component->lines, ContentLine, (*position)++);

        if (text_equal(line->name, name))
            return line;
    }
    return NULL;
}

const ContentLine *component_line(const Component *component, const char *name)
{
    return component_next_line(component, name, &(guint){0});
}

const char *component_value(const Component *component, const char *name)
{
    const ContentLine *line = component_line(component, name);

    return line != NULL ? line->value : NULL;
}

/* Reads TEXT up to the end or an unescaped `separator`, and moves past it. The caller frees it. */
static char *take_text(const char **text, char separator)
{
    GString *out = g_string_new(NULL);
    const char *at = *text;

    for (; *at != '\0' && *at != separator; at++) {
        const bool escaped = *at == '\\' && at[1] != '\0' && strchr("\\;,:\"nN", at[1]) != NULL;

        at += escaped;
        g_string_append_c(out, escaped && g_ascii_tolower(*at) == 'n' ? '\n' : *at);
    }
    *text = at + (*at != '\0');
    return g_string_free(out, FALSE);
}

char *component_text(const Component *component, const char *name)
{
    const char *value = component_value(component, name);
    g_autofree char *text = value != NULL ? take_text(&value, '\0') : NULL;

    return text_is_blank(text) ? NULL : g_steal_pointer(&text);
}

char **line_text_list(const ContentLine *line)
{
    GPtrArray *items = g_ptr_array_new();

    for (const char *at = line->value; *at != '\0';)
        g_ptr_array_add(items, take_text(&at, ','));
    g_ptr_array_add(items, NULL);
    return (char **)g_ptr_array_free(items, FALSE);
}

char *line_parameter(const ContentLine *line, const char *name)
{
    const size_t skip = strlen(name) + strlen("=");

    for (const char *at = line->parameters; *at != '\0';) {
        const size_t length = unquoted_span(at, ';');

        if (text_has_prefix(at, name) && at[skip - 1] == '=') {
            const size_t quote = length - skip >= 2 && at[skip] == '"' && at[length - 1] == '"';

            return g_strndup(at + skip + quote, length - skip - 2 * quote);
        }
        at += length + (at[length] == ';');
    }
    return NULL;
}

bool line_parameter_is(const ContentLine *line, const char *name, const char *value)
{
    g_autofree char *found = line_parameter(line, name);

    return text_equal(found, value);
}
