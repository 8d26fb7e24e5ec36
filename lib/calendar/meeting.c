/*
 * Reads the times of an invitation's events, with a series' RRULE (MS-OXCICAL 2.1.3.2.2) and its
 * deleted and changed instances (2.1.3.1.1.20.13 and .20). See meeting.h.
 */
#include "calendar/meeting.h"

#include <string.h>

#include "util/report.h"
#include "util/text.h"

enum {
    /* The longest intervals that Outlook takes. */
    MAX_DAYS = 999,
    MAX_WEEKS_OR_MONTHS = 99,
    MAX_INSTANCES = 40000,
    /* An endless series is checked until the calendar repeats, and through every kind of month. */
    CHECKED_DAYS = 28 * LONGEST_YEAR,
    CHECKED_INSTANCES = 4 * YEAR_MONTHS
};

enum {
    MAX_DELETED = 10000,
    MAX_ZONES = 8,
    MAX_EVENTS = 1000,
    MAX_TZID_LENGTH = 500
};

bool meeting_inexpressible(const char *what, GError **error)
{
    return report_error(error, MAILSCRIBE_ERROR_UNSUPPORTED, "Outlook has no form for %s", what);
}

static const Timeline *find_timeline(Meeting *meeting, const char *tzid)
{
    if (strnlen(tzid, MAX_TZID_LENGTH) == MAX_TZID_LENGTH)
        return NULL;
    Timeline *timeline = g_hash_table_lookup(meeting->timelines, tzid);

    if (timeline == NULL && g_hash_table_size(meeting->timelines) < MAX_ZONES) {
        timeline = timeline_of_tzid(meeting->calendar, tzid);
        g_hash_table_insert(meeting->timelines, g_strdup(tzid), timeline);
    }
    return timeline;
}

static bool is_usable(int64_t time)
{
    /* A pattern counts from the start of the week, which must not be before 1601. */
    return clock_is_valid(time - (int64_t)WEEK_DAYS * DAY) && clock_is_valid(time + DAY);
}

/* `tzid` may be NULL. */
static bool read_moment(Meeting *meeting, const char *tzid, const char *value, Moment *moment,
                        GError **error)
{
    TimeValue time;

    if (!value_time(value, &time) || !is_usable(time.wall))
        return report_error(error, MAILSCRIBE_ERROR_DAMAGED, "a time is missing or not valid");
    const bool floats = time.form == FORM_LOCAL && tzid == NULL;

    /* Old writers give a whole day as its midnight in no zone. */
    if (floats && clock_time_of_day(time.wall) != 0)
        return meeting_inexpressible("a time without a zone", error);
    moment->wall = time.wall;
    moment->is_date = time.form == FORM_DATE || floats;
    moment->timeline =
        time.form == FORM_LOCAL && !floats ? find_timeline(meeting, tzid) : meeting->utc;
    if (moment->timeline == NULL ||
        !timeline_to_instant(moment->timeline, time.wall, &moment->instant))
        return report_error(error, MAILSCRIBE_ERROR_UNSUPPORTED,
                            "the time zone \"%.100s\" is not known", tzid);
    return true;
}

bool meeting_read_time(Meeting *meeting, const Component *event, const char *name, Moment *moment,
                       GError **error)
{
    const ContentLine *line = component_line(event, name);
    g_autofree char *tzid = line != NULL ? line_parameter(line, "TZID") : NULL;

    return read_moment(meeting, tzid, component_value(event, name), moment, error);
}

static bool add_duration(Moment *moment, const char *text)
{
    Duration duration = {0};

    if (text != NULL && !value_duration(text, &duration))
        return false;
    moment->wall += duration.days * DAY;
    if (!timeline_to_instant(moment->timeline, moment->wall, &moment->instant))
        return false;
    moment->wall += duration.seconds;
    moment->instant += duration.seconds;
    return is_usable(moment->wall);
}

static bool read_span(Meeting *meeting, const Component *event, Span *span, GError **error)
{
    if (!meeting_read_time(meeting, event, "DTSTART", &span->start, error))
        return false;
    span->end = span->start;
    if (component_line(event, "DTEND") != NULL) {
        if (!meeting_read_time(meeting, event, "DTEND", &span->end, error))
            return false;
    } else if (!add_duration(&span->end, component_value(event, "DURATION"))) {
        return report_error(error, MAILSCRIBE_ERROR_DAMAGED, "the duration is not valid");
    }
    if (span->start.is_date && span->end.wall == span->start.wall)
        add_duration(&span->end, "P1D");
    const bool whole_days = clock_time_of_day(span->start.wall) == 0 &&
                            clock_time_of_day(span->end.wall) == 0 &&
                            span->end.wall > span->start.wall;

    if (span->end.instant < span->start.instant || span->start.is_date != span->end.is_date ||
        (span->start.is_date && !whole_days))
        return report_error(error, MAILSCRIBE_ERROR_DAMAGED, "the end does not suit the start");
    span->all_day = span->start.is_date ||
                    (whole_days && span->start.timeline == span->end.timeline &&
                     text_equal(component_value(event, "X-MICROSOFT-CDO-ALLDAYEVENT"), "TRUE"));
    return true;
}

