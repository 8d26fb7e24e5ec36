/* Builds a rule's destinations from its settings. */
#ifndef CONFIG_DESTINATION_H
#define CONFIG_DESTINATION_H

#include "config/keys.h"

/* The one spelling of a "deliver" value, or NULL if it is malformed. The caller frees it. */
char *destination_canonical_url(const char *text, const char *folder);

/*
 * Checks the settings against each other, fills in what follows from them and reads the password.
 * On failure `*blamed` is the static name of the key that is wrong or missing.
 */
bool destination_complete(RuleDraft *draft, const char **blamed, GError **error);

void destination_clear(ConfigDestination *destination);

/* The same text for destinations that config_same_destination finds equal. The caller frees it. */
char *destination_identity(const ConfigDestination *destination);

#endif
