/* See table-source.h. */
#include "setup/table-source.h"

#include "postfix/postconf.h"
#include "util/text.h"
#include "util/textfile.h"

#include <string.h>

#define SPACES " \t"

/* The entries of a file, in which an indented line continues the one before. */
static GStrv read_entries(const char *path)
{
    g_auto(GStrv) lines = textfile_read_lines(path, NULL);
    g_autoptr(GString) text = g_string_new(NULL);

    if (lines == NULL)
        return NULL;
    for (char **line = lines; *line != NULL; line++)
        if ((*line)[strspn(*line, SPACES)] != '#' && (*line)[0] != '\0')
            g_string_append_printf(text, "%s%s", g_ascii_isspace(**line) ? "" : "\n", *line);
    return g_strsplit(text->str, "\n", -1);
}

/* `text` trimmed, and without the braces around it. The caller frees the result. */
static char *unwrap(const char *text)
{
    bool wrapped = text[0] == '{' && g_str_has_suffix(text, "}");

    return g_strstrip(wrapped ? g_strndup(text + 1, strlen(text) - 2) : g_strdup(text));
}

/* What follows the key or pattern of an entry, borrowed from it. */
static const char *skip_key(const char *type, const char *entry)
{
    const char *p = entry + (entry[0] == '!');

    if (g_str_equal(type, "inline"))
        return p + strcspn(p, "=") + (strchr(p, '=') != NULL);
    if ((g_str_equal(type, "regexp") || g_str_equal(type, "pcre")) && *p != '\0')
        for (char delimiter = *p++; *p != '\0' && *p != delimiter;)
            p += p[0] == '\\' && p[1] != '\0' ? 2 : 1;
    return p + strcspn(p, SPACES);
}

GStrv table_source_results(const char *table)
{
    static const char *const text_types[] = {"hash", "btree",  "lmdb", "cdb",    "dbm",      "cidr",
                                             "pcre", "regexp", "sdbm", "inline", "texthash", NULL};
    g_autofree char *type = g_strndup(table, strcspn(table, ":"));
    const char *source = table + strlen(type) + (strchr(table, ':') != NULL);
    g_autofree char *inner = unwrap(source);
    g_autoptr(GStrvBuilder) results = g_strv_builder_new();

    if (g_str_equal(type, "static")) {
        g_strv_builder_add(results, inner);
        return g_strv_builder_end(results);
    }
    if (!g_strv_contains(text_types, type))
        return NULL;

    g_auto(GStrv) entries = source[0] == '{' ? postconf_split(inner) : read_entries(source);

    for (guint i = 0; entries != NULL && entries[i] != NULL; i++) {
        g_autofree char *entry = unwrap(entries[i]);
        g_autofree char *result = g_strstrip(g_strdup(skip_key(type, entry)));

        if (result[0] != '\0' && !g_str_has_prefix(entry, "if ") && !g_str_equal(entry, "endif"))
            g_strv_builder_add(results, result);
    }
    return entries != NULL ? g_strv_builder_end(results) : NULL;
}

bool table_source_has_action(GStrv results, const char *action)
{
    for (; results != NULL && *results != NULL; results++)
        if (text_has_prefix(*results, action) && !g_ascii_isgraph((*results)[strlen(action)]))
            return true;
    return false;
}
