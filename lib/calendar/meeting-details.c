/* What an event says, apart from its times and people (MS-OXCICAL 2.1.3.1.1.20). See meeting.h. */
#include "calendar/meeting.h"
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
