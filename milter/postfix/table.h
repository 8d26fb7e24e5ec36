/* One of Postfix's look-up tables, of any type, asked through postmap. Safe from any thread. */
#ifndef POSTFIX_TABLE_H
#define POSTFIX_TABLE_H

#include "postfix/postmap.h"

enum {
    TABLE_MAX_KEY = 4096 /* bytes; twice what Postfix takes in an SMTP command */
};

typedef struct PostfixTable PostfixTable;

/* Whether `text` has the form type:name, with a type that Postfix has. */
bool postfix_table_is_name(const char *text);
/* False for regexp and its like, which Postfix asks only for whole addresses. */
bool postfix_table_takes_parts(const char *name);

/* Starts nothing yet. `command` must outlive the result, which the caller owns. */
PostfixTable *postfix_table_new(const PostmapCommand *command, const char *name);
void postfix_table_free(PostfixTable *table);

/*
 * Sets `value`, which the caller frees, or to NULL for a miss. A key that is too long or holds a
 * control character is a miss.
 */
bool postfix_table_get(PostfixTable *table, const char *key, char **value, GError **error);

#endif
