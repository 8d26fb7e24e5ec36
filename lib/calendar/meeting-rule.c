/* An RRULE as a pattern (MS-OXCICAL 2.1.3.2.2), with a zone that suits it. See meeting.h. */
#include "calendar/meeting.h"
#include "util/report.h"

enum {
    /* The longest intervals that Outlook takes. */
    MAX_DAYS = 999,
    MAX_WEEKS_OR_MONTHS = 99,
    MAX_INSTANCES = 40000,
    /* An endless series is checked until the calendar repeats, and through every kind of month. */
    CHECKED_DAYS = 28 * LONGEST_YEAR,
    CHECKED_INSTANCES = 4 * YEAR_MONTHS
};

static bool choose_days(const Recur *rule, Pattern *pattern)
{
    const bool daily = rule->frequency == FREQUENCY_DAILY;

    pattern->type = daily && rule->weekdays == 0 ? PATTERN_DAY : PATTERN_WEEK;
    pattern->weekdays = rule->weekdays;
    if (!daily && rule->weekdays == 0)
        pattern->weekdays = 1U << clock_weekday(pattern->first_day);
    return rule->month == 0 && rule->month_days == 0 && rule->position == 0 &&
           (!daily || rule->weekdays == 0 || rule->interval == 1);
}

/* Sets `skips` if the rule leaves out a month without that day, where Outlook takes the last. */
static bool choose_month_day(const Recur *rule, Pattern *pattern, bool *skips)
{
    const uint32_t days =
        rule->month_days != 0 ? rule->month_days : 1U << clock_date(pattern->first_day).day;
    const uint32_t highest = MIN((uint32_t)g_bit_nth_msf(days, -1), LONGEST_MONTH);
    const uint32_t since_shortest = (uint32_t)((UINT64_C(2) << highest) - (1U << SHORTEST_MONTH));

    pattern->type = PATTERN_MONTH;
    pattern->day = days == RECUR_LAST_DAY ? LONGEST_MONTH : highest;
    if (rule->position == RECUR_LAST && days == since_shortest)
        return true;
    *skips = days != RECUR_LAST_DAY;
    return rule->position == 0 && days == 1U << highest;
}

static bool choose_months(const Recur *rule, Pattern *pattern, bool *skips)
{
    const bool yearly = rule->frequency == FREQUENCY_YEARLY;
    /* A yearly rule that names days but no month means them in every month. */
    const bool has_month = rule->month == clock_date(pattern->first_day).month ||
                           (rule->month == 0 && rule->weekdays == 0 && rule->month_days == 0);

    if (yearly ? !has_month : rule->month != 0)
        return false;
    pattern->yearly = yearly && rule->interval == 1;
    pattern->interval *= yearly ? YEAR_MONTHS : 1;
    if (rule->weekdays == 0)
        return choose_month_day(rule, pattern, skips);
    pattern->type = PATTERN_MONTH_NTH;
    pattern->weekdays = rule->weekdays;
    pattern->day = rule->position == RECUR_LAST ? LAST_WEEK : (uint32_t)rule->position;
    return rule->month_days == 0 && rule->position != 0 && rule->position != LAST_WEEK;
}

static bool keeps_time_of_day(const Recur *rule, icaltimetype start)
{
    return (rule->hour == RECUR_UNSET || rule->hour == start.hour) &&
           (rule->minute == RECUR_UNSET || rule->minute == start.minute) &&
           (rule->second == RECUR_UNSET || rule->second == start.second);
}

static bool choose_pattern(const Recur *rule, const Moment *start, Pattern *pattern, bool *skips)
{
    pattern->phase = pattern->first_day = clock_midnight(start->wall);
    pattern->start_offset = clock_time_of_day(start->wall);
    pattern->interval = (uint32_t)rule->interval;
    pattern->first_weekday = rule->first_weekday;
    pattern->endless =
        rule->count == 0 && (rule->until.form == FORM_NONE || !clock_is_valid(rule->until.wall));
    return keeps_time_of_day(rule, clock_wall(start->wall)) &&
           (rule->frequency < FREQUENCY_MONTHLY ? choose_days(rule, pattern)
                                                : choose_months(rule, pattern, skips)) &&
           pattern->interval <= (pattern->type == PATTERN_DAY ? MAX_DAYS : MAX_WEEKS_OR_MONTHS);
}

