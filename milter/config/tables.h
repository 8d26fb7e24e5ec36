/*
 * The WatchedParsers for the source files of aliases(5) and virtual(5). Each table maps an
 * address_key to a GStrv of targets as they were written. As in Postfix, the first of two entries
 * for a name wins, and a line that makes no sense is skipped.
 */
#ifndef CONFIG_TABLES_H
#define CONFIG_TABLES_H

#include <glib.h>

/* The one key in the table of an :include: file. */
#define TABLES_MEMBERS "members"

GHashTable *tables_parse_aliases(const char *path, GStrv lines, GPtrArray *problems);
GHashTable *tables_parse_virtual(const char *path, GStrv lines, GPtrArray *problems);
GHashTable *tables_parse_include(const char *path, GStrv lines, GPtrArray *problems);

/* The targets in the value of an entry. The caller owns the result. */
GStrv tables_split_targets(const char *text);

/*
 * The source file in a path or in Postfix's name of a table, like hash:/etc/aliases, borrowed from
 * it. NULL for a type of table that has none, like ldap or regexp.
 */
const char *tables_source_path(const char *table);

/* The path that a target names with :include:, borrowed from it, or NULL. */
const char *tables_included_path(const char *target);

#endif
