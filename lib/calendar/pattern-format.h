/* The constants of a stored recurrence pattern, for its reader and its writer. */
#ifndef CALENDAR_PATTERN_FORMAT_H
#define CALENDAR_PATTERN_FORMAT_H

#include "calendar/pattern.h"

enum {
    PATTERN_VERSION = 0x3004,
    APPOINTMENT_VERSION = 0x3006,
    VERSION_WITH_HIGHLIGHT = 0x3009,
    RECUR_DAILY = 0x200A,
    RECUR_WEEKLY = 0x200B,
    RECUR_MONTHLY = 0x200C,
    RECUR_YEARLY = 0x200D,
    END_BY_DATE = 0x2021,
    END_BY_COUNT = 0x2022,
    END_NEVER = 0x2023,
    OVERRIDE_TEXTS = OVERRIDE_SUBJECT | OVERRIDE_LOCATION
};

/* What follows an exception's times, in order: each field whose flag is set. */
static const struct {
    Override flag;
    const MapiKey *key;
} exception_fields[] = {
    {OVERRIDE_SUBJECT, PID_SUBJECT},
    {OVERRIDE_MEETING_TYPE, PID_APPOINTMENT_STATE_FLAGS},
    {OVERRIDE_REMINDER_DELTA, PID_REMINDER_DELTA},
    {OVERRIDE_REMINDER_SET, PID_REMINDER_SET},
    {OVERRIDE_LOCATION, PID_LOCATION},
    {OVERRIDE_BUSY_STATUS, PID_BUSY_STATUS},
    {OVERRIDE_ATTACHMENT, PID_HAS_ATTACHMENTS},
    {OVERRIDE_ALL_DAY, PID_APPOINTMENT_SUB_TYPE},
};

#endif
