/* Reads the times of an invitation's events. See meeting.h. */
#include "calendar/meeting.h"

#include <string.h>

#include "util/report.h"
#include "util/text.h"

enum {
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

bool meeting_read_moment(Meeting *meeting, const char *tzid, const char *value, Moment *moment,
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

    return meeting_read_moment(meeting, tzid, component_value(event, name), moment, error);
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

bool meeting_read_span(Meeting *meeting, const Component *event, Span *span, GError **error)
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

bool meeting_read_original(Meeting *meeting, const Component *event, Moment *original,
                           GError **error)
{
    if (!meeting_read_time(meeting, event, "RECURRENCE-ID", original, error))
        return false;
    g_autofree char *range = line_parameter(component_line(event, "RECURRENCE-ID"), "RANGE");

    return range == NULL || meeting_inexpressible("a change to a range of instances", error);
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
    return meeting_read_rule(meeting, rule->value, error) &&
           meeting_read_exceptions(meeting, error);
}

static bool read_times(Meeting *meeting, GError **error)
{
    meeting->has_span = component_line(meeting->event, "DTSTART") != NULL;
    if (meeting->has_span && !meeting_read_span(meeting, meeting->event, &meeting->span, error))
        return false;
    if (!meeting->is_instance)
        return read_series(meeting, error);
    if (!meeting_read_original(meeting, meeting->event, &meeting->original, error))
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
