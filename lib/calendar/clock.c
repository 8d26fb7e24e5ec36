/* Dates and times as seconds since 1970. See private.h. */
#include "calendar/private.h"

#include <time.h>

#define YEAR_1601 INT64_C(-11644473600)
#define YEAR_2999 INT64_C(32472144000)

enum {
    THURSDAY = 4 /* the weekday on which 1970 began */
};

bool clock_is_valid(int64_t time)
{
    return time >= YEAR_1601 && time < YEAR_2999;
}

bool clock_get(const MapiProps *props, const MapiKey *key, int64_t *time)
{
    int64_t value;

    if (!mapi_get_time(props, key, &value) || !clock_is_valid(value))
        return false;
    *time = value;
    return true;
}

int64_t clock_from_minutes(uint32_t minutes_since_1601)
{
    return YEAR_1601 + (int64_t)minutes_since_1601 * MINUTE;
}

uint32_t clock_to_minutes(int64_t time)
{
    return (uint32_t)((time - YEAR_1601) / MINUTE);
}

int64_t clock_from_date(int year, int month, int day)
{
    struct tm fields = {.tm_year = year - 1900, .tm_mon = month - 1, .tm_mday = day};

    return timegm(&fields);
}

int clock_month_days(int year, int month)
{
    return g_date_get_days_in_month((GDateMonth)month, (GDateYear)year);
}

int32_t clock_time_of_day(int64_t time)
{
    return (int32_t)((time % DAY + DAY) % DAY);
}

int64_t clock_midnight(int64_t time)
{
    return time - clock_time_of_day(time);
}

int64_t clock_nearest_midnight(int64_t time)
{
    /* 11:00 UTC is midnight in American Samoa, but also for the many more people at UTC+13. */
    return clock_midnight(time + (clock_time_of_day(time) == 11 * HOUR ? DAY : DAY / 2));
}

int clock_weekday(int64_t time)
{
    return (int)((clock_midnight(time) / DAY % WEEK_DAYS + WEEK_DAYS + THURSDAY) % WEEK_DAYS);
}

const char *clock_weekday_name(int weekday)
{
    static const char *const names[WEEK_DAYS] = {"SU", "MO", "TU", "WE", "TH", "FR", "SA"};

    return names[weekday];
}

gint clock_compare(gconstpointer a, gconstpointer b)
{
    return (*(const int64_t *)a > *(const int64_t *)b) -
           (*(const int64_t *)a < *(const int64_t *)b);
}

gpointer clock_day_key(int64_t time)
{
    return GINT_TO_POINTER(clock_midnight(time) / DAY);
}

icaltimetype clock_wall(int64_t time)
{
    struct tm fields = {0};

    gmtime_r(&(time_t){time}, &fields);
    return (icaltimetype){
        .year = fields.tm_year + 1900,
        .month = fields.tm_mon + 1,
        .day = fields.tm_mday,
        .hour = fields.tm_hour,
        .minute = fields.tm_min,
        .second = fields.tm_sec,
    };
}

icaltimetype clock_utc(int64_t time)
{
    icaltimetype value = clock_wall(time);

    value.zone = icaltimezone_get_utc_timezone();
    return value;
}

icaltimetype clock_date(int64_t time)
{
    icaltimetype value = clock_wall(clock_midnight(time));

    value.is_date = 1;
    return value;
}
