/*
 * A zone as iCalendar has it: every change of its offset, where a Zone has only one yearly rule.
 * The zone database is never read, so the same calendar gives the same times on every machine.
 */
#ifndef CALENDAR_TIMELINE_H
#define CALENDAR_TIMELINE_H

#include "calendar/component.h"
#include "calendar/zone.h"

typedef struct Timeline Timeline;

/*
 * From the calendar's VTIMEZONE, or else from a name in zones.def. NULL if neither gives the zone.
 * The caller owns the result.
 */
Timeline *timeline_of_tzid(const Component *calendar, const char *tzid);
/* The caller owns the result. */
Timeline *timeline_of_utc(void);
void timeline_free(Timeline *timeline);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Timeline, timeline_free)

/* As RFC 5545 reads a wall time. False outside the years for which the zone is known. */
bool timeline_to_instant(const Timeline *timeline, int64_t wall, int64_t *instant);

/*
 * Finds a Zone that gives the same instant for each of `count` wall times, which are in order.
 * The first must be in the known years.
 */
bool timeline_as_zone(const Timeline *timeline, const int64_t *walls, size_t count, Zone *zone);

#endif
