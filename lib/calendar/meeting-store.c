/*
 * Stores a meeting's details, people, times and series as properties (MS-OXCICAL 2.1.3.1.1.20,
 * MS-OXOCAL 2.2). See meeting.h.
 */
#include "calendar/meeting.h"

#include <string.h>

#include "util/text.h"

enum {
    PRIORITY_MEDIUM = 5,
    MAX_CATEGORIES = 100
};

static void store_line(MapiProps *props, const MapiKey *key, const Component *event,
                       const char *name)
{
    g_autofree char *text = component_text(event, name);

    if (text != NULL)
        mapi_take(props, key, MAPI_STRING, (MapiValue){.string = text_one_line(text)});
}

static int32_t find_status(const Component *event, const char *name, int32_t fallback)
{
    for (size_t i = 0; i < G_N_ELEMENTS(busy_status_names); i++) {
        if (text_equal(component_value(event, name), busy_status_names[i]))
            return (int32_t)i;
    }
    return fallback;
}

static int32_t standard_status(const Component *event)
{
    const char *transparency = component_value(event, "TRANSP");
    const char *status = component_value(event, "STATUS");

    if (transparency != NULL)
        return text_equal(transparency, "TRANSPARENT") ? BUSY_FREE : BUSY_BUSY;
    if (text_equal(status, "TENTATIVE"))
        return BUSY_TENTATIVE;
    return text_equal(status, "CANCELLED") ? BUSY_FREE : BUSY_BUSY;
}

/* Until a request is answered it is tentative, and the organizer's status is only intended. */
static void store_busy_status(MapiProps *props, const Component *event, bool is_request)
{
    const int32_t status = find_status(event, "X-MICROSOFT-CDO-BUSYSTATUS", standard_status(event));
    const int32_t intended = find_status(event, "X-MICROSOFT-CDO-INTENDEDSTATUS", status);

    mapi_set_int(props, PID_BUSY_STATUS,
                 is_request && intended != BUSY_FREE ? BUSY_TENTATIVE : status);
    mapi_set_int(props, PID_INTENDED_BUSY_STATUS, intended);
}

/* Outlook has one reminder, which comes before the start. */
static void store_reminder(MapiProps *props, const Component *event)
{
    const Component *alarm;

    mapi_set_bool(props, PID_REMINDER_SET, false);
    for (guint i = 0; (alarm = component_next_child(event, "VALARM", &i)) != NULL;) {
        const ContentLine *trigger = component_line(alarm, "TRIGGER");
        Duration after;

        if (trigger == NULL || line_parameter_is(trigger, "RELATED", "END") ||
            !value_duration(trigger->value, &after))
            continue;
        const int64_t minutes = -(after.days * DAY + after.seconds) / MINUTE;

        if (minutes >= 0 && minutes <= MAX_REMINDER_MINUTES) {
            mapi_set_bool(props, PID_REMINDER_SET, true);
            mapi_set_int(props, PID_REMINDER_DELTA, (int32_t)minutes);
            return;
        }
    }
}

void meeting_store_details(const Component *event, bool is_request, MapiProps *props)
{
    store_line(props, PID_SUBJECT, event, "SUMMARY");
    store_line(props, PID_LOCATION, event, "LOCATION");
    store_line(props, PID_WHERE, event, "LOCATION");
    store_busy_status(props, event, is_request);
    store_reminder(props, event);
}

static void add_category(GPtrArray *names, const char *text)
{
    g_autofree char *name = g_strstrip(g_strdelimit(text_one_line(text), ",;", ' '));

    for (guint i = 0; i < names->len; i++) {
        if (text_equal(names->pdata[i], name))
            return;
    }
    if (*name != '\0')
        g_ptr_array_add(names, g_steal_pointer(&name));
}

