/* See csv.h. */
#include "address/csv.h"

#include "util/text.h"

#include <stdbool.h>
#include <string.h>

#define SEPARATORS ",;\t"

enum {
    MAX_TITLE_LINES = 5
};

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
                g_ptr_array_add(fields, g_strstrip(g_strdup(field->str)));
                g_string_truncate(field, 0);
            } else {
                g_string_append_c(field, *p);
            }
        }
        g_string_append_c(field, '\n');
    } while (quoted && lines[*next] != NULL);
    g_ptr_array_add(fields, g_strstrip(g_strdup(field->str)));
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

static void add_row(GArray *rows, guint line, const GArray *columns, const GPtrArray *fields)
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
    const char *first = strpbrk(line, SEPARATORS);

    return *(first != NULL ? first : SEPARATORS);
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

GArray *csv_parse(GStrv lines)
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

        add_row(rows, line, columns, fields);
    }
    return rows;
}
