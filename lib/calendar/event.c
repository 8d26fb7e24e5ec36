/*
 * Writes a VEVENT: a single event, one instance, or a series with its deleted and changed
 * instances.
 */
#include "calendar/item.h"

#include <string.h>

#include "util/limit.h"
#include "util/report.h"

enum {
    DEFAULT_REMINDER_MINUTES = 15
};

/* What a changed instance overrides. NULL `props` or `invited` means those of the series. */
typedef struct {
    const MapiProps *props;
    const MapiMessage *invited;
    const char *body;
} EventDetails;

/* The changed instance's properties if they override `key`, else those of the series. */
static const MapiProps *props_for(const Job *job, const EventDetails *details, const MapiKey *key)
{
    return details->props != NULL && mapi_find(details->props, key) != NULL ? details->props
                                                                            : job->message->props;
}

static int64_t get_int(const Job *job, const EventDetails *details, const MapiKey *key)
{
    return mapi_get_int(props_for(job, details, key), key, -1);
}

/* The mail's subject may have gained "Updated:" or "FW:", which is not the event's. */
static void add_summary(const Job *job, icalcomponent *event, const EventDetails *details)
{
    const MapiProps *props = props_for(job, details, PID_SUBJECT);
    const char *topic = mapi_get_text(props, PID_CONVERSATION_TOPIC);
    g_autofree char *subject = props == job->message->props
                                   ? mapi_message_subject(job->message)
                                   : g_strdup(mapi_get_string(props, PID_SUBJECT));
    const bool prefixed = job->method != ICAL_METHOD_PUBLISH && topic != NULL && subject != NULL &&
                          g_str_has_suffix(subject, topic);
    const char *own = mapi_get_text(props, PID_EVENT_SUMMARY);

    item_add_text(event, ICAL_SUMMARY_PROPERTY, own != NULL ? own : prefixed ? topic : subject);
}

static void add_location(const Job *job, icalcomponent *event, const EventDetails *details)
{
    const MapiProps *props = props_for(job, details, PID_LOCATION);
    const char *location = mapi_get_text(props, PID_LOCATION);

    item_add_text(event, ICAL_LOCATION_PROPERTY,
                  location != NULL ? location : mapi_get_text(props, PID_WHERE));
}

static void add_busy_status(const Job *job, icalcomponent *event, const EventDetails *details)
{
    /* A request's own status is always tentative; the intended one applies once it is accepted. */
    const int64_t intended =
        mapi_get_int(props_for(job, details, PID_BUSY_STATUS), PID_INTENDED_BUSY_STATUS, -1);
    const int64_t status = job->method == ICAL_METHOD_REQUEST && intended >= 0
                               ? intended
                               : get_int(job, details, PID_BUSY_STATUS);

    if (status < 0 || status >= (int64_t)G_N_ELEMENTS(busy_status_names))
        return;
    icalcomponent_add_property(event,
                               icalproperty_new_transp(status == BUSY_FREE ? ICAL_TRANSP_TRANSPARENT
                                                                           : ICAL_TRANSP_OPAQUE));
    item_add_extension(event, "X-MICROSOFT-CDO-BUSYSTATUS", busy_status_names[status]);
}

static void add_reminder(const Job *job, icalcomponent *event, const EventDetails *details)
{
    int64_t minutes = get_int(job, details, PID_REMINDER_DELTA);

    if (get_int(job, details, PID_REMINDER_SET) <= 0)
        return;
    if (minutes < 0 || minutes > MAX_REMINDER_MINUTES)
        minutes = DEFAULT_REMINDER_MINUTES;
    const struct icaldurationtype before = {.is_neg = minutes > 0,
                                            .days = (unsigned)(minutes * MINUTE / DAY),
                                            .hours = (unsigned)(minutes * MINUTE % DAY / HOUR),
                                            .minutes =
                                                (unsigned)(minutes * MINUTE % HOUR / MINUTE)};

    item_add_alarm(event, (struct icaltriggertype){.duration = before});
}

