/* What a pattern means: its days, and its RRULE. See pattern.h. */
#include "calendar/pattern.h"

enum {
    FEBRUARY = 2,
    /* Outlook stores the first instance itself; other writers store a day not long before it. */
    MAX_DAYS_TO_FIRST_INSTANCE = 2 * LONGEST_YEAR
};

static bool on_weekday(const Pattern *pattern, int64_t day)
{
    return (pattern->weekdays >> clock_weekday(day) & 1) != 0;
}

/* How many of the pattern's weekdays fall on the `days` days that start with `from`. */
static uint32_t count_weekdays(const Pattern *pattern, int64_t from, int64_t days)
{
    uint32_t count = 0;

    for (int64_t i = 0; i < days; i++)
        count += on_weekday(pattern, from + i * DAY);
    return count;
}

bool pattern_selects(const Pattern *pattern, int64_t day)
{
    if (pattern->type < PATTERN_MONTH)
        return pattern->type == PATTERN_DAY || on_weekday(pattern, day);
    const icaltimetype date = clock_date(day);
    const int month_days = clock_month_days(date.year, date.month);

    if (pattern->type != PATTERN_MONTH_NTH)
        return date.day == MIN((int)pattern->day, month_days);
    if (!on_weekday(pattern, day))
        return false;
    if (pattern->day == LAST_WEEK)
        return count_weekdays(pattern, day + DAY, month_days - date.day) == 0;
    return count_weekdays(pattern, day - (date.day - 1) * DAY, date.day) == pattern->day;
}

/* The number of the day, week or month, by the pattern's type, in which `time` falls. */
static int64_t period_of(const Pattern *pattern, int64_t time)
{
    const int64_t days = (time - clock_from_minutes(0)) / DAY;

    if (pattern->type == PATTERN_DAY)
        return days;
    /* 1601 began on a Monday. */
    if (pattern->type == PATTERN_WEEK)
        return (days + 1 + WEEK_DAYS - pattern->first_weekday) / WEEK_DAYS;
    const icaltimetype date = clock_date(time);

    return date.year * YEAR_MONTHS + date.month;
}

static bool falls_on(const Pattern *pattern, int64_t day)
{
    return (period_of(pattern, day) - period_of(pattern, pattern->phase)) % pattern->interval ==
               0 &&
           pattern_selects(pattern, day);
}

bool pattern_has_instance(const Pattern *pattern, int64_t day)
{
    return day >= pattern->first_day && (pattern->endless || day <= pattern->last_day) &&
           falls_on(pattern, day);
}

int64_t pattern_next_instance(const Pattern *pattern, int64_t day)
{
    if (pattern->type == PATTERN_DAY)
        return day + (int64_t)pattern->interval * DAY;
    if (pattern->type == PATTERN_WEEK) {
        do {
            day += DAY;
            if (clock_weekday(day) == pattern->first_weekday)
                day += (int64_t)(pattern->interval - 1) * WEEK_DAYS * DAY;
        } while (!on_weekday(pattern, day));
        return day;
    }
    const icaltimetype date = clock_date(day);

    day = clock_from_date(date.year, date.month + (int)pattern->interval, 1);
    while (!pattern_selects(pattern, day))
        day += DAY;
    return day;
}

bool pattern_first_instance(const Pattern *pattern, int64_t *day)
{
    for (int64_t i = 0; i < MAX_DAYS_TO_FIRST_INSTANCE; i++) {
        *day = pattern->first_day + i * DAY;
        if (falls_on(pattern, *day))
            return true;
    }
    return false;
}

static void append_weekdays(GString *rule, const Pattern *pattern)
{
    const char *separator = ";BYDAY=";
    const int position = pattern->day == LAST_WEEK ? -1 : (int)pattern->day;
    const bool several = (pattern->weekdays & (pattern->weekdays - 1)) != 0;

    for (int weekday = 0; weekday < WEEK_DAYS; weekday++) {
        if ((pattern->weekdays >> weekday & 1) == 0)
            continue;
        g_string_append(rule, separator);
        if (position != 0 && !several)
            g_string_append_printf(rule, "%d", position);
        g_string_append(rule, clock_weekday_name(weekday));
        separator = ",";
    }
    if (position != 0 && several)
        g_string_append_printf(rule, ";BYSETPOS=%d", position);
}

/* In a month that is too short, Outlook takes the last day; a plain BYMONTHDAY would skip it. */
static void append_month_day(GString *rule, const Pattern *pattern, icaltimetype first)
{
    const int day = (int)pattern->day;
    const int shortest = !pattern->yearly || first.month == FEBRUARY
                             ? SHORTEST_MONTH
                             : clock_month_days(first.year, first.month);

    if (day <= shortest) {
        g_string_append_printf(rule, ";BYMONTHDAY=%d", day);
    } else if (day == LONGEST_MONTH || pattern->yearly) {
        g_string_append(rule, ";BYMONTHDAY=-1");
    } else {
        for (int i = SHORTEST_MONTH; i <= day; i++)
            g_string_append_printf(rule, "%s%d", i == SHORTEST_MONTH ? ";BYMONTHDAY=" : ",", i);
        g_string_append(rule, ";BYSETPOS=-1");
    }
}

char *pattern_rule(const Pattern *pattern, int64_t day, icaltimetype until)
{
    GString *text = g_string_new(NULL);
    const icaltimetype first = clock_date(day);

    if (pattern->yearly)
        g_string_printf(text, "FREQ=YEARLY;BYMONTH=%d", first.month);
    else if (pattern->type == PATTERN_WEEK)
        g_string_printf(text, "FREQ=WEEKLY;WKST=%s", clock_weekday_name(pattern->first_weekday));
    else
        g_string_assign(text, pattern->type == PATTERN_DAY ? "FREQ=DAILY" : "FREQ=MONTHLY");
    g_string_append_printf(text, ";INTERVAL=%u",
                           pattern->yearly ? pattern->interval / YEAR_MONTHS : pattern->interval);
    if (pattern->weekdays != 0)
        append_weekdays(text, pattern);
    else if (pattern->type != PATTERN_DAY)
        append_month_day(text, pattern, first);
    if (!icaltime_is_null_time(until)) {
        g_autofree char *last = icaltime_as_ical_string_r(until);

        g_string_append_printf(text, ";UNTIL=%s", last);
    } else if (pattern->count > 0) {
        g_string_append_printf(text, ";COUNT=%u", pattern->count);
    }
    return g_string_free(text, FALSE);
}
