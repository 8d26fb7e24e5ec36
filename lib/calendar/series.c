/* A recurring event, with its deleted and changed instances. See event.h. */
#include <string.h>

#include "calendar/event.h"
#include "util/limit.h"
#include "util/report.h"

typedef struct {
    Job *job;
    const Pattern *pattern;
    const Zone *zone;      /* the message's, or NULL */
    const Zone *time_zone; /* that of DTSTART: NULL for a series of whole days */
    const char *body;
    GHashTable *attached; /* from an instance's original day to its MapiAttachment */
} Series;

Pattern *series_pattern(const MapiProps *props, GError **error)
{
    GBytes *blob = mapi_get_binary(props, PID_APPOINTMENT_RECUR);

    if (blob != NULL)
        return pattern_of_appointment(blob, mapi_ansi_codepage(props), error);
    report_error(error, MAILSCRIBE_ERROR_DAMAGED, "the series has no recurrence pattern");
    return NULL;
}

static bool is_exception(const MapiAttachment *attachment)
{
    return attachment->embedded != NULL &&
           (mapi_get_int(attachment->props, PID_ATTACHMENT_FLAGS, 0) & ATTACHMENT_IS_EXCEPTION) !=
               0;
}

void series_absorb_exceptions(Job *job)
{
    for (guint i = 0; i < job->message->attachments->len; i++) {
        if (is_exception(job->message->attachments->pdata[i]))
            job_absorb(job, job->message->attachments->pdata[i]);
    }
}

/* By day, since a series has at most one instance on each. */
static GHashTable *index_attached(const Job *job, const Zone *zone)
{
    GHashTable *attached = g_hash_table_new(NULL, NULL);

    for (guint i = 0; i < job->message->attachments->len; i++) {
        MapiAttachment *attachment = job->message->attachments->pdata[i];
        int64_t time;

        if (!is_exception(attachment))
            continue;
        /* The embedded message has the original start in UTC, the attachment as a wall time. */
        if (zone != NULL &&
            clock_get(attachment->embedded->props, PID_INSTANCE_REPLACE_TIME, &time))
            g_hash_table_insert(attached, clock_day_key(zone_to_wall(zone, time)), attachment);
        else if (clock_get(attachment->props, PID_EXCEPTION_REPLACE_TIME, &time))
            g_hash_table_insert(attached, clock_day_key(time), attachment);
    }
    return attached;
}

static void add_deleted(const Series *series, icalcomponent *event)
{
    const Pattern *pattern = series->pattern;
    g_autoptr(GHashTable) changed = g_hash_table_new(NULL, NULL);

    for (guint i = 0; i < pattern->exceptions->len; i++)
        g_hash_table_add(changed, clock_day_key(pattern_exception(pattern, i)->original_start));
    for (guint i = 0; i < pattern->deleted->len; i++) {
        const int64_t day = g_array_index(pattern->deleted, int64_t, i);

        if (g_hash_table_add(changed, clock_day_key(day)))
            event_add_wall(event, ICAL_EXDATE_PROPERTY, day + pattern->start_offset,
                           series->time_zone);
    }
}

static icaltimetype find_until(const Series *series)
{
    const Pattern *pattern = series->pattern;

    if (pattern->endless || pattern->count > 0)
        return icaltime_null_time();
    if (series->time_zone == NULL)
        return clock_date(pattern->last_day);
    return clock_utc(zone_to_instant(series->time_zone, pattern->last_day + pattern->start_offset));
}

/* Some writers leave the phase at zero, so it is ignored if the event starts on the first day. */
static bool find_first_day(const Series *series, int64_t *day)
{
    const Pattern *pattern = series->pattern;
    int64_t start;

    *day = pattern->first_day;
    if (pattern_selects(pattern, *day) &&
        clock_get(series->job->message->props, PID_APPOINTMENT_START_WHOLE, &start) &&
        clock_nearest_midnight((series->zone != NULL ? zone_to_wall(series->zone, start) : start) -
                               pattern->start_offset) == *day)
        return true;
    return pattern_first_instance(pattern, day) &&
           (pattern->endless || pattern->count > 0 || *day <= pattern->last_day);
}

