/* See address-set.h. */
#include "address/address-set.h"

#include <string.h>

#include "address/address.h"
#include "util/report.h"
#include "util/text.h"
#include "util/textfile.h"

/*
 * Lists of people and domains, as they are typed and as Outlook, Excel and Active Directory export
 * them.
 */

#define CSV_SEPARATORS ",;\t"

enum {
    MAX_TITLE_LINES = 5,
    FIRST_CURLY_QUOTE = 0x201c,
    LAST_CURLY_QUOTE = 0x201e
};

/* A row of a table with a header row, as Excel and PowerShell's Export-Csv write it. */
typedef struct {
    guint line;
    GPtrArray *fields; /* without those that name somebody else, such as Manager */
    char *login;       /* from a column such as SamAccountName, or NULL */
} CsvRow;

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

/* Outlook does not quote the comma in "Lee, Ann <ann@example.com>", so "Lee" is no item. */
static void add_pieces(GStrvBuilder *items, char **piece)
{
    while (*piece != NULL) {
        char **last = piece;

        while (last[1] != NULL && looks_like_name(*last))
            last++;
        if (has_display_name(*last) && **last != '<')
            piece = last;
        for (; piece <= last; piece++)
            add_words(items, *piece);
    }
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

        add_pieces(items, pieces);
    }
    return g_strv_builder_end(items);
}

bool list_add_item(GHashTable *keys, ListKind kind, const char *item)
{
    return person_add(keys, item, kind == LIST_OF_PEOPLE);
}

typedef enum {
    COLUMN_UNKNOWN,
    COLUMN_ADDRESS,
    COLUMN_LOGIN,
    COLUMN_OTHER_PERSON,
} Column;

static Column column_named(const char *title)
{
    static const char *const addresses[] = {"mail",
                                            "email",
                                            "emailaddress",
                                            "emailaddresses",
                                            "mailaddress",
                                            "proxyaddresses",
                                            "address",
                                            "primarysmtpaddress",
                                            "windowsemailaddress",
                                            "userprincipalname",
                                            "emailadresse",
                                            NULL};
    static const char *const logins[] = {"samaccountname", "login", "username", "uid", NULL};
    static const char *const others[] = {"manager", "managedby", "owner",     "assistant",
                                         "forward", "createdby", "modifiedby"};
    g_autoptr(GString) name = g_string_new(NULL);

    for (const char *p = title; *p != '\0'; p++)
        if (strchr(" -_", *p) == NULL)
            g_string_append_c(name, g_ascii_tolower(*p));
    for (size_t i = 0; i < G_N_ELEMENTS(others); i++)
        if (strstr(name->str, others[i]) != NULL)
            return COLUMN_OTHER_PERSON;
    if (g_strv_contains(logins, name->str))
        return COLUMN_LOGIN;
    return g_strv_contains(addresses, name->str) ? COLUMN_ADDRESS : COLUMN_UNKNOWN;
}

/* PowerShell may put "#TYPE ..." above the header, and Excel "sep=;". */
static bool is_skipped(const char *line)
{
    return text_is_blank(line) || line[strspn(line, " \t")] == '#' || text_has_prefix(line, "sep=");
}

/* Reads the row at `*next`, which a quoted field can continue in further lines. */
static GPtrArray *read_fields(GStrv lines, guint *next, char separator)
{
    GPtrArray *fields = g_ptr_array_new_with_free_func(g_free);
    g_autoptr(GString) field = g_string_new(NULL);
    bool quoted = false;

    do {
        for (const char *p = lines[(*next)++]; *p != '\0'; p++) {
            if (*p == '"' && quoted && p[1] == '"') {
                g_string_append_c(field, *p++);
            } else if (*p == '"' && (quoted || text_is_blank(field->str))) {
                quoted = !quoted;
            } else if (*p == separator && !quoted) {
                g_ptr_array_add(fields, textfile_trim(g_strdup(field->str)));
                g_string_truncate(field, 0);
            } else {
                g_string_append_c(field, *p);
            }
        }
        g_string_append_c(field, '\n');
    } while (quoted && lines[*next] != NULL);
    g_ptr_array_add(fields, textfile_trim(g_strdup(field->str)));
    return fields;
}

static bool names_a_column(const GPtrArray *titles)
{
    for (guint i = 0; i < titles->len; i++) {
        const Column column = column_named(titles->pdata[i]);

        if (column == COLUMN_ADDRESS || column == COLUMN_LOGIN)
            return true;
    }
    return false;
}

