/* Recurrence patterns (MS-OXOCAL 2.2.1.44). All their times are wall times. */
#ifndef CALENDAR_PATTERN_H
#define CALENDAR_PATTERN_H

#include "calendar/clock.h"

typedef enum {
    PATTERN_DAY = 0,
    PATTERN_WEEK = 1,
    PATTERN_MONTH = 2,
    PATTERN_MONTH_NTH = 3,
    PATTERN_MONTH_END = 4,
} PatternType;

/* What a changed instance sets for itself. */
typedef enum {
    OVERRIDE_SUBJECT = 0x0001,
    OVERRIDE_MEETING_TYPE = 0x0002,
    OVERRIDE_REMINDER_DELTA = 0x0004,
    OVERRIDE_REMINDER_SET = 0x0008,
    OVERRIDE_LOCATION = 0x0010,
    OVERRIDE_BUSY_STATUS = 0x0020,
    OVERRIDE_ATTACHMENT = 0x0040,
    OVERRIDE_ALL_DAY = 0x0080,
    OVERRIDE_COLOUR = 0x0100,
    OVERRIDE_BODY = 0x0200,
} Override;

typedef struct {
    int64_t start;
    int64_t end;
    int64_t original_start;
    uint16_t overrides;
    MapiProps *props; /* what it overrides, under the keys that the series uses */
} PatternException;

typedef struct {
    PatternType type;
    bool yearly;
    uint32_t interval; /* in days, weeks or months */
    int64_t phase;     /* any time in a day, week or month that the interval does not skip */
    uint32_t weekdays; /* bit 0 is Sunday */
    uint32_t day;      /* of the month, or the N of "Nth weekday" */
    int first_weekday;
    uint32_t count;     /* 0 unless the pattern ends by count */
    uint32_t instances; /* up to the last day; only the writer needs it */
    bool endless;
    int64_t first_day;
    int64_t last_day;
    GArray *deleted; /* of int64_t days, among them those of changed instances */
    /* For appointments only: */
    int64_t start_offset; /* from midnight */
    int64_t end_offset;
    GArray *exceptions; /* of PatternException */
} Pattern;

/*
 * Both fail for a damaged pattern and for one that iCalendar cannot express. `codepage` is that of
 * the message's 8-bit strings. The caller owns the result.
 */
Pattern *pattern_of_appointment(GBytes *blob, uint32_t codepage, GError **error);
Pattern *pattern_of_task(GBytes *blob, GError **error);
/* The caller owns the result. */
Pattern *pattern_new(void);
void pattern_free(Pattern *pattern);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Pattern, pattern_free)

static inline PatternException *pattern_exception(const Pattern *pattern, guint index)
{
    return &g_array_index(pattern->exceptions, PatternException, index);
}

/* Stores an appointment's pattern, whose deleted days and exceptions are in order. */
void pattern_store(const Pattern *pattern, MapiProps *props);
/* The Override flags of those properties of a pattern in which the two differ. */
uint16_t pattern_overrides(const MapiProps *series, const MapiProps *instance);

/* Whether `day` is a weekday or a day of the month that the pattern names, interval aside. */
bool pattern_selects(const Pattern *pattern, int64_t day);
/* Whether an instance falls on `day`, unless it is deleted. Needs `last_day` also with a count. */
bool pattern_has_instance(const Pattern *pattern, int64_t day);
/* The instance after that on `day`, as if the pattern had no end. */
int64_t pattern_next_instance(const Pattern *pattern, int64_t day);
/* Finds the first instance, which iCalendar needs as the start. */
bool pattern_first_instance(const Pattern *pattern, int64_t *day);
/*
 * The RRULE of a series that starts on `day`, ending at `until` unless that is a null time. The
 * caller frees the result.
 */
char *pattern_rule(const Pattern *pattern, int64_t day, icaltimetype until);

#endif
