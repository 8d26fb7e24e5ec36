/* Builds a rule's destinations from its settings. */
#ifndef CONFIG_DESTINATION_H
#define CONFIG_DESTINATION_H

#include "config/keys.h"

/* One spelling for all that mean the same place, or NULL. The caller frees the result. */
char *destination_canonical_url(const char *text, const char *folder);

/*
 * Checks the settings against each other, fills in what follows from them and reads the password.
 * On failure `*blamed` is the static name of the key that is wrong or missing.
 */
bool destination_complete(RuleDraft *draft, const char **blamed, GError **error);

void destination_clear(ConfigDestination *destination);

#endif
