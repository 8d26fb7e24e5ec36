/* See config-edit.h. */
#include "setup/config-edit.h"

#include "config/syntax.h"
#include "util/text.h"
#include "util/textfile.h"

#include <string.h>

/* Line numbers, from 1; 0 where there is no such line. */
typedef struct {
    guint heading;
    guint after_heading; /* the next statement */
    guint setting;
} Place;

static GStrv split_lines(const char *text)
{
    g_autofree char *plain = text_with_newlines(text, "\n");

    return g_strsplit(plain, "\n", -1);
}

static Place find(const char *text, const char *section, const char *key)
{
    g_auto(GStrv) lines = split_lines(text);
    g_autoptr(GPtrArray) statements = syntax_parse(lines);
    Place place = {0};
    bool inside = false;

    for (guint i = 0; i < statements->len; i++) {
        const Statement *statement = statements->pdata[i];
        g_autofree char *name = g_strdup(statement->name != NULL ? statement->name : "");

        g_strdelimit(g_strstrip(name), "- ", '_');
        if (place.heading != 0 && place.after_heading == 0)
            place.after_heading = statement->line;
        if (statement->kind == STATEMENT_SECTION)
            inside = text_equal(name, section);
        if (inside && place.heading == 0)
            place.heading = statement->line;
        if (inside && statement->kind == STATEMENT_SETTING && text_equal(name, key))
            place.setting = statement->line;
    }
    return place;
}

char *config_edit_get(const char *text, const char *section, const char *key)
{
    g_auto(GStrv) lines = split_lines(text);
    g_autoptr(GPtrArray) statements = syntax_parse(lines);
    const guint line = find(text, section, key).setting;

    for (guint i = 0; i < statements->len; i++) {
        const Statement *statement = statements->pdata[i];

        if (statement->line == line && statement->kind == STATEMENT_SETTING) {
            char *value = g_strdup(statement->value);

            textfile_unquote(value);
            return value;
        }
    }
    return NULL;
}

static const char *line_end(const char *text)
{
    return strstr(text, "\r\n") != NULL ? "\r\n" : "\n";
}

char *config_edit_remove(const char *text, const char *section, const char *key)
{
    const char *newline = line_end(text);
    const guint line = find(text, section, key).setting;
    g_auto(GStrv) lines = split_lines(text);
    g_autofree char *heading = g_strconcat(newline, "[", section, "]", newline, NULL);
    GString *rest = g_string_new(NULL);

    for (guint i = 0; lines[i] != NULL; i++)
        if (i + 1 != line)
            g_string_append_printf(rest, "%s%s", lines[i], lines[i + 1] != NULL ? newline : "");
    if (g_str_has_suffix(rest->str, heading))
        g_string_truncate(rest, rest->len - strlen(heading));
    return g_string_free(rest, FALSE);
}

char *config_edit_set(const char *text, const char *section, const char *key, const char *value)
{
    const char *newline = line_end(text);
    const char *quote = strpbrk(value, "#;") != NULL ? "\"" : "";
    g_autofree char *setting = g_strconcat(key, " = ", quote, value, quote, NULL);
    g_auto(GStrv) lines = split_lines(text);
    Place place = find(text, section, key);

    if (place.heading == 0)
        return g_strconcat(text, newline, "[", section, "]", newline, setting, newline, NULL);

    /* The new line is indented like its neighbour, which would otherwise count as its rest. */
    guint neighbour = place.setting != 0 ? place.setting : place.after_heading;
    const char *model = neighbour != 0 ? lines[neighbour - 1] : "";
    g_autofree char *indent = g_strndup(model, strspn(model, " \t"));
    char **line = &lines[(place.setting != 0 ? place.setting : place.heading) - 1];
    g_autofree char *old = *line;

    *line = place.setting != 0 ? g_strconcat(indent, setting, NULL)
                               : g_strconcat(old, newline, indent, setting, NULL);
    return g_strjoinv(newline, lines);
}
