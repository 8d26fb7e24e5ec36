/* See utc.h. */
#include "util/utc.h"

#include <glib.h>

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