/* Titles in a language that we do not know show by their capitals, above a row with an address. */
static bool is_header(const GPtrArray *titles, const char *next_line)
{
    bool capitalised = titles->len > 1 && next_line != NULL && strchr(next_line, '@') != NULL;

    for (guint i = 0; i < titles->len; i++)
        capitalised &= !g_unichar_islower(g_utf8_get_char(titles->pdata[i])) &&
                       strchr(titles->pdata[i], '.') == NULL;
    return capitalised || names_a_column(titles);
}

static void row_clear(gpointer data)
{
    CsvRow *row = data;

    g_ptr_array_unref(row->fields);
    g_free(row->login);
}

/* The Column of each title. The caller owns the result. */
static GArray *columns_of(const GPtrArray *titles)
{
    GArray *columns = g_array_new(FALSE, FALSE, sizeof(Column));

    for (guint i = 0; i < titles->len; i++) {
        const Column column = column_named(titles->pdata[i]);

        g_array_append_val(columns, column);
    }
    return columns;
}

static void append_row(GArray *rows, guint line, const GArray *columns, const GPtrArray *fields)
{
    CsvRow row = {line, g_ptr_array_new_with_free_func(g_free), NULL};

    for (guint i = 0; i < fields->len; i++) {
        const char *field = fields->pdata[i];
        const Column column = i < columns->len ? g_array_index(columns, Column, i) : COLUMN_UNKNOWN;

        if (field[0] != '\0' && column != COLUMN_OTHER_PERSON)
            g_ptr_array_add(row.fields, g_strdup(field));
        if (field[0] != '\0' && column == COLUMN_LOGIN && row.login == NULL)
            row.login = g_strdup(field);
    }
    if (row.fields->len > 0)
        g_array_append_val(rows, row);
    else
        row_clear(&row);
}

static char separator_of(const char *line)
{
    const char *first = strpbrk(line, CSV_SEPARATORS);

    return *(first != NULL ? first : CSV_SEPARATORS);
}

static GPtrArray *read_header(GStrv lines, guint *next, guint fewest_titles)
{
    g_autoptr(GPtrArray) titles = read_fields(lines, next, separator_of(lines[*next]));

    return titles->len >= fewest_titles && is_header(titles, lines[*next])
               ? g_steal_pointer(&titles)
               : NULL;
}

/* The line of the header, or -1. A report's title, or a row of group names, may stand above it. */
static int find_header(GStrv lines)
{
    int found = -1;

    for (guint i = 0, seen = 0; lines[i] != NULL && seen <= MAX_TITLE_LINES; i++) {
        guint next = i;

        if (is_skipped(lines[i]) || lines[i][0] == ';')
            continue;
        if (strchr(lines[i], '@') != NULL)
            break;
        g_autoptr(GPtrArray) titles = read_header(lines, &next, seen++ == 0 ? 1 : 2);

        if (titles != NULL && (found < 0 || names_a_column(titles)))
            found = (int)i;
    }
    return found;
}

/* The CsvRows that are not empty, or NULL if there is no header. The caller owns the result. */
static GArray *csv_parse(GStrv lines)
{
    const int header = find_header(lines);

    if (header < 0)
        return NULL;

    guint next = (guint)header;
    const char separator = separator_of(lines[next]);
    g_autoptr(GPtrArray) titles = read_fields(lines, &next, separator);
    g_autoptr(GArray) columns = columns_of(titles);
    GArray *rows = g_array_new(FALSE, FALSE, sizeof(CsvRow));

    g_array_set_clear_func(rows, row_clear);
    while (lines[next] != NULL) {
        const guint line = next + 1;

        if (is_skipped(lines[next])) {
            next++;
            continue;
        }
        g_autoptr(GPtrArray) fields = read_fields(lines, &next, separator);

        append_row(rows, line, columns, fields);
    }
    return rows;
}

