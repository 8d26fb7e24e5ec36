/* The INI layer: turns the lines of a configuration file into headings and settings. */
#ifndef CONFIG_SYNTAX_H
#define CONFIG_SYNTAX_H

#include <glib.h>

typedef enum {
    STATEMENT_SECTION,
    STATEMENT_SETTING,
    STATEMENT_MORE,         /* an indented line that goes on with the setting before it */
    STATEMENT_LOST_ADDRESS, /* a ";" comment with an address, after or inside a setting */
    STATEMENT_NONSENSE,
} StatementKind;

typedef struct {
    StatementKind kind;
    guint line;
    char *name;  /* of the section or the key, as written; else NULL */
    char *value; /* trimmed and without its comment, but still with its quotes */
} Statement;

/* The Statements in order. The caller owns the result. */
GPtrArray *syntax_parse(GStrv lines);

#endif
