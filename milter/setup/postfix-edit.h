/* Changes to Postfix's configuration, which postconf makes and people can paste. */
#ifndef SETUP_POSTFIX_EDIT_H
#define SETUP_POSTFIX_EDIT_H

#include "postfix/postconf.h"

/* In the order in which they are made: main.cf, which all services inherit, changes last. */
typedef enum {
    EDIT_SERVICE,  /* a line of master.cf */
    EDIT_OVERRIDE, /* a "-o name=value" in master.cf; the value must hold no spaces */
    EDIT_MAIN,
    EDIT_KINDS
} EditKind;

/* An empty list of edits. The caller owns it. */
GPtrArray *postfix_edits_new(void);
/* Sets `name` for one service, or in main.cf if that is NULL. The first edit of a setting wins. */
void postfix_edits_set(GPtrArray *edits, const char *service, const char *name, const char *value);
/* Adds a unix service to master.cf; `fields` are those after its type. */
void postfix_edits_add_service(GPtrArray *edits, const char *name, const char *fields);
void postfix_edits_add_all(GPtrArray *edits, const GPtrArray *more);

/* A shell command on each line, or NULL if there are no edits. The caller frees the result. */
char *postfix_edits_commands(const GPtrArray *edits, const char *folder);
/* After a failure some of the edits may have been made. */
bool postfix_edits_apply(const GPtrArray *edits, const char *folder, GError **error);

#endif
