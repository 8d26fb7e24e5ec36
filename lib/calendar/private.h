/*
 * What both directions share: libical, the values of meetings' properties, times and zones, and
 * recurrence patterns.
 */
#ifndef CALENDAR_PRIVATE_H
#define CALENDAR_PRIVATE_H

#include <libical/ical.h>

#include "mapi/props.h"
#include "util/lazy.h"

/* libical, loaded at its first use (util/lazy.h). Every function that we call is listed here. */

#define icalcomponent_add_component LAZY(lazy_ical, icalcomponent_add_component)
#define icalcomponent_add_property LAZY(lazy_ical, icalcomponent_add_property)
#define icalcomponent_as_ical_string_r LAZY(lazy_ical, icalcomponent_as_ical_string_r)
#define icalcomponent_free LAZY(lazy_ical, icalcomponent_free)
#define icalcomponent_get_first_property LAZY(lazy_ical, icalcomponent_get_first_property)
#define icalcomponent_get_timezone LAZY(lazy_ical, icalcomponent_get_timezone)
#define icalcomponent_new LAZY(lazy_ical, icalcomponent_new)
#define icalcomponent_new_valarm LAZY(lazy_ical, icalcomponent_new_valarm)
#define icalcomponent_new_vcalendar LAZY(lazy_ical, icalcomponent_new_vcalendar)
#define icalcomponent_new_vevent LAZY(lazy_ical, icalcomponent_new_vevent)
#define icalcomponent_new_vtimezone LAZY(lazy_ical, icalcomponent_new_vtimezone)
#define icalcomponent_new_vtodo LAZY(lazy_ical, icalcomponent_new_vtodo)
#define icalparameter_new_cn LAZY(lazy_ical, icalparameter_new_cn)
#define icalparameter_new_cutype LAZY(lazy_ical, icalparameter_new_cutype)
#define icalparameter_new_partstat LAZY(lazy_ical, icalparameter_new_partstat)
#define icalparameter_new_role LAZY(lazy_ical, icalparameter_new_role)
#define icalparameter_new_rsvp LAZY(lazy_ical, icalparameter_new_rsvp)
#define icalparameter_new_sentby LAZY(lazy_ical, icalparameter_new_sentby)
#define icalparameter_new_tzid LAZY(lazy_ical, icalparameter_new_tzid)
#define icalproperty_add_parameter LAZY(lazy_ical, icalproperty_add_parameter)
#define icalproperty_method_to_string LAZY(lazy_ical, icalproperty_method_to_string)
#define icalproperty_new LAZY(lazy_ical, icalproperty_new)
#define icalproperty_new_action LAZY(lazy_ical, icalproperty_new_action)
#define icalproperty_new_class LAZY(lazy_ical, icalproperty_new_class)
#define icalproperty_new_completed LAZY(lazy_ical, icalproperty_new_completed)
#define icalproperty_new_description LAZY(lazy_ical, icalproperty_new_description)
#define icalproperty_new_dtend LAZY(lazy_ical, icalproperty_new_dtend)
#define icalproperty_new_dtstamp LAZY(lazy_ical, icalproperty_new_dtstamp)
#define icalproperty_new_dtstart LAZY(lazy_ical, icalproperty_new_dtstart)
#define icalproperty_new_method LAZY(lazy_ical, icalproperty_new_method)
#define icalproperty_new_percentcomplete LAZY(lazy_ical, icalproperty_new_percentcomplete)
#define icalproperty_new_priority LAZY(lazy_ical, icalproperty_new_priority)
#define icalproperty_new_prodid LAZY(lazy_ical, icalproperty_new_prodid)
#define icalproperty_new_sequence LAZY(lazy_ical, icalproperty_new_sequence)
#define icalproperty_new_status LAZY(lazy_ical, icalproperty_new_status)
#define icalproperty_new_transp LAZY(lazy_ical, icalproperty_new_transp)
#define icalproperty_new_trigger LAZY(lazy_ical, icalproperty_new_trigger)
#define icalproperty_new_tzid LAZY(lazy_ical, icalproperty_new_tzid)
#define icalproperty_new_tzoffsetfrom LAZY(lazy_ical, icalproperty_new_tzoffsetfrom)
#define icalproperty_new_tzoffsetto LAZY(lazy_ical, icalproperty_new_tzoffsetto)
#define icalproperty_new_version LAZY(lazy_ical, icalproperty_new_version)
#define icalproperty_new_x LAZY(lazy_ical, icalproperty_new_x)
#define icalproperty_set_value LAZY(lazy_ical, icalproperty_set_value)
#define icalproperty_set_x_name LAZY(lazy_ical, icalproperty_set_x_name)
#define icaltime_as_ical_string_r LAZY(lazy_ical, icaltime_as_ical_string_r)
#define icaltime_is_null_time LAZY(lazy_ical, icaltime_is_null_time)
#define icaltime_null_time LAZY(lazy_ical, icaltime_null_time)
#define icaltimezone_get_utc_timezone LAZY(lazy_ical, icaltimezone_get_utc_timezone)
#define icalvalue_new_caladdress LAZY(lazy_ical, icalvalue_new_caladdress)
#define icalvalue_new_date LAZY(lazy_ical, icalvalue_new_date)
#define icalvalue_new_datetime LAZY(lazy_ical, icalvalue_new_datetime)
#define icalvalue_new_from_string LAZY(lazy_ical, icalvalue_new_from_string)
#define icalvalue_new_text LAZY(lazy_ical, icalvalue_new_text)

