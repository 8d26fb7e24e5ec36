/*
 * Dates and times as seconds since 1970. An instant is in UTC; a wall time is what a local clock
 * shows, counted as if it were UTC.
 */
#ifndef CALENDAR_CLOCK_H
#define CALENDAR_CLOCK_H

#include "calendar/ical.h"
#include "mapi/props.h"

enum {
    MINUTE = 60,
    HOUR = 60 * MINUTE,
    DAY = 24 * HOUR,
    WEEK_DAYS = 7,
    YEAR_MONTHS = 12,
    SHORTEST_MONTH = 28,
    LONGEST_MONTH = 31,
    LAST_WEEK = 5 /* as the N of "Nth weekday" */
};

/* Whether the time is in the years that libical can write, with room for a zone's offset. */
bool clock_is_valid(int64_t time);
/* mapi_get_time, but false also for a time that is not valid. */
bool clock_get(const MapiProps *props, const MapiKey *key, int64_t *time);

int64_t clock_from_minutes(uint32_t minutes_since_1601);
int64_t clock_from_date(int year, int month, int day);
int64_t clock_midnight(int64_t time);
int64_t clock_nearest_midnight(int64_t time);
/* 0 for Sunday. */
int clock_weekday(int64_t time);
/* "SU" for 0; static. */
const char *clock_weekday_name(int weekday);

/* As libical's floating time, UTC time and date. */
icaltimetype clock_wall(int64_t time);
icaltimetype clock_utc(int64_t time);
icaltimetype clock_date(int64_t time);

#endif
