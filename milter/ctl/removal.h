/*
 * Removes records from a rule's Maildirs, for prune and erase. A signed notice names each record,
 * and is on stable storage before the record goes, so the archive verifies at every moment. A
 * record that is held, retained, altered or unreadable stays. The configuration and the holds are
 * read again before and after each notice, and while a hold is in doubt nothing goes.
 */
#ifndef CTL_REMOVAL_H
#define CTL_REMOVAL_H

#include "config/config.h"
#include "retention/examine.h"

/* All members are borrowed. */
typedef struct {
    const ConfigRule *rule;
    const Filter *filters;
    size_t filter_count;
    bool is_expiry; /* a record then stays unless every rule has a `retain` */
    bool overrides_retention;
    const char *reason;
    bool dry_run;
} Removal;

/* The rule of that name, borrowed, if it has a Maildir. Otherwise prints why not, and sets
 * `*status`. */
const ConfigRule *removal_find_rule(const Config *config, const char *name, int *status);

/* Prints a line for each record and a summary. Returns the exit status. */
int removal_run(const Config *config, const Removal *removal);

#endif
