/* Finds the entries of a configuration that match nobody, and the tables that cannot be asked. */
#ifndef POLICY_LISTS_H
#define POLICY_LISTS_H

#include "config/config.h"

/* Every AddressSet that is set, borrowed. The caller owns the array. */
GPtrArray *lists_all(const Config *config);

/*
 * A sentence for each empty list, lost address and skipped line, none of which is then logged
 * again. It looks up the groups. The caller owns the result.
 */
GPtrArray *lists_warnings(const Config *config);
/* Asks each table once, in new processes. A sentence for each failure; the caller owns them. */
GPtrArray *lists_table_failures(const Config *config);

#endif
