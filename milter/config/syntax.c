/*
 * See syntax.h. inih does the parsing, and is fed so as to get around three of its habits:
 * - It takes every indented line as a continuation, so it gets lines without their indentation.
 * - It is silent on a section without keys, so each heading is followed by a made-up key.
 * - Its line buffer is small, so a value is taken from the whole line and not from inih's copy.
 */
#include "config/syntax.h"

#include "util/textfile.h"

#include <ini.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#define WORD_CHARACTERS G_CSET_a_2_z G_CSET_A_2_Z G_CSET_DIGITS "_-"

typedef struct {
    GStrv lines;
    guint line;       /* the number of the line in hand */
    const char *text; /* that line, until it has become a statement */
    bool heading_fed;
    bool lost_address; /* that line's comment may be meant as more of its list */
    size_t key_indent; /* of the last setting, or SIZE_MAX after a heading */
    GPtrArray *statements;
} Feed;

static void statement_free(gpointer data)
{
    Statement *statement = data;

    g_free(statement->name);
    g_free(statement->value);
    g_free(statement);
}

static void add_statement(Feed *feed, StatementKind kind, const char *name, const char *value)
{
    Statement *statement = g_new(Statement, 1);

    *statement = (Statement){kind, feed->line, g_strdup(name), g_strdup(value)};
    textfile_cut_comment(statement->value, "#;");
    g_strstrip(statement->value);
    g_ptr_array_add(feed->statements, statement);
    feed->text = NULL;
}

/* Tells "key = value" and "key: value" from list items like file:/path and 2001:db8::/32. */
static bool looks_like_setting(const char *text)
{
    const char *end = text + strspn(text, WORD_CHARACTERS " \t");

    return end[0] == '=' || (end[0] == ':' && (end[1] == '\0' || g_ascii_isspace(end[1])));
}

static bool looks_like_heading(const char *text)
{
    return text[0] == '[' && text[strcspn(text, ":]")] != ':' && !g_ascii_isdigit(text[1]);
}

/* Outlook separates addresses with ";", which here starts a comment. */
static void cut_comment(Feed *feed, char *line, size_t indent)
{
    g_autofree char *whole = g_strdup(line);

    textfile_cut_comment(line, "#;");

    const char *comment = whole + strlen(line);
    const bool in_setting = line[indent] != '\0' || indent > feed->key_indent;

    feed->lost_address = in_setting && comment[0] == ';' && strchr(comment, '@') != NULL;
}

/* Follows the statement of the same line, so that it is known to which key it belongs. */
static void note_lost_address(Feed *feed)
{
    if (feed->lost_address)
        add_statement(feed, STATEMENT_LOST_ADDRESS, NULL, "");
    feed->lost_address = false;
}

/* Moves to the next line that inih has to parse. */
static void advance(Feed *feed)
{
    while (feed->text == NULL) {
        note_lost_address(feed);
        if (feed->lines[feed->line] == NULL)
            return;

        char *line = feed->lines[feed->line++];
        size_t indent = strspn(line, " \t\f\v");
        const char *text = line + indent;

        cut_comment(feed, line, indent);
        if (*text == '\0')
            continue;
        g_strchomp(line);
        if (indent > feed->key_indent && !looks_like_setting(text) && !looks_like_heading(text)) {
            add_statement(feed, STATEMENT_MORE, NULL, text);
        } else {
            feed->text = text;
            feed->key_indent = text[0] == '[' ? SIZE_MAX : indent;
        }
    }
}

static char *feed_line(char *buffer, int size, void *data)
{
    Feed *feed = data;

    if (feed->heading_fed) {
        feed->heading_fed = false;
        g_strlcpy(buffer, "heading=", (gsize)size);
        return buffer;
    }
    if (feed->text != NULL)
        return NULL;
    advance(feed);
    if (feed->text == NULL)
        return NULL;
    if (feed->text[0] == '[' && strchr(feed->text, ']') != feed->text + strlen(feed->text) - 1)
        return NULL;
    feed->heading_fed = feed->text[0] == '[';
    g_strlcpy(buffer, feed->text, (gsize)size - 2);
    return buffer;
}

static int take_setting(void *data, const char *section, const char *name,
                        const char *value G_GNUC_UNUSED)
{
    Feed *feed = data;

    if (feed->text[0] != '[')
        add_statement(feed, STATEMENT_SETTING, name, strpbrk(feed->text, "=:") + 1);
    else if (strlen(section) + 2 == strlen(feed->text)) /* inih cuts long names short */
        add_statement(feed, STATEMENT_SECTION, section, "");
    return 1;
}

GPtrArray *syntax_parse(GStrv lines)
{
    Feed feed = {.lines = lines,
                 .key_indent = SIZE_MAX,
                 .statements = g_ptr_array_new_with_free_func(statement_free)};

    /* inih's line number counts the made-up keys, so a refused line is taken from the feed. */
    ini_parse_stream(feed_line, &feed, take_setting, &feed);
    if (feed.text != NULL)
        add_statement(&feed, STATEMENT_NONSENSE, NULL, feed.text);
    return feed.statements;
}
