/* Changes to Postfix's configuration and to ours, and the copies from which they can be undone. */
#ifndef SETUP_EDIT_H
#define SETUP_EDIT_H

#include <glib.h>
#include <stdbool.h>

#include "setup/survey.h"

/* Copies of configuration files, beside them, from which a change can be undone. */

/* PATH.before-mailscribe-NUMBER, which the caller frees. Numbers start at 1. */
char *backup_name(const char *path, guint number);
guint backup_count(const char *path);
/*
 * Copies `path` to the next such name, with the same owner and mode, and says so. Returns that
 * name, which the caller frees.
 */
char *backup_make(const char *path, GError **error);
bool backup_restore(const char *backup, const char *path, GError **error);
/* Gives `path`, or the file to which it links, new content at once, and keeps its owner and mode.
 */
bool backup_replace(const char *path, GBytes *content, GError **error);

/* Changes settings in the text of our configuration, and leaves all its other lines as they are. */

/* `text` is a configuration in UTF-8. NULL if it lacks the key. The caller frees the result. */
char *config_edit_get(const char *text, const char *section, const char *key);
/* `text` without the key, and without a last section that it leaves empty. The caller frees it. */
char *config_edit_remove(const char *text, const char *section, const char *key);
/*
 * `text` with the key's line replaced, or else with a new line at the top of its section, which is
 * added if there is none. The caller frees the result.
 */
char *config_edit_set(const char *text, const char *section, const char *key, const char *value);

/* Changes to Postfix's configuration, which postconf makes and people can paste. */

/* An empty list of edits. The caller owns it. */
GPtrArray *postfix_edits_new(void);
/*
 * Sets `name` for one service, with no spaces in the value, or removes it if `value` is NULL. With
 * no service, `name` is a key of Postconf. The first edit of a setting wins.
 */
void postfix_edits_set(GPtrArray *edits, const char *service, const char *name, const char *value);
/* Adds a unix service to master.cf; `fields` are those after its type. */
void postfix_edits_add_service(GPtrArray *edits, const char *name, const char *fields);
void postfix_edits_remove_service(GPtrArray *edits, const char *service);
void postfix_edits_add_all(GPtrArray *edits, const GPtrArray *more);

/* A shell command on each line, or NULL if there are no edits. The caller frees the result. */
char *postfix_edits_commands(const GPtrArray *edits, const char *config_dir);
/* After a failure some of the edits may have been made. */
bool postfix_edits_apply(const GPtrArray *edits, const char *config_dir, GError **error);
/* Keeps a copy of both files, and makes all of the edits or none. */
bool postfix_edits_commit(const GPtrArray *edits, const char *config_dir, GError **error);
/* Does nothing if Postfix is not running. */
bool postfix_reload(const Survey *survey, GError **error);

#endif
