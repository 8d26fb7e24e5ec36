/* A time zone as Outlook stores it (MS-OXOCAL 2.2.1.39 and 2.2.1.41). No zone file is ever read. */
#ifndef CALENDAR_ZONE_H
#define CALENDAR_ZONE_H

#include "calendar/clock.h"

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

bool zone_same_rules(const Zone *a, const Zone *b);

/* Names a zone whose rules are set: `name`, or a Windows key name where clients need that. */
void zone_set_name(Zone *zone, const char *name);
/* The Windows key name, or else the zone's own; borrowed. */
const char *zone_key_name(const Zone *zone);
/* The IANA name, or NULL. The caller frees the result. */
char *zone_location(const Zone *zone);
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
