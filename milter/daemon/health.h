/* The running daemon's status, and what in it needs attention, for `status` and `doctor`. */
#ifndef DAEMON_HEALTH_H
#define DAEMON_HEALTH_H

#include <jansson.h>

#include "config/config.h"

enum {
    HEALTH_MAX_AGE = 3600 /* the seconds that a record may wait, unless the user says otherwise */
};

/*
 * The status as "status --json" shows it, with two arrays of sentences: "problems", which need
 * somebody, and "warnings", which a retry may yet mend. Fails as control_request does. The caller
 * owns the result.
 */
json_t *health_ask(const Config *config, uint64_t max_age, GError **error);

/* A member of an object in the status; 0 or empty if it is missing. The text is borrowed. */
uint64_t health_number(const json_t *object, const char *key);
const char *health_text(const json_t *object, const char *key);
/* What is left on one of the "disks", in words. The caller frees the result. */
char *health_room(const json_t *disk);

#endif
