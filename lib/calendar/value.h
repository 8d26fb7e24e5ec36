/* Reads iCalendar's values (RFC 5545 3.3). Each reader is false for NULL and for a bad value. */
#ifndef CALENDAR_VALUE_H
#define CALENDAR_VALUE_H

#include "calendar/clock.h"

typedef enum {
    FORM_NONE,
    FORM_DATE,
    FORM_LOCAL,
    FORM_UTC,
} TimeForm;

typedef struct {
    TimeForm form;
    int64_t wall; /* in the years 1 to 9999, so perhaps not valid as clock.h has it */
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
