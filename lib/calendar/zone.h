/* A time zone from the message's own data (MS-OXOCAL 2.2.1.39 and 2.2.1.41), never a database's. */
#ifndef CALENDAR_ZONE_H
#define CALENDAR_ZONE_H

#include "calendar/clock.h"

enum {
    ZONE_NAME_SIZE = 80
};

typedef struct {
    uint16_t year; /* 0 for a yearly rule, in which `day` counts such weekdays */
    uint16_t month;
    uint16_t weekday;
    uint16_t day;
    int32_t time_of_day; /* on the clock that runs until the change */
    int32_t offset;      /* seconds east of UTC after the change */
} ZoneChange;

/* Without daylight time, both changes hold only the same offset. */
typedef struct {
    char name[ZONE_NAME_SIZE]; /* safe as a TZID */
    ZoneChange standard;
    ZoneChange daylight;
} Zone;

/* Each is false if the message has no such zone, and warns if it has a damaged one. */
bool zone_of_series(const MapiProps *props, Zone *zone, GPtrArray *warnings);
bool zone_of_definition(const MapiProps *props, const MapiKey *key, Zone *zone,
                        GPtrArray *warnings);

/* The offset that a name such as "(GMT+01:00) Amsterdam" states, or 0. */
int32_t zone_described_offset(const MapiProps *props);

int64_t zone_to_wall(const Zone *zone, int64_t instant);
/* As RFC 5545 reads a wall time that is repeated or skipped. */
int64_t zone_to_instant(const Zone *zone, int64_t wall);

/* A VTIMEZONE. The caller owns the result. */
icalcomponent *zone_component(const Zone *zone);

#endif
