/*
 * Unix times, in seconds, and their text in UTC. A time outside the years 1970 to 9999 is written
 * as the nearer end of that span. Dates that people type are read by period.h.
 */
#ifndef UTIL_UTC_H
#define UTIL_UTC_H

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

#endif