/* Adds a VEVENT with all but its times to the calendar, which owns it. */
static icalcomponent *event_add(const Job *job, const EventDetails *details)
{
    icalcomponent *event = icalcomponent_new_vevent();
    const int64_t state = get_int(job, details, PID_APPOINTMENT_STATE_FLAGS);
    const bool cancelled =
        job->method == ICAL_METHOD_CANCEL || (state > 0 && (state & STATE_CANCELLED) != 0);

    icalcomponent_add_component(job->calendar, event);
    item_add_identity(job, event, job->message);
    add_summary(job, event, details);
    add_location(job, event, details);
    item_add_text(event, job_is_reply(job) ? ICAL_COMMENT_PROPERTY : ICAL_DESCRIPTION_PROPERTY,
                  details->body);
    item_add_people(job, event, details->invited != NULL ? details->invited : job->message);
    item_add_labels(event, job->message->props);
    if (job_is_reply(job))
        return event;
    icalcomponent_add_property(
        event, icalproperty_new_status(cancelled ? ICAL_STATUS_CANCELLED : ICAL_STATUS_CONFIRMED));
    add_busy_status(job, event, details);
    if (!cancelled)
        add_reminder(job, event, details);
    return event;
}

void event_add_wall(icalcomponent *event, icalproperty_kind kind, int64_t wall, const Zone *zone)
{
    icalproperty *property = icalproperty_new(kind);

    if (zone == NULL) {
        icalproperty_set_value(property, icalvalue_new_date(clock_date(wall)));
    } else {
        icalproperty_set_value(property, icalvalue_new_datetime(clock_wall(wall)));
        icalproperty_add_parameter(property, icalparameter_new_tzid(zone->name));
    }
    icalcomponent_add_property(event, property);
}

/* The zones are NULL where the message has none. */
typedef struct {
    const Zone *start;
    const Zone *end;
    const Zone *series;
} Zones;

static bool get_span(const Job *job, int64_t *start, int64_t *end)
{
    const MapiProps *props = job->message->props;
    const MapiKey *const keys[][2] = {
        {PID_APPOINTMENT_PROPOSED_START_WHOLE, PID_APPOINTMENT_PROPOSED_END_WHOLE},
        {PID_APPOINTMENT_START_WHOLE, PID_APPOINTMENT_END_WHOLE},
        {PID_START_DATE, PID_END_DATE},
        {PID_COMMON_START, PID_COMMON_END},
    };
    const int64_t minutes = mapi_get_int(props, PID_APPOINTMENT_DURATION, 0);

    for (size_t i = job->method == ICAL_METHOD_COUNTER ? 0 : 1; i < G_N_ELEMENTS(keys); i++) {
        if (!clock_get(props, keys[i][0], start))
            continue;
        if (!clock_get(props, keys[i][1], end))
            *end = *start + CLAMP(minutes, 0, INT32_MAX) * MINUTE;
        return clock_is_valid(*end) && *end >= *start;
    }
    return false;
}

/* All-day events run from midnight to midnight in the organizer's zone, which may be unknown. */
static int64_t day_of(const MapiProps *props, const Zone *zone, int64_t instant)
{
    return clock_nearest_midnight(zone != NULL ? zone_to_wall(zone, instant)
                                               : instant + zone_described_offset(props));
}

/* Adds the time in `zone`, or in UTC if that local time occurs twice or could be misread. */
static void add_instant(const Job *job, icalcomponent *event, icalproperty_kind kind,
                        int64_t instant, const Zone *zone)
{
    const int64_t shift = zone != NULL ? zone->daylight.offset - zone->standard.offset : 0;
    const int64_t wall = zone != NULL ? zone_to_wall(zone, instant) : 0;
    const bool occurs_twice = shift != 0 && (zone_to_wall(zone, instant + shift) == wall ||
                                             zone_to_wall(zone, instant - shift) == wall);

    if (zone == NULL || occurs_twice || !zone_name_gives_time(zone, instant)) {
        icalproperty *property = icalproperty_new(kind);

        icalproperty_set_value(property, icalvalue_new_datetime(clock_utc(instant)));
        icalcomponent_add_property(event, property);
        return;
    }
    if (icalcomponent_get_timezone(job->calendar, zone->name) == NULL)
        icalcomponent_add_component(job->calendar, zone_component(zone));
    event_add_wall(event, kind, wall, zone);
}

static bool is_instance(const MapiProps *props)
{
    int64_t time;

    return item_instance_day(props, &time) || (mapi_get_bool(props, PID_IS_EXCEPTION) &&
                                               clock_get(props, PID_INSTANCE_REPLACE_TIME, &time));
}

