/*
 * Unix times, in seconds, and their text in UTC. A time outside the years 1970 to 9999 is written
 * as the nearer end of that span.
 */
#ifndef UTIL_UTC_H
#define UTIL_UTC_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

#define UTC_ISO_8601 "%Y-%m-%dT%H:%M:%SZ"

typedef struct {
    char text[sizeof "2026-03-31T17:30:00Z"];
} UtcText;

int64_t utc_now(void);

/* In ISO 8601. */
UtcText utc_text(int64_t unix_time);
/* `format` is strftime's, with numeric fields only. The caller frees the result. */
char *utc_format(int64_t unix_time, const char *format);

/* Reads a date and time in ISO 8601, which is in UTC unless it names an offset. NULL is none. */
bool utc_parse(const char *text, int64_t *unix_time);

/* Dates and times as people type them on a command line, and as the commands print them. */

/* Unix times; both belong to the period. */
typedef struct {
    int64_t first;
    int64_t last;
} Period;

#define PERIOD_EXAMPLES "2026, 2026-03, 2026-03-31 or 2026-03-31T17:30:00+02:00"

/*
 * Reads a year, a month, a day, a minute or a second in ISO 8601, in UTC unless it names an offset.
 * A space may stand for the T. False if `text` is none of these.
 */
bool period_parse(const char *text, Period *period);

/* In ISO 8601 and UTC, or NULL for 0, which stands for an unknown time. The caller frees it. */
char *period_format_time(int64_t unix_time);

/* A zone such as Europe/Berlin, UTC or +01:00; else NULL. The caller owns the result. */
GTimeZone *period_find_zone(const char *name);
/* The same two, in `zone` unless that is NULL. */
bool period_parse_in(GTimeZone *zone, const char *text, Period *period);
char *period_format_time_in(GTimeZone *zone, int64_t unix_time);

#endif
