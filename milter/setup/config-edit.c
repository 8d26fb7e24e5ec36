/* See config-edit.h. */
#include "setup/config-edit.h"

#include "config/syntax.h"
#include "util/text.h"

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

bool config_edit_has(const char *text, const char *section, const char *key)
{
    return find(text, section, key).setting != 0;
}

char *config_edit_set(const char *text, const char *section, const char *key, const char *value)
{
    const char *newline = strstr(text, "\r\n") != NULL ? "\r\n" : "\n";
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
