/* The deleted and the changed instances of a series (MS-OXCICAL 2.1.3.1.1.20.13 and .20). */
#include "calendar/meeting.h"
#include "util/report.h"
#include "util/text.h"

enum {
    MAX_DELETED = 10000
};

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
        if (!meeting_read_moment(meeting, tzid, *value, &moment, error))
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
static bool place(const Meeting *meeting, const Span *span, const Moment *moment, int64_t *instant)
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

    if (!meeting_read_original(meeting, event, &original, error))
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
    if (!meeting_read_span(meeting, event, &span, error))
        return false;
    ChangedInstance changed = {event, day + meeting->pattern->start_offset, 0, 0, span.all_day};

    if (!place(meeting, &span, &span.start, &changed.start) ||
        !place(meeting, &span, &span.end, &changed.end))
        return meeting_inexpressible("the time of a changed instance", error);
    g_array_append_val(meeting->changed, changed);
    return true;
}

static gint compare_starts(gconstpointer a, gconstpointer b)
{
    return clock_compare(&((const ChangedInstance *)a)->start,
                         &((const ChangedInstance *)b)->start);
}

bool meeting_read_exceptions(Meeting *meeting, GError **error)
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
