/* See retention.h. */
#include "util/retention.h"

#include <inttypes.h>
#include <string.h>

#include "util/report.h"

#define EXPECTED "expected days, weeks, months or years, like 90d, 18 months or 7y"

enum {
    HOUR = 3600,
    MAX_YEARS = 100,
    /* How far the time zones reach from UTC. */
    EASTERNMOST = 14 * HOUR,
    WESTERNMOST = 12 * HOUR,
};

typedef struct {
    uint32_t months;
    uint32_t days;
    const char *const *names;
} Unit;

static const Unit units[] = {
    {0, 1, (const char *const[]){"d", "day", "days", NULL}},
    {0, 7, (const char *const[]){"w", "wk", "wks", "week", "weeks", NULL}},
    {1, 0, (const char *const[]){"mo", "mos", "month", "months", NULL}},
    {12, 0, (const char *const[]){"y", "yr", "yrs", "year", "years", NULL}},
};

static const Unit *find_unit(const char *name)
{
    for (size_t i = 0; i < G_N_ELEMENTS(units); i++) {
        if (g_strv_contains(units[i].names, name))
            return &units[i];
    }
    return NULL;
}

/* What `count` of an unknown or too short unit probably stands for, or NULL. The caller frees it.
 */
static char *probably_meant(uint64_t count, const char *unit)
{
    const uint64_t in_a_day = unit[0] == 'h' ? 24 : 24 * HOUR;

    if (unit[0] == 'm')
        return g_strdup_printf("%" PRIu64 " months", count);
    if (unit[0] == '\0')
        return g_strdup_printf("%" PRIu64 " %s", count, count < 30 ? "years" : "days");
    if (unit[0] == 'h' || unit[0] == 's')
        return g_strdup_printf("%" PRIu64 "d", (count + in_a_day - 1) / in_a_day);
    return NULL;
}

static bool refuse(const char *text, const char *meant, GError **error)
{
    if (meant == NULL)
        return report_error(error, MAILSCRIBE_ERROR_ARGUMENT, EXPECTED ", not \"%s\"", text);
    return report_error(error, MAILSCRIBE_ERROR_ARGUMENT,
                        EXPECTED ", not \"%s\"; did you mean \"%s\"?", text, meant);
}

/* Takes the characters of `set` from the start of `*text`, and the blanks after them. */
static char *take(const char **text, const char *set)
{
    const size_t length = strspn(*text, set);
    char *word = g_ascii_strdown(*text, (gssize)length);

    *text += length + strspn(*text + length, " \t");
    return word;
}

/* A half is the only fraction: 1.825 days may mean 1,825. */
static bool count_halves(const char *number, uint64_t *halves)
{
    const bool has_half = g_str_has_suffix(number, ".5");
    g_autofree char *digits = g_strndup(number, strlen(number) - (has_half ? strlen(".5") : 0));
    guint64 whole = 0;

    if (!g_ascii_string_to_unsigned(digits, 10, 0, UINT32_MAX, &whole, NULL))
        return false;
    *halves = whole * 2 + has_half;
    return true;
}

bool retention_parse(const char *text, Retention *retention, GError **error)
{
    uint64_t months = 0;
    uint64_t days = 0;
    const char *rest = text;

    do {
        const char *term = rest;
        g_autofree char *number = take(&rest, G_CSET_DIGITS ".");
        g_autofree char *name = take(&rest, G_CSET_a_2_z G_CSET_A_2_Z);
        const Unit *unit = find_unit(name);
        uint64_t halves = 0;

        if (!count_halves(number, &halves))
            return refuse(text, NULL, error);
        if (unit == NULL) {
            g_autofree char *mended = probably_meant((halves + 1) / 2, name);
            /* The other terms stay, or the advice would be a shorter period. */
            g_autofree char *meant = mended == NULL
                                         ? NULL
                                         : g_strdup_printf("%.*s%s%s%s", (int)(term - text), text,
                                                           mended, *rest != '\0' ? " " : "", rest);

            return refuse(text, meant, error);
        }
        months += (halves * unit->months + 1) / 2;
        days += (halves * unit->days + 1) / 2;
    } while (*rest != '\0');
    if (months + days == 0 || months / 12 + days / 365 > MAX_YEARS)
        return report_error(error, MAILSCRIBE_ERROR_ARGUMENT,
                            "expected 1 day to %d years, not \"%s\"", MAX_YEARS, text);
    retention->months = (uint32_t)months;
    retention->days = (uint32_t)days;
    return true;
}

bool retention_is_set(const Retention *retention)
{
    return retention->months > 0 || retention->days > 0;
}

/*
 * The site's year need not be UTC's. So this takes the latest year in which the mail can have
 * arrived, and the last moment at which that year ends anywhere. NULL past the calendar's end.
 */
static GDateTime *end_of_year(int64_t received)
{
    g_autoptr(GDateTime) east = g_date_time_new_from_unix_utc(received + EASTERNMOST);

    if (east == NULL)
        return NULL;
    return g_date_time_new_utc(g_date_time_get_year(east) + 1, 1, 1, WESTERNMOST / HOUR, 0, 0);
}

int64_t retention_end(const Retention *retention, int64_t received)
{
    if (!retention_is_set(retention) || received > INT64_MAX - EASTERNMOST)
        return INT64_MAX;
    g_autoptr(GDateTime) start = retention->from == RETAIN_FROM_YEAR_END
                                     ? end_of_year(received)
                                     : g_date_time_new_from_unix_utc(received);
    g_autoptr(GDateTime) later =
        start != NULL ? g_date_time_add_months(start, (gint)retention->months) : NULL;

    if (later == NULL)
        return INT64_MAX;
    /* A month after 31 January is 1 March, not 28 February. */
    const bool clamped = g_date_time_get_day_of_month(later) < g_date_time_get_day_of_month(start);

    return g_date_time_to_unix(later) + ((int64_t)retention->days + clamped) * 24 * HOUR;
}