static bool is_after_until(const Recur *rule, const Timeline *timeline, int64_t wall)
{
    int64_t instant;

    if (rule->until.form == FORM_UTC) {
        timeline_to_instant(timeline, wall, &instant);
        return instant > rule->until.wall;
    }
    return rule->until.form != FORM_NONE &&
           (rule->until.form == FORM_DATE ? clock_midnight(wall) : wall) > rule->until.wall;
}

/* Lists the starts of all instances, or of enough to judge an endless series. */
static bool list_starts(const Meeting *meeting, const Recur *rule, GArray *walls, GError **error)
{
    const Pattern *pattern = meeting->pattern;
    const Timeline *timeline = meeting->span.start.timeline;

    for (int64_t day = pattern->first_day; rule->count == 0 || walls->len < (guint)rule->count;
         day = pattern_next_instance(pattern, day)) {
        const int64_t wall = day + pattern->start_offset;
        const bool known =
            clock_is_valid(wall + DAY) && timeline_to_instant(timeline, wall, &(int64_t){0});
        const bool enough = walls->len >= CHECKED_INSTANCES &&
                            day > pattern->first_day + (int64_t)CHECKED_DAYS * DAY;

        if (is_after_until(rule, timeline, wall) || (pattern->endless && (enough || !known)))
            break;
        if (!known || walls->len == MAX_INSTANCES)
            return meeting_inexpressible("so long a series", error);
        g_array_append_val(walls, wall);
    }
    return walls->len > 0 ||
           report_error(error, MAILSCRIBE_ERROR_DAMAGED, "the series ends before it starts");
}

static bool has_day_in_every_month(const Pattern *pattern, const GArray *walls)
{
    for (guint i = 0; i < walls->len; i++) {
        if (clock_date(g_array_index(walls, int64_t, i)).day != (int)pattern->day)
            return false;
    }
    return true;
}

static void set_range(Pattern *pattern, const Recur *rule, const GArray *walls)
{
    pattern->instances = walls->len;
    pattern->count = rule->count > 0 ? walls->len : 0;
    pattern->last_day = clock_midnight(g_array_index(walls, int64_t, walls->len - 1));
}

/* A pattern gives every instance the same whole minutes on the clock. */
static bool set_length(Pattern *pattern, const Span *span, const Zone *zone)
{
    const int64_t length =
        span->all_day ? span->end.wall - span->start.wall : span->end.instant - span->start.instant;

    pattern->end_offset = pattern->start_offset + length;
    return pattern->start_offset % MINUTE == 0 && length % MINUTE == 0 &&
           (span->all_day || zone_to_instant(zone, span->start.wall + length) == span->end.instant);
}

bool meeting_read_rule(Meeting *meeting, const char *text, GError **error)
{
    const Span *span = &meeting->span;
    Pattern *pattern = meeting->pattern = pattern_new();
    g_autoptr(GArray) walls = g_array_new(FALSE, FALSE, sizeof(int64_t));
    bool skips = false;
    Recur rule;

    if (!value_recur(text, &rule) || !choose_pattern(&rule, &span->start, pattern, &skips))
        return report_error(error, MAILSCRIBE_ERROR_UNSUPPORTED,
                            "Outlook has no form for the rule %.200s", text);
    if (!pattern_selects(pattern, pattern->first_day))
        return meeting_inexpressible("a series that starts off its rule", error);
    if (!list_starts(meeting, &rule, walls, error))
        return false;
    if (skips && !has_day_in_every_month(pattern, walls))
        return meeting_inexpressible("a series that skips short months", error);
    set_range(pattern, &rule, walls);
    if (!timeline_as_zone(span->start.timeline, &g_array_index(walls, int64_t, 0), walls->len,
                          &meeting->zone))
        return meeting_inexpressible("a series whose zone has no one yearly rule", error);
    return set_length(pattern, span, &meeting->zone) ||
           meeting_inexpressible("the length of the first instance", error);
}
