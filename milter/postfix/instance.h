/*
 * The settings and tables of one Postfix instance. They are read at their first use, and again
 * when main.cf has changed. Safe from any thread.
 */
#ifndef POSTFIX_INSTANCE_H
#define POSTFIX_INSTANCE_H

#include "postfix/table.h"

typedef struct PostfixInstance PostfixInstance;
/* An immutable, reference-counted snapshot of main.cf. */
typedef struct PostfixSettings PostfixSettings;

/* `folder` holds main.cf; NULL is Postfix's default. The caller owns the result. */
PostfixInstance *postfix_instance_new(const char *folder);
void postfix_instance_free(PostfixInstance *instance);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(PostfixInstance, postfix_instance_free)

/* The caller owns a reference. */
PostfixSettings *postfix_instance_settings(PostfixInstance *instance, GError **error);
void postfix_settings_unref(PostfixSettings *settings);

/*
 * The items of a parameter's expanded value, borrowed. In myorigin and in lists of domains and
 * names, the items of a /file stand in its place.
 */
const char *const *postfix_settings_list(const PostfixSettings *settings, const char *parameter);
/* Any table, whether or not main.cf names it. Borrowed. */
PostfixTable *postfix_settings_table(PostfixSettings *settings, const char *name);

#endif
