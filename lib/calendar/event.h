/* What the files that write a VEVENT share. */
#ifndef CALENDAR_EVENT_H
#define CALENDAR_EVENT_H

#include "calendar/item.h"
#include "calendar/pattern.h"
#include "calendar/zone.h"

/* What a changed instance overrides. NULL `props` or `invited` means those of the series. */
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
/* Whether the message has a sound pattern and a zone. */
bool series_is_usable(Job *job, const Zone *zone);
/* `zone` is NULL if the message has none. On failure the calendar is left incomplete. */
bool series_render(Job *job, const Zone *zone, GError **error);
/* Hides the attached changed instances of a message that does not describe the whole series. */
void series_absorb_exceptions(Job *job);

#endif
