/* Postfix's configuration, as its own postconf command reports it. */
#ifndef POSTFIX_POSTCONF_H
#define POSTFIX_POSTCONF_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

/* A line of master.cf. */
typedef struct {
    char *name; /* as postconf -P wants it: smtp/inet */
    char *command;
    char *arguments; /* as they are written */
    bool chrooted;
} PostfixService;

typedef struct {
    GHashTable *parameters; /* "name" from main.cf and "smtp/inet/name" from master.cf, expanded */
    GPtrArray *services;    /* of PostfixService */
} Postconf;

/* NULL if Postfix is not installed. The caller frees the result. */
char *postconf_find_program(void);

/*
 * Runs one of Postfix's commands on the instance in `folder`, or on the default one if that is
 * NULL. The caller frees the result, which is its output. The error has what it complained of.
 */
char *postfix_run(const char *program, const char *folder, const char *const *arguments,
                  GError **error);

typedef enum {
    POSTCONF_EXPANDED,
    POSTCONF_AS_WRITTEN, /* with no defaults, and with each $name left in its value */
    POSTCONF_MAIN_ONLY,  /* expanded, without master.cf */
    POSTCONF_DEFAULTS,   /* what this version of Postfix has built in */
} PostconfScope;

/* `folder` holds main.cf; NULL is Postfix's default. The caller owns the result. */
Postconf *postconf_read(const char *folder, PostconfScope scope, GError **error);
void postconf_free(Postconf *postconf);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Postconf, postconf_free)

/* The value that `service` sees, or main.cf's if that is NULL. Borrowed; "" if there is none. */
const char *postconf_get(const Postconf *postconf, const PostfixService *service, const char *name);
/* Whether master.cf sets the parameter for `service`. */
bool postconf_overrides(const Postconf *postconf, const PostfixService *service, const char *name);
bool postconf_has_item(const Postconf *postconf, const PostfixService *service, const char *name,
                       const char *item);

/* The items of a list; one in {braces} stays whole, with them. The caller owns the result. */
GStrv postconf_split(const char *list);
/* The largest converted mail that fits that limit, or 0 if there is none. */
uint64_t postconf_fitting_size(const char *message_size_limit);

#endif
