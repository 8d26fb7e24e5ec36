/* Events, for event.c, which tells them apart, and series.c, which repeats them. */
#ifndef CALENDAR_EVENT_H
#define CALENDAR_EVENT_H

#include "calendar/item.h"
#include "calendar/pattern.h"
#include "calendar/zone.h"

/* What a changed instance has of its own. Where a field is NULL, the series' stands. */
typedef struct {
    const MapiProps *props;
    const MapiMessage *invited;
    const char *body;
} EventDetails;

/* Adds a VEVENT with all but its times to the calendar, which owns it. */
icalcomponent *event_add(const Job *job, const EventDetails *details);
/* A wall time in `zone`, or its date if that is NULL. */
void event_add_wall(icalcomponent *event, icalproperty_kind kind, int64_t wall, const Zone *zone);

/* NULL, saying why, if the message has no usable pattern. The caller owns the result. */
Pattern *series_pattern(const MapiProps *props, GError **error);
/* `zone` is NULL if the message has none. On failure the calendar is left incomplete. */
bool series_render(Job *job, const Zone *zone, GError **error);
/* For a message that does not restate the changed instances that are attached to it. */
void series_absorb_exceptions(Job *job);

#endif