static bool add_master(const Series *series, GError **error)
{
    const Pattern *pattern = series->pattern;
    int64_t day;

    if (!find_first_day(series, &day))
        return report_error(error, MAILSCRIBE_ERROR_DAMAGED,
                            "the recurrence pattern has no first instance");
    icalcomponent *event = event_add(series->job, &(EventDetails){.body = series->body});
    g_autofree char *text = icalcomponent_as_ical_string_r(event);
    g_autofree char *rule = pattern_rule(pattern, day, find_until(series));

    event_add_wall(event, ICAL_DTSTART_PROPERTY, day + pattern->start_offset, series->time_zone);
    event_add_wall(event, ICAL_DTEND_PROPERTY, day + pattern->end_offset, series->time_zone);
    item_add_rule(event, rule);
    add_deleted(series, event);
    /* Each changed instance repeats the master's text, which could multiply a large body. */
    return limit_check(LIMIT_CALENDAR_SIZE, (uint64_t)strlen(text) * pattern->exceptions->len,
                       error);
}

static bool has_attendees(const MapiMessage *instance)
{
    /* One row is the organizer's. */
    return instance->recipients->len > 1;
}

static bool add_exception(const Series *series, const PatternException *exception, GError **error)
{
    gconstpointer day = clock_day_key(exception->original_start);
    const MapiAttachment *attachment = g_hash_table_lookup(series->attached, day);
    g_autofree char *body = attachment != NULL ? job_body(series->job, attachment->embedded) : NULL;
    const bool own_body = body != NULL || (exception->overrides & OVERRIDE_BODY) != 0;
    const bool all_day =
        mapi_get_int(exception->props, PID_APPOINTMENT_SUB_TYPE, series->time_zone == NULL) != 0 &&
        exception->start % DAY == 0 && exception->end % DAY == 0;
    EventDetails details = {.props = exception->props, .body = own_body ? body : series->body};

    if (!all_day && series->zone == NULL)
        return report_error(error, MAILSCRIBE_ERROR_DAMAGED, "the series has no time zone");
    if (attachment != NULL) {
        details.invited = has_attendees(attachment->embedded) ? attachment->embedded : NULL;
        job_absorb(series->job, attachment);
        g_hash_table_remove(series->attached, day);
    }
    icalcomponent *event = event_add(series->job, &details);

    event_add_wall(event, ICAL_RECURRENCEID_PROPERTY,
                   clock_midnight(exception->original_start) + series->pattern->start_offset,
                   series->time_zone);
    event_add_wall(event, ICAL_DTSTART_PROPERTY, exception->start, all_day ? NULL : series->zone);
    event_add_wall(event, ICAL_DTEND_PROPERTY, MAX(exception->start, exception->end),
                   all_day ? NULL : series->zone);
    return true;
}

bool series_is_usable(Job *job, const Zone *zone)
{
    g_autoptr(Pattern) pattern = series_pattern(job->message->props, NULL);

    return pattern != NULL && zone != NULL &&
           find_first_day(&(Series){.job = job, .pattern = pattern, .zone = zone}, &(int64_t){0});
}

bool series_render(Job *job, const Zone *zone, GError **error)
{
    g_autoptr(Pattern) pattern = series_pattern(job->message->props, error);

    if (pattern == NULL)
        return false;
    const bool all_day = mapi_get_bool(job->message->props, PID_APPOINTMENT_SUB_TYPE) &&
                         pattern->start_offset == 0 && pattern->end_offset % DAY == 0 &&
                         pattern->end_offset > 0;
    g_autofree char *body = job_body(job, job->message);
    g_autoptr(GHashTable) attached = index_attached(job, zone);
    const Series series = {job, pattern, zone, all_day ? NULL : zone, body, attached};

    if (!all_day && zone == NULL)
        return report_error(error, MAILSCRIBE_ERROR_DAMAGED, "the series has no time zone");
    if (zone != NULL)
        icalcomponent_add_component(job->calendar, zone_component(zone));
    if (!add_master(&series, error))
        return false;
    for (guint i = 0; i < pattern->exceptions->len; i++) {
        if (!add_exception(&series, pattern_exception(pattern, i), error))
            return false;
    }
    return true;
}
