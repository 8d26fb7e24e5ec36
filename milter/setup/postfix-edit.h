/* Changes to Postfix's configuration, which postconf makes and people can paste. */
#ifndef SETUP_POSTFIX_EDIT_H
#define SETUP_POSTFIX_EDIT_H

#include "setup/survey.h"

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
char *postfix_edits_commands(const GPtrArray *edits, const char *folder);
/* After a failure some of the edits may have been made. */
bool postfix_edits_apply(const GPtrArray *edits, const char *folder, GError **error);
/* Keeps a copy of both files, and makes all of the edits or none. */
bool postfix_edits_commit(const GPtrArray *edits, const char *folder, GError **error);
/* Does nothing if Postfix is not running. */
bool postfix_reload(const Survey *survey, GError **error);

#endif
