/*
 * Dates and times as seconds since 1970, and the zones that relate them. An instant is in UTC; a
 * wall time is what a local clock shows, counted as if it were UTC.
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

/* A time zone as Outlook stores it (MS-OXOCAL 2.2.1.39 and 2.2.1.41). No zone file is ever read. */

enum {
    ZONE_NAME_SIZE = 200
};

typedef struct {
    uint16_t year; /* 0 for a yearly rule, in which `day` counts such weekdays */
    uint16_t month;
    uint16_t weekday;
    uint16_t day;
    int32_t time_of_day; /* on the clock that runs until the change */
    int32_t offset;      /* seconds east of UTC after the change */
} ZoneChange;

typedef struct WindowsZone WindowsZone;

/* Without daylight time, both changes hold only the same offset. */
typedef struct {
    char name[ZONE_NAME_SIZE]; /* safe as a TZID */
    ZoneChange standard;
    ZoneChange daylight;
    const WindowsZone *windows; /* static: the zone that this one was recognized as, or NULL */
} Zone;

/* Each is false if the message has no such zone, and warns if it has a damaged one. */
bool zone_of_series(const MapiProps *props, Zone *zone, GPtrArray *warnings);
bool zone_of_definition(const MapiProps *props, const MapiKey *key, Zone *zone,
                        GPtrArray *warnings);

/* The counterparts of those two, for a zone with yearly rules or none. */
void zone_store_for_series(const Zone *zone, MapiProps *props);
void zone_store_definition(const Zone *zone, MapiProps *props, const MapiKey *key);

/* Names a zone whose rules are set: `name`, or a Windows key name where clients need that. */
void zone_set_name(Zone *zone, const char *name);
/* Whether a client that looks the zone up by name is known to get its local time at `instant`. */
bool zone_name_gives_time(const Zone *zone, int64_t instant);
/* The rules of a Windows key name or an IANA name, and the instant since which they hold. */
bool zone_of_name(const char *name, Zone *zone, int64_t *since);

/* The offset that a name such as "(GMT+01:00) Amsterdam" states, or 0. */
int32_t zone_described_offset(const MapiProps *props);

int64_t zone_change_wall(const ZoneChange *change, int year);
int64_t zone_to_wall(const Zone *zone, int64_t instant);
/* As RFC 5545 reads a wall time that is repeated or skipped. */
int64_t zone_to_instant(const Zone *zone, int64_t wall);

/* A VTIMEZONE. The caller owns the result. */
icalcomponent *zone_component(const Zone *zone);

#endif
