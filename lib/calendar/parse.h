/*
 * Splits iCalendar text into components and content lines (RFC 5545 3.1), in linear time. Names
 * ignore case, and where a property repeats the first counts.
 *
 * libical's parser is not used, because it changes a series without a sign: it drops the values of
 * a list after the 500th, and reads INTERVAL=65537 as 1. It also takes quadratic time over bad
 * lines, and writes to standard error.
 */
#ifndef CALENDAR_PARSE_H
#define CALENDAR_PARSE_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

#include "calendar/private.h"

/* All is valid UTF-8, and still escaped. */
typedef struct {
    char *name;
    const char *parameters;
    const char *value;
} ContentLine;

typedef struct {
    char *name;
    GArray *lines;       /* of ContentLine */
    GPtrArray *children; /* of Component */
} Component;

/* The one VCALENDAR in `data`. The caller owns the result. */
Component *component_parse(GBytes *data, uint32_t codepage, GError **error);
void component_free(Component *component);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Component, component_free)

/* Each returns the next one of that name, borrowed, or NULL. `position` starts at 0. */
const Component *component_next_child(const Component *component, const char *name,
                                      guint *position);
const ContentLine *component_next_line(const Component *component, const char *name,
                                       guint *position);

/* Both borrow, and return NULL if there is no such property. */
const ContentLine *component_line(const Component *component, const char *name);
const char *component_value(const Component *component, const char *name);
/* A TEXT value without its escapes, or NULL if it is missing or blank. The caller frees it. */
char *component_text(const Component *component, const char *name);

/* The items of a list of TEXT, without their escapes. The caller frees the result. */
char **line_text_list(const ContentLine *line);
/* Without its quotes, or NULL. The caller frees the result. */
char *line_parameter(const ContentLine *line, const char *name);
bool line_parameter_is(const ContentLine *line, const char *name, const char *value);

/* Reads iCalendar's values (RFC 5545 3.3). Each reader is false for NULL and for a bad value. */

typedef enum {
    FORM_NONE,
    FORM_DATE,
    FORM_LOCAL,
    FORM_UTC,
} TimeForm;

typedef struct {
    TimeForm form;
    int64_t wall; /* in the years 1 to 9999, so perhaps not valid as private.h has it */
} TimeValue;

/* Its days follow the clock across a change to daylight time, and its seconds do not. */
typedef struct {
    int64_t days;
    int64_t seconds;
} Duration;

typedef enum {
    FREQUENCY_DAILY,
    FREQUENCY_WEEKLY,
    FREQUENCY_MONTHLY,
    FREQUENCY_YEARLY,
} Frequency;

enum {
    RECUR_UNSET = -1,
    RECUR_LAST = -1,
    RECUR_LAST_DAY = 1 /* the bit for BYMONTHDAY=-1 */
};

/* The kind of RRULE that Outlook's series and the rules of zones need. */
typedef struct {
    Frequency frequency;
    int32_t interval;
    int32_t count; /* or 0 */
    TimeValue until;
    int32_t first_weekday;
    uint32_t weekdays;   /* bit 0 is Sunday */
    uint32_t month_days; /* bit 1 is the 1st */
    int32_t position;    /* from BYSETPOS or BYDAY: 1 to 5, RECUR_LAST or 0 */
    int32_t month;       /* or 0 */
    int32_t hour;        /* these three may be RECUR_UNSET */
    int32_t minute;
    int32_t second;
} Recur;

bool value_number(const char *text, int32_t lowest, int32_t highest, int32_t *number);
bool value_time(const char *text, TimeValue *time);
bool value_duration(const char *text, Duration *duration);
/* In seconds east of UTC. */
bool value_offset(const char *text, int32_t *offset);
/* False also for a rule that is more than a Recur can hold. */
bool value_recur(const char *text, Recur *recur);

#endif
