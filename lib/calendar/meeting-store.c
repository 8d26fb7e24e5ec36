/* Stores a meeting's times, zones and series as properties (MS-OXOCAL 2.2). See meeting.h. */
#include "calendar/meeting.h"
#include "util/text.h"

#define EXCEPTION_CLASS "IPM.OLE.CLASS.{00061055-0000-0000-C000-000000000046}"

static void store_span(MapiProps *props, int64_t start, int64_t end, bool all_day)
{
    const MapiKey *const keys[][2] = {{PID_APPOINTMENT_START_WHOLE, PID_APPOINTMENT_END_WHOLE},
                                      {PID_START_DATE, PID_END_DATE},
                                      {PID_COMMON_START, PID_COMMON_END}};

    for (size_t i = 0; i < G_N_ELEMENTS(keys); i++) {
        mapi_set_time(props, keys[i][0], start);
        mapi_set_time(props, keys[i][1], end);
    }
    mapi_set_int(props, PID_APPOINTMENT_DURATION, (int32_t)((end - start) / MINUTE));
    mapi_set_bool(props, PID_APPOINTMENT_SUB_TYPE, all_day);
    if (!mapi_get_bool(props, PID_REMINDER_SET))
        return;
    mapi_set_time(props, PID_REMINDER_TIME, start);
    mapi_set_time(props, PID_REMINDER_SIGNAL_TIME,
                  start - mapi_get_int(props, PID_REMINDER_DELTA, 0) * MINUTE);
}

/* The zone only says how to display an instant, so the nearest one serves if none is exact. */
static Zone zone_at(const Moment *moment)
{
    Zone zone = {0};

    timeline_as_zone(moment->timeline, &moment->wall, 1, &zone);
    return zone;
}

static void store_display_zones(const Meeting *meeting, MapiProps *props)
{
    const Span *span = &meeting->span;
    const Zone start = meeting->pattern != NULL ? meeting->zone : zone_at(&span->start);
    const Zone end = span->end.timeline == span->start.timeline ? start : zone_at(&span->end);

    zone_store_definition(&start, props, PID_APPOINTMENT_TIME_ZONE_DEFINITION_START_DISPLAY);
    zone_store_definition(&end, props, PID_APPOINTMENT_TIME_ZONE_DEFINITION_END_DISPLAY);
}

static void store_original(const Meeting *meeting, MapiProps *props)
{
    const Moment *original = &meeting->original;
    const Zone zone = zone_at(original);
    const icaltimetype time = clock_wall(original->wall);

    mapi_set_time(props, PID_INSTANCE_REPLACE_TIME, original->instant);
    mapi_set_int(props, PID_START_RECURRENCE_TIME,
                 time.hour << PACKED_HOUR_SHIFT | time.minute << PACKED_MINUTE_SHIFT | time.second);
    zone_store_for_series(&zone, props);
    if (!meeting->has_span)
        mapi_set_bool(props, PID_APPOINTMENT_SUB_TYPE, original->is_date);
}

/* Sets the instance's own text, and returns whether it has one. */
static bool store_own_body(const Component *event, const char *series_text, MapiProps *props)
{
    g_autofree char *text = component_text(event, "DESCRIPTION");

    if (text == NULL || g_strcmp0(text, series_text) == 0)
        return false;
    mapi_take(props, PID_BODY, MAPI_STRING,
              (MapiValue){.string = text_with_newlines(text, "\r\n")});
    mapi_set_bool(props, PID_F_EXCEPTIONAL_BODY, true);
    return true;
}

/* Returns the properties of the instance's message, borrowed (MS-OXOCAL 2.2.10). */
static MapiProps *attach_instance(MapiMessage *message, const PatternException *exception)
{
    MapiAttachment *attachment = mapi_message_add_attachment(message);
    const char *subject = mapi_get_text(exception->props, PID_SUBJECT);

    attachment->embedded = mapi_message_new();
    mapi_set_string(attachment->embedded->props, PID_MESSAGE_CLASS, EXCEPTION_CLASS);
    mapi_set_string(attachment->props, PID_DISPLAY_NAME, subject != NULL ? subject : "Untitled");
    mapi_set_int(attachment->props, PID_ATTACH_METHOD, MAPI_ATTACH_EMBEDDED);
    mapi_set_int(attachment->props, PID_RENDERING_POSITION, -1);
    mapi_set_int(attachment->props, PID_ATTACHMENT_FLAGS, ATTACHMENT_IS_EXCEPTION);
    mapi_set_bool(attachment->props, PID_ATTACHMENT_HIDDEN, true);
    mapi_set_time(attachment->props, PID_EXCEPTION_START_TIME, exception->start);
    mapi_set_time(attachment->props, PID_EXCEPTION_END_TIME, exception->end);
    mapi_set_time(attachment->props, PID_EXCEPTION_REPLACE_TIME, exception->original_start);
    return attachment->embedded->props;
}

static void store_instance(const ChangedInstance *changed, bool is_request, MapiProps *props)
{
    meeting_store_details(changed->event, is_request, props);
    store_span(props, changed->start, changed->end, changed->all_day);
}

/* A changed instance is both in the pattern and a hidden attachment, which alone has its text. */
static void store_changed(Meeting *meeting, bool is_request, MapiMessage *message)
{
    g_autoptr(MapiProps) series = mapi_props_new();
    g_autofree char *series_text = component_text(meeting->event, "DESCRIPTION");
    const Zone *zone = &meeting->zone;

    meeting_store_details(meeting->event, is_request, series);
    mapi_set_bool(series, PID_APPOINTMENT_SUB_TYPE, meeting->span.all_day);
    for (guint i = 0; i < meeting->changed->len; i++) {
        const ChangedInstance *changed = &g_array_index(meeting->changed, ChangedInstance, i);
        PatternException exception = {.start = zone_to_wall(zone, changed->start),
                                      .end = zone_to_wall(zone, changed->end),
                                      .original_start = changed->original_wall,
                                      .props = mapi_props_new()};

        store_instance(changed, is_request, exception.props);
        MapiProps *attached = attach_instance(message, &exception);

        store_instance(changed, is_request, attached);
        mapi_set_time(attached, PID_INSTANCE_REPLACE_TIME,
                      zone_to_instant(zone, changed->original_wall));
        exception.overrides = pattern_overrides(series, exception.props);
        if (store_own_body(changed->event, series_text, attached))
            exception.overrides |= OVERRIDE_BODY;
        g_array_append_val(meeting->pattern->exceptions, exception);
    }
}

void meeting_store_times(Meeting *meeting, bool is_request, MapiMessage *message)
{
    MapiProps *props = message->props;
    const Span *span = &meeting->span;

    mapi_set_bool(props, PID_RECURRING, meeting->pattern != NULL);
    mapi_set_bool(props, PID_IS_RECURRING, meeting->pattern != NULL || meeting->is_instance);
    mapi_set_bool(props, PID_IS_EXCEPTION, meeting->is_instance);
    if (meeting->has_span) {
        store_span(props, span->start.instant, span->end.instant, span->all_day);
        store_display_zones(meeting, props);
    }
    if (meeting->is_instance)
        store_original(meeting, props);
    if (meeting->pattern == NULL)
        return;
    store_changed(meeting, is_request, message);
    pattern_store(meeting->pattern, props);
    zone_store_for_series(&meeting->zone, props);
}
