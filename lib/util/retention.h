/* How long records are kept, by the calendar. Wherever the calendar leaves a doubt, longer. */
#ifndef UTIL_RETENTION_H
#define UTIL_RETENTION_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

typedef enum {
    RETAIN_FROM_RECEIPT,
    RETAIN_FROM_YEAR_END,
} RetainFrom;

/* With neither months nor days it is not set, and records are kept for ever. */
typedef struct {
    uint32_t months;
    uint32_t days;
    RetainFrom from;
} Retention;

/*
 * Reads days, weeks, months and years, such as 90d, 18 months or 1y 6mo, and leaves `from` as it
 * is. The error for any other unit suggests what was meant.
 */
bool retention_parse(const char *text, Retention *retention, GError **error);

bool retention_is_set(const Retention *retention);

/* The first second at which a record of that time may go; INT64_MAX if `retention` is not set. */
int64_t retention_end(const Retention *retention, int64_t received);

#endif
