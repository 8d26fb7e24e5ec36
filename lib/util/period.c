/* See period.h. */
#include "util/period.h"

#include <glib.h>
#include <string.h>
#include <time.h>

#define FIRST_SECOND "0000-01-01T00:00:00"

/* How much of a whole time the text has, as a length of FIRST_SECOND. */
enum {
    TO_YEAR = 4,
    TO_MONTH = 7,
    TO_DAY = 10,
    TO_MINUTE = 16,
    TO_SECOND = 19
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

bool period_parse(const char *text, Period *period)
{
    g_autofree char *trimmed = g_strstrip(g_ascii_strup(text, -1));
    const size_t given = count_given(trimmed);
    const char *zone = g_strchug(trimmed + given);
    const bool has_time = given == TO_MINUTE || given == TO_SECOND;

    if (!has_time && (*zone != '\0' || (given != TO_YEAR && given != TO_MONTH && given != TO_DAY)))
        return false;
    g_autofree char *whole =
        g_strdup_printf("%.*s%s%s", (int)given, trimmed, &FIRST_SECOND[given], zone);
    g_autoptr(GTimeZone) utc = g_time_zone_new_utc();
    g_autoptr(GDateTime) first = g_date_time_new_from_iso8601(whole, utc);

    if (first == NULL)
        return false;
    g_autoptr(GDateTime) next =
        g_date_time_add_full(first, given == TO_YEAR, given == TO_MONTH, given == TO_DAY, 0,
                             given == TO_MINUTE, given == TO_SECOND);

    period->first = g_date_time_to_unix(first);
    /* GLib's calendar ends with the year 9999. */
    period->last = next != NULL ? g_date_time_to_unix(next) - 1 : INT64_MAX;
    return true;
}

char *period_format_time(int64_t unix_time)
{
    const time_t seconds = unix_time;
    char text[sizeof "-2147483648-01-01T00:00:00Z"];
    struct tm utc;

    if (seconds == 0 || gmtime_r(&seconds, &utc) == NULL ||
        strftime(text, sizeof text, "%FT%TZ", &utc) == 0)
        return NULL;
    return g_strdup(text);
}
