/* See list.h. */
#include "address/list.h"

#include "address/address.h"
#include "address/csv.h"
#include "address/person.h"
#include "util/report.h"
#include "util/text.h"
#include "util/textfile.h"

#include <string.h>

static bool has_display_name(const char *piece)
{
    const char *bracket = strchr(piece, '<');

    return bracket != NULL && bracket == strrchr(piece, '<') && g_str_has_suffix(piece, ">") &&
           (piece[0] == '"' || strcspn(piece, "@") > (size_t)(bracket - piece));
}

/* People write names with capitals or spaces, and logins without. */
static bool looks_like_name(const char *text)
{
    g_autofree char *lower = g_utf8_strdown(text, -1);
    const char *dot = strchr(text, '.');
    const bool could_be_domain = dot != NULL && dot[1] != '\0' && strchr(text, ' ') == NULL;

    return strpbrk(text, "@/:\\") == NULL && !could_be_domain &&
           (strchr(text, ' ') != NULL || !g_str_equal(lower, text));
}

/* Spaces separate items too, except in a name and in "Name <address>". */
static void add_words(GStrvBuilder *items, const char *piece)
{
    g_auto(GStrv) words = textfile_split(piece, " \t");
    const bool all_bare = strpbrk(piece, "@./:\\") == NULL;

    if (has_display_name(piece) || (all_bare && g_strv_length(words) > 1)) {
        g_strv_builder_add(items, piece);
        return;
    }
    for (char **word = words; *word != NULL; word++) {
        textfile_unquote(*word);
        if (**word != '\0' && **word != '(')
            g_strv_builder_add(items, *word);
    }
}

/* Outlook does not quote the comma in "Lee, Ann <ann@example.com>". */
static bool starts_display_name(char **piece)
{
    while (*piece != NULL && looks_like_name(*piece))
        piece++;
    return *piece != NULL && has_display_name(*piece) && **piece != '<';
}

GStrv list_split(const char *line)
{
    g_autoptr(GStrvBuilder) items = g_strv_builder_new();
    g_autofree char *inner = g_strdup(line);

    /* Quotes around all of it enclose a list, unless they keep one path with spaces together. */
    bool one_path = textfile_unquote(inner) && strchr(inner, '/') != NULL && !strchr(inner, ',');
    g_auto(GStrv) entries = textfile_split(one_path ? line : inner, ";");

    for (char **entry = entries; *entry != NULL; entry++) {
        g_auto(GStrv) pieces = textfile_split(*entry, ",");

        for (char **piece = pieces; *piece != NULL; piece++)
            if (!looks_like_name(*piece) || !starts_display_name(piece))
                add_words(items, *piece);
    }
    return g_strv_builder_end(items);
}

bool list_add_item(GHashTable *keys, ListKind kind, const char *item)
{
    return person_add(keys, item, kind == LIST_OF_PEOPLE);
}

/* Adds each address in a field of an export, such as "SMTP:a@example.com;smtp:b@example.com". */
static bool add_field_addresses(GHashTable *keys, const char *field)
{
    g_auto(GStrv) words = g_strsplit_set(field, " \t\n,;<>{}()\"", -1);
    bool any = false;

    for (char **word = words; *word != NULL; word++)
        any |= strchr(*word, '@') != NULL && person_add_address(keys, *word);
    return any;
}

/* A row stands for its addresses, or failing those for its login. */
static bool add_row(GHashTable *keys, const CsvRow *row)
{
    bool any = false;

    for (guint i = 0; i < row->fields->len; i++)
        any |= add_field_addresses(keys, row->fields->pdata[i]);
    return any || (row->login != NULL && person_add_login(keys, row->login));
}

/* A line with a name beside an address is a row of an export that has no header. */
static bool is_row(GStrv items)
{
    bool has_name = false;
    bool has_address = false;

    for (char **item = items; *item != NULL; item++) {
        has_name |= looks_like_name(*item);
        has_address |= strchr(*item + 1, '@') != NULL;
    }
    return has_name && has_address;
}

typedef struct {
    ListKind kind;
    const char *path;
    GHashTable *keys;
    GPtrArray *errors;
    GPtrArray *warnings;
} Parser;

static void parse_line(const Parser *parser, guint number, char *line)
{
    g_strchug(line);
    if (line[0] == ';' && strchr(line, '@') != NULL)
        report_warning(parser->warnings,
                       "%s:%u: the address after \";\" is not listed, since that starts a comment",
                       parser->path, number);
    textfile_cut_comment(line, line[0] == ';' ? ";" : "#");

    g_auto(GStrv) items = list_split(line);

    if (parser->kind == LIST_OF_PEOPLE && is_row(items) && add_field_addresses(parser->keys, line))
        return;
    for (char **item = items; *item != NULL; item++)
        if (!list_add_item(parser->keys, parser->kind, *item))
            report_warning(parser->errors, "%s:%u: expected %sa domain, not \"%s\"", parser->path,
                           number, parser->kind == LIST_OF_PEOPLE ? "an address, a login or " : "",
                           *item);
}

GHashTable *list_parse(ListKind kind, const char *path, GStrv lines, GPtrArray *errors,
                       GPtrArray *warnings)
{
    const Parser parser = {kind, path, address_keys_new(), errors, warnings};
    g_autoptr(GArray) rows = kind == LIST_OF_PEOPLE ? csv_parse(lines) : NULL;

    for (guint i = 0; rows != NULL && i < rows->len; i++) {
        const CsvRow *row = &g_array_index(rows, CsvRow, i);

        if (!add_row(parser.keys, row))
            report_warning(warnings, "%s:%u: this row has no address or login", path, row->line);
    }
    for (guint i = 0; rows == NULL && lines[i] != NULL; i++)
        parse_line(&parser, i + 1, lines[i]);
    if (g_hash_table_size(parser.keys) == 0)
        report_warning(warnings, "%s lists nobody", path);
    return parser.keys;
}
