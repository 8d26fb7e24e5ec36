/* The times of an invitation, for the files that store it as properties. See calendar.h. */
#ifndef CALENDAR_MEETING_H
#define CALENDAR_MEETING_H

#include "calendar/parse.h"
#include "calendar/private.h"
#include "mapi/message.h"

/*
 * A zone as iCalendar has it: every change of its offset, where a Zone has only one yearly rule.
 * The zone database is never read, so the same calendar gives the same times on every machine.
 */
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

/* A date, or a time in a zone. */
typedef struct {
    int64_t wall;
    int64_t instant;          /* for a date, its midnight in UTC */
    const Timeline *timeline; /* borrowed from the meeting */
    bool is_date;
} Moment;

typedef struct {
    Moment start;
    Moment end;
    bool all_day;
} Span;

/* An instance that the calendar's further VEVENT changes. */
typedef struct {
    const Component *event;
    int64_t original_wall;
    int64_t start; /* this and the end are instants */
    int64_t end;
    bool all_day;
} ChangedInstance;

typedef struct {
    const Component *calendar;
    const Component *event; /* the only one, or the series */
    Timeline *utc;
    GHashTable *timelines; /* by TZID */
    bool has_span;         /* a reply or a cancellation may have no times */
    Span span;
    bool is_instance; /* it is about one instance of a series, which began at `original` */
    Moment original;
    /* For a series only: */
    Pattern *pattern; /* without exceptions, but with their days among the deleted */
    Zone zone;
    GArray *changed; /* of ChangedInstance, by their new start */
} Meeting;

/*
 * `calendar` has a VEVENT. Fails, saying why, unless the properties can give every instance its
 * right time. The result borrows `calendar`, and the caller owns it.
 */
Meeting *meeting_read(const Component *calendar, GError **error);
void meeting_free(Meeting *meeting);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Meeting, meeting_free)

/* Reads the date or time in the property `name`. */
bool meeting_read_time(Meeting *meeting, const Component *event, const char *name, Moment *moment,
                       GError **error);
/* Sets `error` to "Outlook has no form for `what`", and returns false. */
bool meeting_inexpressible(const char *what, GError **error);

/* Subject, place, busy status and reminder, which an instance may change. */
void meeting_store_details(const Component *event, bool is_request, MapiProps *props);
/* Privacy and importance, and the categories unless the mail's headers gave some. */
void meeting_store_labels(const Component *event, MapiProps *props);

/*
 * The recipients stay those of the mail, and gain their part in the event. False
 * if the organizer is neither the author nor a recipient, so that Outlook will not show who it is.
 */
bool meeting_store_people(const Component *event, MapiMessage *message);
/* The ATTENDEE who is the mail's author, borrowed, or NULL. */
const ContentLine *meeting_find_author(const Component *event, const MapiMessage *message);
/* `attendee` may be NULL. */
Response meeting_response(const ContentLine *attendee);

/* The times, the zones, and the series with its changed instances. Call once. */
void meeting_store_times(Meeting *meeting, bool is_request, MapiMessage *message);

#endif
