/* The results in one of Postfix's tables, read from its source: postmap cannot list most types. */
#ifndef SETUP_TABLE_SOURCE_H
#define SETUP_TABLE_SOURCE_H

#include <glib.h>

/*
 * What the entries of `table`, such as hash:/etc/postfix/access, give. NULL for a table that a
 * server holds, or whose file cannot be read. The caller owns the result.
 */
GStrv table_source_results(const char *table);

#endif