/* An old writer's local times, in a zone that nothing told (see tnef_place_meeting). */
static bool add_local_span(const Job *job, icalcomponent *event, const Zone *zone)
{
    int64_t start;
    int64_t end;

    if (!clock_get(job->message->props, PID_LOCAL_START, &start))
        return false;
    if (!clock_get(job->message->props, PID_LOCAL_END, &end) || end < start)
        end = start;
    if (mapi_get_bool(job->message->props, PID_APPOINTMENT_SUB_TYPE) && end - start > DAY / 2) {
        event_add_wall(event, ICAL_DTSTART_PROPERTY, start, NULL);
        event_add_wall(event, ICAL_DTEND_PROPERTY, clock_nearest_midnight(end), NULL);
    } else if (zone != NULL) {
        add_instant(job, event, ICAL_DTSTART_PROPERTY, zone_to_instant(zone, start), zone);
        add_instant(job, event, ICAL_DTEND_PROPERTY, zone_to_instant(zone, end), zone);
    } else {
        report_warning(job->warnings, "the meeting's time zone is unknown: its times are local");
        icalcomponent_add_property(event, icalproperty_new_dtstart(clock_wall(start)));
        icalcomponent_add_property(event, icalproperty_new_dtend(clock_wall(end)));
    }
    return true;
}

/*
 * The zone in `key`, or else `first` or `second`. A TZID must be unique, so those two also replace
 * a zone of the same name.
 */
static const Zone *choose_zone(const Job *job, const MapiKey *key, Zone *zone, const Zone *first,
                               const Zone *second)
{
    if (!zone_of_definition(job->message->props, key, zone, job->warnings))
        return first != NULL ? first : second;
    if (first != NULL && strcmp(first->name, zone->name) == 0)
        return first;
    return second != NULL && strcmp(second->name, zone->name) == 0 ? second : zone;
}

/* A recurring event. */

typedef struct {
    Job *job;
    const Pattern *pattern;
    const Zone *zone;      /* the message's, or NULL */
    const Zone *time_zone; /* that of DTSTART: NULL for a series of whole days */
    const char *body;
    GHashTable *attached; /* from an instance's original day to its MapiAttachment */
} Series;

/* NULL, saying why, if the message has no usable pattern. The caller owns the result. */
static Pattern *series_pattern(const MapiProps *props, GError **error)
{
    GBytes *blob = mapi_get_binary(props, PID_APPOINTMENT_RECUR);

    if (blob != NULL)
        return pattern_of_appointment(blob, mapi_ansi_codepage(props), error);
    report_error(error, MAILSCRIBE_ERROR_DAMAGED, "the series has no recurrence pattern");
    return NULL;
}

static bool series_time_of_day(const MapiProps *props, int64_t *offset)
{
    g_autoptr(Pattern) pattern = series_pattern(props, NULL);
    const int64_t packed = mapi_get_int(props, PID_START_RECURRENCE_TIME, -1);

    if (pattern != NULL)
        *offset = pattern->start_offset;
    else if (packed >= 0)
        *offset = (packed >> PACKED_HOUR_SHIFT & PACKED_FIELD_MASK) * HOUR +
                  (packed >> PACKED_MINUTE_SHIFT & PACKED_FIELD_MASK) * MINUTE +
                  (packed & PACKED_FIELD_MASK);
    return pattern != NULL || packed >= 0;
}

static bool add_recurrence_id(const Job *job, icalcomponent *event, const Zone *zone,
                              GError **error)
{
    const MapiProps *props = job->message->props;
    int64_t offset = 0;
    const bool has_offset = series_time_of_day(props, &offset);
    const bool all_day = mapi_get_bool(props, PID_APPOINTMENT_SUB_TYPE) && offset == 0;
    int64_t original;

    if (clock_get(props, PID_INSTANCE_REPLACE_TIME, &original)) {
        if (all_day && (zone == NULL || zone_to_wall(zone, original) % DAY == 0))
            event_add_wall(event, ICAL_RECURRENCEID_PROPERTY, day_of(props, zone, original), NULL);
        else
            add_instant(job, event, ICAL_RECURRENCEID_PROPERTY, original, zone);
        return true;
    }
    /* Else the day is in the GlobalObjectId, and the time is that of the series. */
    const bool has_day = item_instance_day(props, &original);
    const bool has_time = has_offset && zone != NULL;

    if (!has_day || (!all_day && !has_time))
        return report_error(error, MAILSCRIBE_ERROR_DAMAGED,
                            "the message does not say which instance of the series it is about");
    if (all_day)
        event_add_wall(event, ICAL_RECURRENCEID_PROPERTY, original, NULL);
    else
        add_instant(job, event, ICAL_RECURRENCEID_PROPERTY,
                    zone_to_instant(zone, original + offset), zone);
    return true;
}

