/* Turns the text of a setting into the field that its key names. */
#ifndef CONFIG_VALUE_H
#define CONFIG_VALUE_H

#include "config/keys.h"

/* A list may be given in several settings or lines, which add up. */
bool value_is_list(const Key *key);

/*
 * Stores `text` in `base`, a Config or a RuleDraft. Relative paths start at `folder`. An error
 * says what was expected, and leaves the place and the key to the caller.
 */
bool value_store(const Key *key, void *base, const char *text, const char *folder, GError **error);

/* Frees what the key's field in `base` holds. */
void value_clear(const Key *key, void *base);

#endif
