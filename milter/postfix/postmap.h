/* Postfix's look-up tables, of any type, and the postmap processes that answer for them. */
#ifndef POSTFIX_POSTMAP_H
#define POSTFIX_POSTMAP_H

#include <glib.h>
#include <stdbool.h>

#include "util/watched.h"

/*
 * One long-lived "postmap -q -" process, which answers for one table. Only Postfix's own program
 * has the drivers for every type of table, and it keeps their passwords out of our memory. One
 * thread uses a Postmap at a time.
 */

enum {
    POSTMAP_TIMEOUT_SECONDS = 10,
    POSTMAP_MAX_ANSWER = 16 << 20,
};

typedef struct Postmap Postmap;

/* How to run postmap for one instance of Postfix. */
typedef struct {
    char *program;
    char *folder; /* of main.cf */
    char *queue;  /* where Postfix's daemons run, and so where relative paths start */
} PostmapCommand;

/*
 * The table's name without proxy:, since only Postfix's own user may reach the proxymap server. The
 * caller frees the result.
 */
char *postmap_without_proxy(const char *table);

/* The caller owns the result. */
Postmap *postmap_start(const PostmapCommand *command, const char *table, GError **error);
void postmap_free(Postmap *postmap);

/*
 * Sets `value`, which the caller frees, or to NULL if the table lacks the key. `key` is one short
 * line. After a failure the Postmap is of no more use; a time-out is G_FILE_ERROR_AGAIN.
 */
bool postmap_query(Postmap *postmap, const char *key, char **value, GError **error);
/* False once the process is old, or a file of its table has changed. */
bool postmap_is_current(const Postmap *postmap);

/*
 * Puts `headers`, each ended by LF, to a list of tables in a process of its own: a folded header is
 * a key of several lines, which only "postmap -h" takes. The result has the header, a tab and the
 * action for each match. The caller frees it.
 */
char *postmap_match_headers(const PostmapCommand *command, const char *tables, const char *headers,
                            GError **error);

/* One of Postfix's look-up tables, of any type, asked through postmap. Safe from any thread. */

enum {
    TABLE_MAX_KEY = 4096 /* bytes; twice what Postfix takes in an SMTP command */
};

typedef struct PostfixTable PostfixTable;

/* Whether `text` has the form type:name, with a type that Postfix has. */
bool postfix_table_is_name(const char *text);
/* False for regexp and its like, which Postfix asks only for whole addresses. */
bool postfix_table_takes_parts(const char *name);
/* Adds the table's files. False if its answers can change without them, as a server's do. */
bool postfix_table_stamp(const char *name, FileStamps *stamps);

/* Starts nothing yet. `command` must outlive the result, which the caller owns. */
PostfixTable *postfix_table_new(const PostmapCommand *command, const char *name);
void postfix_table_free(PostfixTable *table);

/*
 * Sets `value`, which the caller frees, or to NULL for a miss. A key that is too long or holds a
 * control character is a miss.
 */
bool postfix_table_get(PostfixTable *table, const char *key, char **value, GError **error);

/* The results in one of Postfix's tables, read from its source: postmap cannot list most types. */

/*
 * What the entries of `table`, such as hash:/etc/postfix/access, give. NULL for a table that a
 * server holds, or whose file cannot be read. The caller owns the result.
 */
GStrv table_source_results(const char *table);
/* Whether one of those results, which may be NULL, is an action such as REJECT. */
bool table_source_has_action(GStrv results, const char *action);

#endif
