/* Changes settings in the text of our configuration, and leaves all its other lines as they are. */
#ifndef SETUP_CONFIG_EDIT_H
#define SETUP_CONFIG_EDIT_H

#include <glib.h>

/* `text` is a configuration in UTF-8. NULL if it lacks the key. The caller frees the result. */
char *config_edit_get(const char *text, const char *section, const char *key);
/* `text` without the key, and without a last section that it leaves empty. The caller frees it. */
char *config_edit_remove(const char *text, const char *section, const char *key);
/*
 * `text` with the key's line replaced, or else with a new line at the top of its section, which is
 * added if there is none. The caller frees the result.
 */
char *config_edit_set(const char *text, const char *section, const char *key, const char *value);

#endif
