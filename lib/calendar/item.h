/* What the renderers in this folder share. */
#ifndef CALENDAR_ITEM_H
#define CALENDAR_ITEM_H

#include "calendar/calendar.h"
#include "calendar/private.h"

/* One call of calendar_render. All of it is borrowed. */
typedef struct {
    const MapiMessage *message;
    CalendarBodyText body_text;
    void *context;
    GPtrArray *warnings;
    CalendarItem *item;
    icalcomponent *calendar;
    icalproperty_method method;
    icalparameter_partstat answer; /* of a reply */
} Job;

/* Both add their components to the job's calendar. */
bool event_render(Job *job, GError **error);
void task_render(Job *job);
/* The caller frees the result. */
char *vcard_render(Job *job);

bool job_is_reply(const Job *job);
/* The text of a message's body, trimmed, or NULL if it is blank. The caller frees the result. */
char *job_body(const Job *job, const MapiMessage *message);
/* Marks an attached item as rendered, unless it has files, which must still be delivered. */
void job_absorb(Job *job, const MapiAttachment *attachment);
/* With LF line ends and no other control characters than tabs. The caller frees the result. */
char *item_clean_text(const char *text);
/* Whether `text` is NULL or has only white space and control characters, so nothing to write. */
bool item_is_blank(const char *text);
/* "mailto:...", or NULL if `address` is no Internet address. The caller frees the result. */
char *item_mailto(const char *address);

/* libical passes control characters through, so all text goes this way. Blank text is left out. */
void item_add_text(icalcomponent *component, icalproperty_kind kind, const char *text);
void item_add_extension(icalcomponent *component, const char *name, const char *value);
/* Takes the RRULE as text, because its structure differs between libical 3 and 4. */
void item_add_rule(icalcomponent *component, const char *rule);
/* UID, DTSTAMP and SEQUENCE, by which an update finds its item. */
void item_add_identity(const Job *job, icalcomponent *component, const MapiMessage *source);
/* CLASS, PRIORITY and CATEGORIES. */
void item_add_labels(icalcomponent *component, const MapiProps *props);
void item_add_alarm(icalcomponent *component, struct icaltriggertype trigger);
/* ORGANIZER, and an ATTENDEE for each recipient of `invited` or for the one who replies. */
void item_add_people(const Job *job, icalcomponent *component, const MapiMessage *invited);

/* Stores a UID as GlobalObjectId. `instance` is the original start's wall time, or NULL. */
void item_store_uid(MapiProps *props, const char *uid, const int64_t *instance);
/* The day in the message's GlobalObjectId. False unless the message is about one instance. */
bool item_instance_day(const MapiProps *props, int64_t *day);

/* A wall time in `zone`, or its date if that is NULL. */
void event_add_wall(icalcomponent *event, icalproperty_kind kind, int64_t wall, const Zone *zone);

#endif
