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
    DAY_MINUTES = DAY / MINUTE,
    WEEK_DAYS = 7,
    MONDAY = 1,
    YEAR_MONTHS = 12,
    SHORTEST_MONTH = 28,
    LONGEST_MONTH = 31,
    LONGEST_YEAR = 366,
    EPOCH_YEAR = 1601, /* from which Outlook counts */
    LAST_WEEK = 5      /* as the N of "Nth weekday" */
};

/* Whether the time is in the years that libical can write, with room for a zone's offset. */
bool clock_is_valid(int64_t time);
/* mapi_get_time, but false also for a time that is not valid. */
bool clock_get(const MapiProps *props, const MapiKey *key, int64_t *time);

int64_t clock_from_minutes(uint32_t minutes_since_1601);
uint32_t clock_to_minutes(int64_t time);
int64_t clock_from_date(int year, int month, int day);
int clock_month_days(int year, int month);
int64_t clock_midnight(int64_t time);
int32_t clock_time_of_day(int64_t time);
int64_t clock_nearest_midnight(int64_t time);
/* 0 for Sunday. */
int clock_weekday(int64_t time);
/* "SU" for 0; static. */
const char *clock_weekday_name(int weekday);

/* Orders two int64_t, for sorting. */
gint clock_compare(gconstpointer a, gconstpointer b);
/* The day of a valid time, as a key for a direct hash table. */
gpointer clock_day_key(int64_t time);

/* As libical's floating time, UTC time and date. Only clock_utc loads libical. */
icaltimetype clock_wall(int64_t time);
icaltimetype clock_utc(int64_t time);
icaltimetype clock_date(int64_t time);

#endif