static bool is_exception(const MapiAttachment *attachment)
{
    return attachment->embedded != NULL &&
           (mapi_get_int(attachment->props, PID_ATTACHMENT_FLAGS, 0) & ATTACHMENT_IS_EXCEPTION) !=
               0;
}

/* Hides the attached changed instances of a message that does not describe the whole series. */
static void series_absorb_exceptions(Job *job)
{
    for (guint i = 0; i < job->message->attachments->len; i++) {
        if (is_exception(job->message->attachments->pdata[i]))
            job_absorb(job, job->message->attachments->pdata[i]);
    }
}

/* A reply or a cancellation needs no times. */
static bool finds_event_by_uid(const Job *job)
{
    return job->method == ICAL_METHOD_REPLY || job->method == ICAL_METHOD_CANCEL;
}

static bool render_single(Job *job, const Zones *zones, GError **error)
{
    const MapiProps *props = job->message->props;
    g_autofree char *body = job_body(job, job->message);
    icalcomponent *event = event_add(job, &(EventDetails){.body = body});
    int64_t start;
    int64_t end;

    if (!get_span(job, &start, &end)) {
        const bool has_local_span = add_local_span(job, event, zones->start);

        if (!has_local_span && !finds_event_by_uid(job))
            return report_error(error, MAILSCRIBE_ERROR_DAMAGED,
                                "the appointment has no usable start and end");
    } else if (mapi_get_bool(props, PID_APPOINTMENT_SUB_TYPE) && end - start > DAY / 2) {
        const int64_t first = day_of(props, zones->start, start);

        event_add_wall(event, ICAL_DTSTART_PROPERTY, first, NULL);
        event_add_wall(event, ICAL_DTEND_PROPERTY, clock_nearest_midnight(first + end - start),
                       NULL);
    } else {
        add_instant(job, event, ICAL_DTSTART_PROPERTY, start, zones->start);
        add_instant(job, event, ICAL_DTEND_PROPERTY, end, zones->end);
    }
    series_absorb_exceptions(job);
    if (!is_instance(props))
        return true;
    return add_recurrence_id(job, event, zones->series, error);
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
        clock_get(series->job->message->props, PID_APPOINTMENT_START_WHOLE, &start)) {
        const int64_t wall = series->zone != NULL ? zone_to_wall(series->zone, start) : start;

        if (clock_nearest_midnight(wall - pattern->start_offset) == *day)
            return true;
    }
    if (!pattern_first_instance(pattern, day))
        return false;
    return pattern->endless || pattern->count > 0 || *day <= pattern->last_day;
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

/* Whether the message has a sound pattern and a zone. */
static bool series_is_usable(Job *job, const Zone *zone)
{
    g_autoptr(Pattern) pattern = series_pattern(job->message->props, NULL);

    return pattern != NULL && zone != NULL &&
           find_first_day(&(Series){.job = job, .pattern = pattern, .zone = zone}, &(int64_t){0});
}

static bool is_whole_series(Job *job, const Zone *zone)
{
    const MapiProps *props = job->message->props;
    GBytes *pattern = mapi_get_binary(props, PID_APPOINTMENT_RECUR);
    const bool has_pattern = pattern != NULL && g_bytes_get_size(pattern) > 0;

    if (is_instance(props) || job->method == ICAL_METHOD_COUNTER)
        return false;
    /* A reply or a cancellation works without the pattern, so a bad one must not fail it. */
    if (finds_event_by_uid(job) && !series_is_usable(job, zone))
        return false;
    return mapi_get_int(props, PID_RECURRING, has_pattern) != 0 ||
           mapi_get_bool(props, PID_IS_RECURRING);
}

/* `zone` is NULL if the message has none. On failure the calendar is left incomplete. */
static bool series_render(Job *job, const Zone *zone, GError **error)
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

bool event_render(Job *job, GError **error)
{
    Zone start;
    Zone end;
    Zone series;
    Zones zones = {0};

    if (zone_of_series(job->message->props, &series, job->warnings))
        zones.series = &series;
    zones.start = choose_zone(job, PID_APPOINTMENT_TIME_ZONE_DEFINITION_START_DISPLAY, &start,
                              zones.series, NULL);
    zones.end = choose_zone(job, PID_APPOINTMENT_TIME_ZONE_DEFINITION_END_DISPLAY, &end,
                            zones.start, zones.series);
    if (zones.series == NULL)
        zones.series = zones.start;
    return is_whole_series(job, zones.series) ? series_render(job, zones.series, error)
                                              : render_single(job, &zones, error);
}