/* Reads a RECURRENCE-ID. */
static bool read_original(Meeting *meeting, const Component *event, Moment *original,
                          GError **error)
{
    if (!meeting_read_time(meeting, event, "RECURRENCE-ID", original, error))
        return false;
    g_autofree char *range = line_parameter(component_line(event, "RECURRENCE-ID"), "RANGE");

    if (range != NULL)
        return meeting_inexpressible("a change to a range of instances", error);
    return true;
}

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
    if (!keeps_time_of_day(rule, clock_wall(start->wall)))
        return false;
    const bool chosen = rule->frequency < FREQUENCY_MONTHLY ? choose_days(rule, pattern)
                                                            : choose_months(rule, pattern, skips);

    return chosen &&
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
    if (walls->len == 0)
        return report_error(error, MAILSCRIBE_ERROR_DAMAGED, "the series ends before it starts");
    return true;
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

/* Sets the pattern and the zone from an RRULE. */
static bool read_rule(Meeting *meeting, const char *text, GError **error)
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
    if (!set_length(pattern, span, &meeting->zone))
        return meeting_inexpressible("the length of the first instance", error);
    return true;
}

/* The day of the instance that `moment` names, if the series has one then. */
static int64_t day_of(const Meeting *meeting, const Moment *moment)
{
    const bool names_day = meeting->span.all_day && clock_time_of_day(moment->wall) == 0;

    if (moment->is_date || names_day)
        return moment->wall;
    return clock_nearest_midnight(zone_to_wall(&meeting->zone, moment->instant) -
                                  meeting->pattern->start_offset);
}

static int64_t start_on(const Meeting *meeting, int64_t day)
{
    return zone_to_instant(&meeting->zone, day + meeting->pattern->start_offset);
}

/* Clients differ on whether another time of that day names an instance too. */
static bool names_start(const Meeting *meeting, const Moment *moment, int64_t day)
{
    return moment->is_date || moment->instant == start_on(meeting, day) ||
           (meeting->span.all_day && moment->wall == day);
}

static bool delete_day(Meeting *meeting, GHashTable *deleted, int64_t day)
{
    if (!g_hash_table_add(deleted, clock_day_key(day)))
        return false;
    g_array_append_val(meeting->pattern->deleted, day);
    return true;
}

static bool read_dates(Meeting *meeting, const ContentLine *line, GHashTable *deleted,
                       size_t *count, GError **error)
{
    g_auto(GStrv) values = line_text_list(line);
    g_autofree char *tzid = line_parameter(line, "TZID");

    for (char **value = values; *value != NULL; value++) {
        Moment moment;

        if (++*count > MAX_DELETED)
            return report_error(error, MAILSCRIBE_ERROR_UNSUPPORTED,
                                "it has more than %d deleted instances", MAX_DELETED);
        if (!read_moment(meeting, tzid, *value, &moment, error))
            return false;
        const int64_t day = day_of(meeting, &moment);

        if (!pattern_has_instance(meeting->pattern, day))
            continue;
        if (!names_start(meeting, &moment, day))
            return report_error(error, MAILSCRIBE_ERROR_DAMAGED, "an EXDATE has the wrong time");
        delete_day(meeting, deleted, day);
    }
    return true;
}

/* The instant that a changed instance's time has in the series' zone. False if it has none. */
static bool instant_in_series(const Meeting *meeting, const Span *span, const Moment *moment,
                              int64_t *instant)
{
    const Zone *zone = &meeting->zone;

    *instant = span->all_day ? zone_to_instant(zone, moment->wall) : moment->instant;
    const int64_t wall = zone_to_wall(zone, *instant);

    return span->all_day ? wall == moment->wall
                         : wall % MINUTE == 0 && zone_to_instant(zone, wall) == *instant;
}

static bool read_changed(Meeting *meeting, const Component *event, GHashTable *deleted,
                         GError **error)
{
    Moment original;
    Span span;

    if (!read_original(meeting, event, &original, error))
        return false;
    const int64_t day = day_of(meeting, &original);

    if (!pattern_has_instance(meeting->pattern, day) || !names_start(meeting, &original, day))
        return meeting_inexpressible("a changed instance that the series does not have", error);
    const bool is_new = delete_day(meeting, deleted, day);

    if (text_equal(component_value(event, "STATUS"), "CANCELLED") &&
        !text_equal(component_value(meeting->event, "STATUS"), "CANCELLED"))
        return true;
    if (!is_new)
        return meeting_inexpressible("an instance that is deleted or changed twice", error);
    if (!read_span(meeting, event, &span, error))
        return false;
    ChangedInstance changed = {event, day + meeting->pattern->start_offset, 0, 0, span.all_day};

    if (!instant_in_series(meeting, &span, &span.start, &changed.start) ||
        !instant_in_series(meeting, &span, &span.end, &changed.end))
        return meeting_inexpressible("the time of a changed instance", error);
    g_array_append_val(meeting->changed, changed);
    return true;
}