/* Adds each address in a field of an export, such as "SMTP:a@example.com;smtp:b@example.com". */
static bool add_field_addresses(GHashTable *keys, const char *field)
{
    g_autoptr(GString) plain = g_string_new(NULL);

    /* Quotes and brackets group nothing here: like any blank, they only end an address. */
    for (const char *at = field; *at != '\0'; at = g_utf8_find_next_char(at, NULL)) {
        const gunichar c = g_utf8_get_char(at);
        const bool is_quote = c == '"' || (c >= FIRST_CURLY_QUOTE && c <= LAST_CURLY_QUOTE);

        g_string_append_unichar(plain, is_quote ? ' ' : c);
    }
    g_auto(GStrv) words = textfile_split(g_strdelimit(plain->str, "\n,;<>{}()", ' '), " ");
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
    textfile_trim(line);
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

/* The people or domains that one setting names. */

static void group_free(gpointer data)
{
    AddressGroup *group = data;

    g_free(group->text);
    g_free(group->table);
    g_free(group->key);
    g_clear_pointer(&group->members, g_hash_table_unref);
    g_clear_pointer(&group->sources, g_array_unref);
    g_mutex_clear(&group->lock);
    g_free(group);
}

AddressSet *address_set_new(ListKind kind)
{
    AddressSet *set = g_new(AddressSet, 1);

    *set = (AddressSet){.kind = kind,
                        .listed = address_keys_new(),
                        .files = g_ptr_array_new_with_free_func((GDestroyNotify)watched_free),
                        .groups = g_ptr_array_new_with_free_func(group_free)};
    return set;
}

void address_set_free(AddressSet *set)
{
    g_hash_table_unref(set->listed);
    g_ptr_array_unref(set->files);
    g_ptr_array_unref(set->groups);
    g_free(set->first_domain);
    g_free(set);
}

static gboolean is_domain_key(gpointer key, G_GNUC_UNUSED gpointer value,
                              G_GNUC_UNUSED gpointer context)
{
    return *(const char *)key == '@';
}

bool address_set_add(AddressSet *set, const char *item)
{
    if (!list_add_item(set->listed, set->kind, item))
        return false;
    if (set->kind == LIST_OF_DOMAINS && set->first_domain == NULL) {
        const char *key = g_hash_table_find(set->listed, is_domain_key, NULL);

        set->first_domain = key != NULL ? g_strdup(key + 1) : NULL;
    }
    return true;
}

static GHashTable *parse_people(const char *path, GStrv lines, GPtrArray *problems)
{
    return list_parse(LIST_OF_PEOPLE, path, lines, problems, problems);
}

static GHashTable *parse_domains(const char *path, GStrv lines, GPtrArray *problems)
{
    return list_parse(LIST_OF_DOMAINS, path, lines, problems, problems);
}

/* A bad line is an error only now. If it turns up later, it is logged and skipped. */
static bool check_lines(ListKind kind, const char *path, GError **error)
{
    g_auto(GStrv) lines = textfile_read_lines(path, error);
    g_autoptr(GPtrArray) errors = g_ptr_array_new_with_free_func(g_free);

    if (lines == NULL)
        return false;
    g_hash_table_unref(list_parse(kind, path, lines, errors, NULL));
    if (errors->len > 0)
        g_set_error_literal(error, MAILSCRIBE_ERROR, MAILSCRIBE_ERROR_FORMAT, errors->pdata[0]);
    return errors->len == 0;
}

bool address_set_add_file(AddressSet *set, const char *path, GError **error)
{
    const WatchedParser parse = set->kind == LIST_OF_PEOPLE ? parse_people : parse_domains;
    Watched *file = check_lines(set->kind, path, error) ? watched_new(path, parse, error) : NULL;

    if (file != NULL)
        g_ptr_array_add(set->files, file);
    return file != NULL;
}

void address_set_add_group(AddressSet *set, const char *text, const char *table, const char *key)
{
    AddressGroup *group = g_new(AddressGroup, 1);

    *group = (AddressGroup){.text = g_strdup(text), .table = g_strdup(table), .key = g_strdup(key)};
    g_mutex_init(&group->lock);
    g_ptr_array_add(set->groups, group);
}

AddressView *address_set_view(const AddressSet *set)
{
    AddressView *view = watched_tables(set != NULL ? set->files : NULL);

    if (set != NULL)
        g_ptr_array_add(view, g_hash_table_ref(set->listed));
    return view;
}

bool address_view_has(const AddressView *view, const char *key, const char *delimiters)
{
    for (guint i = 0; i < view->len; i++)
        if (person_has_address(view->pdata[i], key, delimiters))
            return true;
    return false;
}

bool address_view_has_login(const AddressView *view, const char *key, const char *delimiters)
{
    for (guint i = 0; i < view->len; i++)
        if (person_has_login(view->pdata[i], key, delimiters))
            return true;
    return false;
}

GPtrArray *address_view_keys(const AddressView *view)
{
    GPtrArray *keys = g_ptr_array_new();

    for (guint i = 0; i < view->len; i++) {
        GHashTableIter iterator;
        gpointer key;

        g_hash_table_iter_init(&iterator, view->pdata[i]);
        while (g_hash_table_iter_next(&iterator, &key, NULL))
            g_ptr_array_add(keys, key);
    }
    return keys;
}
