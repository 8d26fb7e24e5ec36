/* See utc.h. */
#include "util/utc.h"

#include <string.h>

/* Unix times, in seconds, and their text in UTC. */

#define END_OF_9999 INT64_C(253402300799)

int64_t utc_now(void)
{
    return g_get_real_time() / G_USEC_PER_SEC;
}

static GDateTime *to_date(int64_t unix_time)
{
    return g_date_time_new_from_unix_utc(CLAMP(unix_time, 0, END_OF_9999));
}

UtcText utc_text(int64_t unix_time)
{
    g_autoptr(GDateTime) date = to_date(unix_time);
    UtcText iso;
    int year;
    int month;
    int day;

    g_date_time_get_ymd(date, &year, &month, &day);
    g_snprintf(iso.text, sizeof iso.text, "%04d-%02d-%02dT%02d:%02d:%02dZ", year, month, day,
               g_date_time_get_hour(date), g_date_time_get_minute(date),
               g_date_time_get_second(date));
    return iso;
}

char *utc_format(int64_t unix_time, const char *format)
{
    g_autoptr(GDateTime) date = to_date(unix_time);

    return g_date_time_format(date, format);
}

bool utc_parse(const char *text, int64_t *unix_time)
{
    if (text == NULL)
        return false;
    g_autoptr(GTimeZone) utc = g_time_zone_new_utc();
    g_autoptr(GDateTime) date = g_date_time_new_from_iso8601(text, utc);

    if (date == NULL)
        return false;
    *unix_time = g_date_time_to_unix(date);
    return true;
}

/* Dates and times as people type them on a command line, and as the commands print them. */

#define FIRST_SECOND "0000-01-01T00:00:00"

/* How much of a whole time the text has, as a length of FIRST_SECOND. */
enum {
    TO_YEAR = 4,
    TO_MONTH = 7,
    TO_DAY = 10,
    TO_MINUTE = 16,
    TO_SECOND = 19
};

enum {
    SECONDS_PER_MINUTE = 60
};

static size_t count_given(const char *text)
{
    size_t length = 0;

    for (; length < TO_SECOND; length++) {
        const char expected = FIRST_SECOND[length];
        const char c = text[length];

        if (g_ascii_isdigit(expected) ? !g_ascii_isdigit(c)
                                      : c != expected && !(expected == 'T' && c == ' '))
            break;
    }
    return length;
}

/* The start of the next year, month, day, minute or second. The caller owns the result. */
static GDateTime *after(GDateTime *first, size_t given)
{
    if (given == TO_MINUTE || given == TO_SECOND)
        return g_date_time_add_seconds(first, given == TO_MINUTE ? SECONDS_PER_MINUTE : 1);
    g_autoptr(GDateTime) day =
        g_date_time_add_full(first, given == TO_YEAR, given == TO_MONTH, given == TO_DAY, 0, 0, 0);

    if (day == NULL)
        return NULL;
    /* Where summer time begins at midnight, `first` is at one o'clock. */
    return g_date_time_new(g_date_time_get_timezone(day), g_date_time_get_year(day),
                           g_date_time_get_month(day), g_date_time_get_day_of_month(day), 0, 0, 0);
}

GTimeZone *period_find_zone(const char *name)
{
    /* GLib also takes POSIX rules, in which UTC+1 is an hour west of Greenwich. */
    const bool is_rule =
        g_ascii_isalpha(*name) && strchr(name, '/') == NULL && strpbrk(name, G_CSET_DIGITS) != NULL;

    return *name != '\0' && !is_rule ? g_time_zone_new_identifier(name) : NULL;
}

bool period_parse_in(GTimeZone *zone, const char *text, Period *period)
{
    g_autofree char *trimmed = g_strstrip(g_ascii_strup(text, -1));
    const size_t given = count_given(trimmed);
    const char *offset = g_strchug(trimmed + given);
    const bool has_time = given == TO_MINUTE || given == TO_SECOND;

    if (!has_time &&
        (*offset != '\0' || (given != TO_YEAR && given != TO_MONTH && given != TO_DAY)))
        return false;
    g_autofree char *whole =
        g_strdup_printf("%.*s%s%s", (int)given, trimmed, &FIRST_SECOND[given], offset);
    g_autoptr(GTimeZone) utc = g_time_zone_new_utc();
    g_autoptr(GDateTime) first = g_date_time_new_from_iso8601(whole, zone != NULL ? zone : utc);

    if (first == NULL)
        return false;
    g_autoptr(GDateTime) next = after(first, given);

    period->first = g_date_time_to_unix(first);
    /* GLib's calendar ends with the year 9999. */
    period->last = next != NULL ? g_date_time_to_unix(next) - 1 : INT64_MAX;
    return true;
}

bool period_parse(const char *text, Period *period)
{
    return period_parse_in(NULL, text, period);
}

char *period_format_time(int64_t unix_time)
{
    return unix_time != 0 ? g_strdup(utc_text(unix_time).text) : NULL;
}

char *period_format_time_in(GTimeZone *zone, int64_t unix_time)
{
    g_autoptr(GDateTime) utc =
        zone != NULL && unix_time != 0 ? g_date_time_new_from_unix_utc(unix_time) : NULL;
    g_autoptr(GDateTime) local = utc != NULL ? g_date_time_to_timezone(utc, zone) : NULL;

    return local != NULL ? g_date_time_format(local, "%FT%T%:z") : period_format_time(unix_time);
}
