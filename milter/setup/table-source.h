/* The results in one of Postfix's tables, read from its source: postmap cannot list most types. */
#ifndef SETUP_TABLE_SOURCE_H
#define SETUP_TABLE_SOURCE_H

#include <glib.h>
#include <stdbool.h>

/*
 * What the entries of `table`, such as hash:/etc/postfix/access, give. NULL for a table that a
 * server holds, or whose file cannot be read. The caller owns the result.
 */
GStrv table_source_results(const char *table);
/* Whether one of those results, which may be NULL, is an action such as REJECT. */
bool table_source_has_action(GStrv results, const char *action);

#endif