static void store_categories(MapiProps *props, const Component *event)
{
    g_autoptr(GPtrArray) names = g_ptr_array_new();
    MapiValue values[MAX_CATEGORIES];
    const ContentLine *line;
    size_t seen = 0;

    if (mapi_find(props, PID_KEYWORDS) != NULL)
        return;
    for (guint i = 0; (line = component_next_line(event, "CATEGORIES", &i)) != NULL;) {
        g_auto(GStrv) items = line_text_list(line);

        for (char **item = items; *item != NULL && seen < MAX_CATEGORIES; item++, seen++)
            add_category(names, *item);
    }
    for (guint i = 0; i < names->len; i++)
        values[i].string = names->pdata[i];
    if (names->len > 0)
        mapi_take_multiple(props, PID_KEYWORDS, MAPI_STRING, values, names->len);
}

void meeting_store_labels(const Component *event, MapiProps *props)
{
    static const char *const classes[] = {[SENSITIVITY_PERSONAL] = "X-PERSONAL",
                                          [SENSITIVITY_PRIVATE] = "PRIVATE",
                                          [SENSITIVITY_CONFIDENTIAL] = "CONFIDENTIAL"};
    int32_t priority;

    for (int32_t i = SENSITIVITY_PERSONAL; i <= SENSITIVITY_CONFIDENTIAL; i++) {
        if (text_equal(component_value(event, "CLASS"), classes[i])) {
            mapi_set_int(props, PID_SENSITIVITY, i);
            mapi_set_bool(props, PID_PRIVATE, i == SENSITIVITY_PRIVATE);
        }
    }
    if (value_number(component_value(event, "PRIORITY"), PRIORITY_HIGHEST, PRIORITY_LOWEST,
                     &priority) &&
        priority != PRIORITY_MEDIUM)
        mapi_set_int(props, PID_IMPORTANCE,
                     priority < PRIORITY_MEDIUM ? IMPORTANCE_HIGH : IMPORTANCE_LOW);
    store_categories(props, event);
}

/* NULL unless the line has a mailto URI. The caller frees the result. */
static char *address_of(const ContentLine *line)
{
    if (line == NULL || !text_has_prefix(line->value, "mailto:"))
        return NULL;
    const char *escaped = line->value + strlen("mailto:");
    g_autofree char *plain = g_uri_unescape_string(escaped, NULL);

    return strchr(escaped, '@') != NULL ? text_one_line(plain != NULL ? plain : escaped) : NULL;
}

/* NULL if there is none. The caller frees the result. */
static char *name_of(const ContentLine *line)
{
    g_autofree char *name = line_parameter(line, "CN");
    g_autofree char *clean = name != NULL ? text_one_line(name) : NULL;

    return text_is_blank(clean) ? NULL : g_steal_pointer(&clean);
}

static bool is_author(const MapiMessage *message, const char *address)
{
    return text_equal(mapi_get_text(message->props, PID_SENT_REPRESENTING_EMAIL_ADDRESS), address);
}

const ContentLine *meeting_find_author(const Component *event, const MapiMessage *message)
{
    const ContentLine *attendee;

    for (guint i = 0; (attendee = component_next_line(event, "ATTENDEE", &i)) != NULL;) {
        g_autofree char *address = address_of(attendee);

        if (is_author(message, address))
            break;
    }
    return attendee;
}

Response meeting_response(const ContentLine *attendee)
{
    g_autofree char *status = attendee != NULL ? line_parameter(attendee, "PARTSTAT") : NULL;

    if (text_equal(status, "ACCEPTED"))
        return RESPONSE_ACCEPTED;
    if (text_equal(status, "TENTATIVE"))
        return RESPONSE_TENTATIVE;
    return text_equal(status, "DECLINED") ? RESPONSE_DECLINED : RESPONSE_NONE;
}

static gint compare_addresses(gconstpointer a, gconstpointer b)
{
    return g_ascii_strcasecmp(a, b);
}

