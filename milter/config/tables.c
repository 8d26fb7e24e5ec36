/* See tables.h. */
#include "config/tables.h"

#include "address/address.h"
#include "util/report.h"
#include "util/text.h"
#include "util/textfile.h"

#include <string.h>

#define INCLUDE_PREFIX ":include:"

typedef struct {
    const char *name_ends; /* the characters that end the name of an entry */
    const char *shape;
} Syntax;

const char *tables_included_path(const char *target)
{
    if (!text_has_prefix(target, INCLUDE_PREFIX))
        return NULL;
    target += strlen(INCLUDE_PREFIX);
    return target + strspn(target, " \t");
}

const char *tables_source_path(const char *table)
{
    static const char *const types[] = {
        "hash:", "btree:", "lmdb:", "cdb:", "dbm:", "sdbm:", "texthash:"};

    if (text_has_prefix(table, "proxy:"))
        table += strlen("proxy:");
    for (size_t i = 0; i < G_N_ELEMENTS(types); i++)
        if (text_has_prefix(table, types[i]))
            return table + strlen(types[i]);
    return table[strcspn(table, ":/")] != ':' ? table : NULL;
}

static GHashTable *new_table(void)
{
    return g_hash_table_new_full(g_str_hash, g_str_equal, g_free, (GDestroyNotify)g_strfreev);
}

static bool is_special(const char *target)
{
    return target[0] == '|' || target[0] == '/' || tables_included_path(target) != NULL;
}

/* Commas separate targets, and so do spaces between plain addresses. */
static void add_targets(GStrvBuilder *targets, const char *text)
{
    g_auto(GStrv) pieces = textfile_split(text, ",");

    for (char **piece = pieces; *piece != NULL; piece++) {
        if ((*piece)[0] == '"' && is_special(*piece + 1))
            textfile_unquote(*piece);
        if (is_special(*piece) || strchr(*piece, '<') != NULL) {
            g_strv_builder_add(targets, *piece);
            continue;
        }
        g_auto(GStrv) words = textfile_split(*piece, " \t;");

        for (char **word = words; *word != NULL; word++)
            if (**word != '(')
                g_strv_builder_add(targets, *word);
    }
}

GStrv tables_split_targets(const char *text)
{
    g_autoptr(GStrvBuilder) targets = g_strv_builder_new();

    add_targets(targets, text);
    return g_strv_builder_end(targets);
}

/* False if `entry` is not a name and its targets. */
static bool add_entry(GHashTable *table, const Syntax *syntax, const char *entry)
{
    const char *quote = entry[0] == '"' ? strchr(entry + 1, '"') : NULL;
    const char *end = strpbrk(quote != NULL ? quote : entry, syntax->name_ends);

    if (end == NULL || end == entry)
        return false;

    g_auto(GStrv) targets = tables_split_targets(end + 1);
    g_autofree char *name = g_strndup(entry, (size_t)(end - entry));
    g_autofree char *address = address_clean(name);
    g_autofree char *key = address_key(address);

    if (targets[0] == NULL)
        return false;
    if (!g_hash_table_contains(table, key))
        g_hash_table_insert(table, g_steal_pointer(&key), g_steal_pointer(&targets));
    return true;
}

/* Cuts off the comment too. */
static bool is_empty_line(char *line)
{
    textfile_cut_comment(line, "#");
    return *g_strchomp(line) == '\0';
}

static GHashTable *parse_entries(const Syntax *syntax, const char *path, GStrv lines,
                                 GPtrArray *problems)
{
    GHashTable *table = new_table();
    g_autoptr(GString) entry = g_string_new(NULL);

    for (guint next = 0; lines[next] != NULL;) {
        guint number = next + 1;

        if (is_empty_line(lines[next++]))
            continue;
        g_string_assign(entry, lines[number - 1]);
        for (; lines[next] != NULL; next++) {
            if (!is_empty_line(lines[next]) && !g_ascii_isspace(lines[next][0]))
                break;
            g_string_append(entry, lines[next]);
        }
        if (g_ascii_isspace(entry->str[0]))
            report_warning(problems, "%s:%u: skipped: an entry must not start with a space", path,
                           number);
        else if (!add_entry(table, syntax, entry->str))
            report_warning(problems, "%s:%u: skipped: expected \"%s\"", path, number,
                           syntax->shape);
    }
    return table;
}

GHashTable *tables_parse_aliases(const char *path, GStrv lines, GPtrArray *problems)
{
    static const Syntax syntax = {":", "name: address, address, ..."};

    return parse_entries(&syntax, path, lines, problems);
}

GHashTable *tables_parse_virtual(const char *path, GStrv lines, GPtrArray *problems)
{
    static const Syntax syntax = {" \t", "pattern address, address, ..."};

    return parse_entries(&syntax, path, lines, problems);
}

GHashTable *tables_parse_include(const char *path G_GNUC_UNUSED, GStrv lines,
                                 GPtrArray *problems G_GNUC_UNUSED)
{
    GHashTable *table = new_table();
    g_autoptr(GStrvBuilder) members = g_strv_builder_new();

    for (char **line = lines; *line != NULL; line++)
        if (!is_empty_line(*line))
            add_targets(members, *line);
    g_hash_table_insert(table, g_strdup(TABLES_MEMBERS), g_strv_builder_end(members));
    return table;
}
