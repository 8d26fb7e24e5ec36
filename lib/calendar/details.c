/* What an event says, apart from its times. See event.h. */
#include "calendar/event.h"

enum {
    DEFAULT_REMINDER_MINUTES = 15
};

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

icalcomponent *event_add(const Job *job, const EventDetails *details)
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