/* The recipient rows by their addresses, all borrowed. The caller owns the tree. */
static GTree *index_rows(const MapiMessage *message)
{
    GTree *rows = g_tree_new(compare_addresses);

    for (guint i = 0; i < message->recipients->len; i++) {
        const char *address = mapi_get_text(message->recipients->pdata[i], PID_EMAIL_ADDRESS);

        if (address != NULL)
            g_tree_insert(rows, (gpointer)address, message->recipients->pdata[i]);
    }
    return rows;
}

/* False for an organizer whom the headers do not name: a new row would make them a recipient. */
static bool store_organizer(const ContentLine *organizer, GTree *rows, MapiMessage *message)
{
    g_autofree char *address = address_of(organizer);

    if (address == NULL || is_author(message, address))
        return true;
    MapiProps *row = g_tree_lookup(rows, address);

    if (row != NULL) {
        mapi_set_int(row, PID_RECIPIENT_FLAGS, RECIPIENT_SENDABLE | RECIPIENT_ORGANIZER);
        return true;
    }
    g_autofree char *name = name_of(organizer);

    mapi_set_string(message->props, PID_ORGANIZER_NAME, name);
    mapi_set_string(message->props, PID_ORGANIZER_ADDRESS, address);
    return false;
}

static void mark_row(const ContentLine *attendee, GTree *rows)
{
    g_autofree char *address = address_of(attendee);
    MapiProps *row = address != NULL ? g_tree_lookup(rows, address) : NULL;

    if (row == NULL)
        return;
    mapi_set_int(row, PID_RECIPIENT_FLAGS, RECIPIENT_SENDABLE);
    mapi_set_int(row, PID_RECIPIENT_TRACK_STATUS, (int32_t)meeting_response(attendee));
}

static bool is_optional(const ContentLine *attendee)
{
    return line_parameter_is(attendee, "ROLE", "OPT-PARTICIPANT");
}

static bool is_required(const ContentLine *attendee)
{
    return !is_optional(attendee) && !line_parameter_is(attendee, "ROLE", "NON-PARTICIPANT") &&
           !line_parameter_is(attendee, "CUTYPE", "RESOURCE") &&
           !line_parameter_is(attendee, "CUTYPE", "ROOM");
}

/* Lists the attendees for whom `is_wanted` holds, or all if it is NULL. */
static void store_names(const Component *event, bool (*is_wanted)(const ContentLine *attendee),
                        MapiProps *props, const MapiKey *key)
{
    g_autoptr(GString) names = g_string_new(NULL);
    const ContentLine *attendee;

    for (guint i = 0; (attendee = component_next_line(event, "ATTENDEE", &i)) != NULL;) {
        g_autofree char *name = name_of(attendee);

        if (name == NULL)
            name = address_of(attendee);
        if (name != NULL && (is_wanted == NULL || is_wanted(attendee)))
            g_string_append_printf(names, "%s%s", names->len > 0 ? "; " : "", name);
    }
    if (names->len > 0)
        mapi_set_string(props, key, names->str);
}

bool meeting_store_people(const Component *event, MapiMessage *message)
{
    g_autoptr(GTree) rows = index_rows(message);
    const ContentLine *attendee;
    bool asks_reply = false;

    for (guint i = 0; (attendee = component_next_line(event, "ATTENDEE", &i)) != NULL;) {
        asks_reply |= line_parameter_is(attendee, "RSVP", "TRUE");
        mark_row(attendee, rows);
    }
    store_names(event, NULL, message->props, PID_ALL_ATTENDEES_STRING);
    store_names(event, is_required, message->props, PID_TO_ATTENDEES_STRING);
    store_names(event, is_optional, message->props, PID_CC_ATTENDEES_STRING);
    mapi_set_bool(message->props, PID_RESPONSE_REQUESTED, asks_reply);
    mapi_set_bool(message->props, PID_REPLY_REQUESTED, asks_reply);
    return store_organizer(component_line(event, "ORGANIZER"), rows, message);
}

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
