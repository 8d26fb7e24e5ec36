/*
 * See syntax.h. An INI library would not do: keys may be indented and lists continued by indenting
 * further, and a comment does not start inside quotes.
 */
#include "config/syntax.h"

#include "util/textfile.h"

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#define WORD_CHARACTERS G_CSET_a_2_z G_CSET_A_2_Z G_CSET_DIGITS "_-"

typedef struct {
    guint line;        /* the number of the line in hand */
    size_t key_indent; /* of the last setting, or SIZE_MAX after a heading */
    GPtrArray *statements;
} Parser;

static void statement_free(gpointer data)
{
    Statement *statement = data;

    g_free(statement->name);
    g_free(statement->value);
    g_free(statement);
}

/* Takes over `name`. */
static void add_statement(Parser *parser, StatementKind kind, char *name, const char *value)
{
    Statement *statement = g_new(Statement, 1);

    *statement =
        (Statement){kind, parser->line, name != NULL ? textfile_trim(name) : NULL, g_strdup(value)};
    textfile_cut_comment(statement->value, "#;");
    textfile_trim(statement->value);
    g_ptr_array_add(parser->statements, statement);
}

/* Tells "key = value" and "key: value" from list items like hash:/path and 2001:db8::/32. */
static bool looks_like_setting(const char *text)
{
    const char *end = text + strspn(text, WORD_CHARACTERS " \t");

    return end[0] == '=' || (end[0] == ':' && (end[1] == '\0' || g_ascii_isspace(end[1])));
}

static bool looks_like_heading(const char *text)
{
    return text[0] == '[' && text[strcspn(text, ":]")] != ':' && !g_ascii_isdigit(text[1]);
}

/* `text` is trimmed, and not empty. */
static void parse_statement(Parser *parser, const char *text, size_t indent)
{
    const size_t length = strlen(text);
    const size_t name_length = strcspn(text, "=:");

    if (indent > parser->key_indent && !looks_like_setting(text) && !looks_like_heading(text)) {
        add_statement(parser, STATEMENT_MORE, NULL, text);
    } else if (text[0] == '[' && strcspn(text, "]") == length - 1) {
        add_statement(parser, STATEMENT_SECTION, g_strndup(text + 1, length - 2), "");
        parser->key_indent = SIZE_MAX;
    } else if (text[0] != '[' && name_length < length) {
        add_statement(parser, STATEMENT_SETTING, g_strndup(text, name_length),
                      text + name_length + 1);
        parser->key_indent = indent;
    } else {
        add_statement(parser, STATEMENT_NONSENSE, NULL, text);
    }
}

static void parse_line(Parser *parser, const char *line)
{
    const size_t indent = textfile_indent(line);
    g_autofree char *text = g_strdup(line);

    textfile_cut_comment(text, "#;");
    const char *comment = line + strlen(text);

    if (*textfile_trim(text) != '\0')
        parse_statement(parser, text, indent);
    /* Outlook separates addresses with ";", which here starts a comment. */
    const bool in_setting = *text != '\0' || indent > parser->key_indent;

    if (in_setting && comment[0] == ';' && strchr(comment, '@') != NULL)
        add_statement(parser, STATEMENT_LOST_ADDRESS, NULL, "");
}

GPtrArray *syntax_parse(GStrv lines)
{
    Parser parser = {.key_indent = SIZE_MAX,
                     .statements = g_ptr_array_new_with_free_func(statement_free)};

    while (lines[parser.line] != NULL)
        parse_line(&parser, lines[parser.line++]);
    return parser.statements;
}