static gint compare_starts(gconstpointer a, gconstpointer b)
{
    return clock_compare(&((const ChangedInstance *)a)->start,
                         &((const ChangedInstance *)b)->start);
}

/* Adds the deleted and the changed instances to the pattern. */
static bool read_exceptions(Meeting *meeting, GError **error)
{
    g_autoptr(GHashTable) deleted = g_hash_table_new(NULL, NULL);
    const ContentLine *line;
    const Component *event;
    size_t count = 0;

    for (guint i = 0; (line = component_next_line(meeting->event, "EXDATE", &i)) != NULL;) {
        if (!read_dates(meeting, line, deleted, &count, error))
            return false;
    }
    for (guint i = 0; (event = component_next_child(meeting->calendar, "VEVENT", &i)) != NULL;) {
        if (event != meeting->event && !read_changed(meeting, event, deleted, error))
            return false;
    }
    g_array_sort(meeting->pattern->deleted, clock_compare);
    g_array_sort(meeting->changed, compare_starts);
    return true;
}

/* Finds the series, or else the only event. All others must be changed instances of it. */
static bool find_main_event(Meeting *meeting, GError **error)
{
    const Component *first = component_next_child(meeting->calendar, "VEVENT", &(guint){0});
    const char *uid = component_value(first, "UID");
    const Component *event;
    size_t count = 0;

    for (guint i = 0; (event = component_next_child(meeting->calendar, "VEVENT", &i)) != NULL;) {
        const bool is_main = component_line(event, "RECURRENCE-ID") == NULL;

        if (++count > MAX_EVENTS)
            return report_error(error, MAILSCRIBE_ERROR_UNSUPPORTED, "it has more than %d events",
                                MAX_EVENTS);
        if (g_strcmp0(component_value(event, "UID"), uid) != 0 ||
            (is_main && meeting->event != NULL))
            return meeting_inexpressible("several meetings in one message", error);
        if (is_main)
            meeting->event = event;
    }
    if (count > 1 && (meeting->event == NULL || component_line(meeting->event, "RRULE") == NULL))
        return meeting_inexpressible("several instances without their series", error);
    meeting->is_instance = meeting->event == NULL;
    if (meeting->is_instance)
        meeting->event = first;
    return true;
}

static bool read_series(Meeting *meeting, GError **error)
{
    static const char *const unsupported[] = {"RDATE", "EXRULE", "X-MICROSOFT-RRULE"};
    guint position = 0;
    const ContentLine *rule = component_next_line(meeting->event, "RRULE", &position);

    for (size_t i = 0; i < G_N_ELEMENTS(unsupported); i++) {
        if (component_line(meeting->event, unsupported[i]) != NULL)
            return meeting_inexpressible(unsupported[i], error);
    }
    if (rule == NULL || !meeting->has_span)
        return true;
    if (component_next_line(meeting->event, "RRULE", &position) != NULL)
        return meeting_inexpressible("a series with two rules", error);
    return read_rule(meeting, rule->value, error) && read_exceptions(meeting, error);
}

static bool read_times(Meeting *meeting, GError **error)
{
    meeting->has_span = component_line(meeting->event, "DTSTART") != NULL;
    if (meeting->has_span && !read_span(meeting, meeting->event, &meeting->span, error))
        return false;
    if (!meeting->is_instance)
        return read_series(meeting, error);
    if (!read_original(meeting, meeting->event, &meeting->original, error))
        return false;
    if (meeting->has_span && meeting->original.is_date && !meeting->span.all_day)
        return meeting_inexpressible("a time of day in one instance of a series of days", error);
    return true;
}

Meeting *meeting_read(const Component *calendar, GError **error)
{
    g_autoptr(Meeting) meeting = g_new0(Meeting, 1);

    meeting->calendar = calendar;
    meeting->utc = timeline_of_utc();
    meeting->timelines =
        g_hash_table_new_full(g_str_hash, g_str_equal, g_free, (GDestroyNotify)timeline_free);
    meeting->changed = g_array_new(FALSE, FALSE, sizeof(ChangedInstance));
    if (!find_main_event(meeting, error) || !read_times(meeting, error))
        return NULL;
    return g_steal_pointer(&meeting);
}

void meeting_free(Meeting *meeting)
{
    if (meeting == NULL)
        return;
    timeline_free(meeting->utc);
    g_hash_table_unref(meeting->timelines);
    pattern_free(meeting->pattern);
    g_array_unref(meeting->changed);
    g_free(meeting);
}