/* The values of meetings' properties (MS-OXOCAL 2.2), for both directions. */

enum {
    BUSY_FREE = 0,
    BUSY_TENTATIVE = 1,
    BUSY_BUSY = 2
};

/* X-MICROSOFT-CDO-BUSYSTATUS, by PidLidBusyStatus. */
static const char *const busy_status_names[] = {"FREE", "TENTATIVE", "BUSY", "OOF",
                                                "WORKINGELSEWHERE"};

/* PidLidAppointmentStateFlags */
enum {
    STATE_MEETING = 0x01,
    STATE_RECEIVED = 0x02,
    STATE_CANCELLED = 0x04
};

/* PidLidResponseStatus and PidTagRecipientTrackStatus */
typedef enum {
    RESPONSE_NONE = 0,
    RESPONSE_TENTATIVE = 2,
    RESPONSE_ACCEPTED = 3,
    RESPONSE_DECLINED = 4,
    RESPONSE_AWAITED = 5,
} Response;

/* PidTagRecipientFlags */
enum {
    RECIPIENT_SENDABLE = 0x01,
    RECIPIENT_ORGANIZER = 0x02,
    RECIPIENT_REMOVED = 0x20
};

enum {
    SENSITIVITY_PERSONAL = 1,
    SENSITIVITY_PRIVATE = 2,
    SENSITIVITY_CONFIDENTIAL = 3
};

/* PidTagImportance, and iCalendar's PRIORITY */
enum {
    IMPORTANCE_LOW = 0,
    IMPORTANCE_HIGH = 2,
    PRIORITY_HIGHEST = 1,
    PRIORITY_LOWEST = 9
};

/* The fields of PidLidStartRecurrenceTime. */
enum {
    PACKED_HOUR_SHIFT = 12,
    PACKED_MINUTE_SHIFT = 6,
    PACKED_FIELD_MASK = 0x3F
};

enum {
    ATTACHMENT_IS_EXCEPTION = 0x02, /* in PidTagAttachmentFlags */
    /* Outlook asks for the recipient's default reminder with a value far above this. */
    MAX_REMINDER_MINUTES = 366 * 24 * 60
};

/*
 * Dates and times as seconds since 1970, and the zones that relate them. An instant is in UTC; a
 * wall time is what a local clock shows, counted as if it were UTC.
 */

enum {
    MINUTE = 60,
    HOUR = 60 * MINUTE,
    DAY = 24 * HOUR,
    DAY_MINUTES = DAY / MINUTE,
    WEEK_DAYS = 7,
    MONDAY = 1,
    YEAR_MONTHS = 12,
    SHORTEST_MONTH = 28,
    LONGEST_MONTH = 31,
    LONGEST_YEAR = 366,
    EPOCH_YEAR = 1601, /* from which Outlook counts */
    LAST_WEEK = 5      /* as the N of "Nth weekday" */
};

/* Whether the time is in the years that libical can write, with room for a zone's offset. */
bool clock_is_valid(int64_t time);
/* mapi_get_time, but false also for a time that is not valid. */
bool clock_get(const MapiProps *props, const MapiKey *key, int64_t *time);

int64_t clock_from_minutes(uint32_t minutes_since_1601);
uint32_t clock_to_minutes(int64_t time);
int64_t clock_from_date(int year, int month, int day);
int clock_month_days(int year, int month);
int64_t clock_midnight(int64_t time);
int32_t clock_time_of_day(int64_t time);
int64_t clock_nearest_midnight(int64_t time);
/* 0 for Sunday. */
int clock_weekday(int64_t time);
/* "SU" for 0; static. */
const char *clock_weekday_name(int weekday);

/* Orders two int64_t, for sorting. */
gint clock_compare(gconstpointer a, gconstpointer b);
/* The day of a valid time, as a key for a direct hash table. */
gpointer clock_day_key(int64_t time);

/* As libical's floating time, UTC time and date. Only clock_utc loads libical. */
icaltimetype clock_wall(int64_t time);
icaltimetype clock_utc(int64_t time);
icaltimetype clock_date(int64_t time);

/* A time zone as Outlook stores it (MS-OXOCAL 2.2.1.39 and 2.2.1.41). No zone file is ever read. */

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

/* Names a zone whose rules are set: `name`, or a Windows key name where clients need that. */
void zone_set_name(Zone *zone, const char *name);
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

/* Recurrence patterns (MS-OXOCAL 2.2.1.44). All their times are wall times. */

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
