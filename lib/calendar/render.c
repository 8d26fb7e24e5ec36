/* See calendar.h. Chooses the renderer and the METHOD by the message's class. */
#include "calendar/item.h"

typedef enum {
    KIND_EVENT,
    KIND_TASK,
    KIND_CARD,
} Kind;

typedef struct {
    const char *name;
    Kind kind;
    icalproperty_method method;
    icalparameter_partstat answer;
} Class;

/* A class comes before the one that it derives from. */
static const Class classes[] = {
    {"IPM.Appointment", KIND_EVENT, ICAL_METHOD_PUBLISH, ICAL_PARTSTAT_NONE},
    {"IPM.Schedule.Meeting.Request", KIND_EVENT, ICAL_METHOD_REQUEST, ICAL_PARTSTAT_NONE},
    {"IPM.Schedule.Meeting.Canceled", KIND_EVENT, ICAL_METHOD_CANCEL, ICAL_PARTSTAT_NONE},
    {"IPM.Schedule.Meeting.Resp.Pos", KIND_EVENT, ICAL_METHOD_REPLY, ICAL_PARTSTAT_ACCEPTED},
    {"IPM.Schedule.Meeting.Resp.Tent", KIND_EVENT, ICAL_METHOD_REPLY, ICAL_PARTSTAT_TENTATIVE},
    {"IPM.Schedule.Meeting.Resp.Neg", KIND_EVENT, ICAL_METHOD_REPLY, ICAL_PARTSTAT_DECLINED},
    {"IPM.Task", KIND_TASK, ICAL_METHOD_PUBLISH, ICAL_PARTSTAT_NONE},
    {"IPM.TaskRequest.Accept", KIND_TASK, ICAL_METHOD_REPLY, ICAL_PARTSTAT_ACCEPTED},
    {"IPM.TaskRequest.Decline", KIND_TASK, ICAL_METHOD_REPLY, ICAL_PARTSTAT_DECLINED},
    {"IPM.TaskRequest.Update", KIND_TASK, ICAL_METHOD_REPLY, ICAL_PARTSTAT_ACCEPTED},
    {"IPM.TaskRequest", KIND_TASK, ICAL_METHOD_REQUEST, ICAL_PARTSTAT_NONE},
    {"IPM.Contact", KIND_CARD, ICAL_METHOD_NONE, ICAL_PARTSTAT_NONE},
    {"IPM.DistList", KIND_CARD, ICAL_METHOD_NONE, ICAL_PARTSTAT_NONE},
};

static const Class *find_class(const MapiMessage *message)
{
    for (size_t i = 0; i < G_N_ELEMENTS(classes); i++) {
        if (mapi_message_is(message, classes[i].name))
            return &classes[i];
    }
    return NULL;
}

bool calendar_is_item(const MapiMessage *message)
{
    return find_class(message) != NULL;
}

static bool render_calendar(Job *job, Kind kind, GError **error)
{
    bool rendered = true;

    if (kind == KIND_EVENT && job->method == ICAL_METHOD_REPLY &&
        mapi_get_bool(job->message->props, PID_APPOINTMENT_COUNTER_PROPOSAL))
        job->method = ICAL_METHOD_COUNTER;
    job->calendar = icalcomponent_new_vcalendar();
    icalcomponent_add_property(job->calendar, icalproperty_new_version("2.0"));
    icalcomponent_add_property(job->calendar, icalproperty_new_prodid("-//mailscribe//EN"));
    icalcomponent_add_property(job->calendar, icalproperty_new_method(job->method));
    if (kind == KIND_TASK)
        task_render(job);
    else
        rendered = event_render(job, error);
    if (rendered) {
        job->item->content_type = "text/calendar";
        job->item->extension = "ics";
        job->item->method = icalproperty_method_to_string(job->method);
        job->item->text = icalcomponent_as_ical_string_r(job->calendar);
    }
    icalcomponent_free(job->calendar);
    return rendered;
}

CalendarItem *calendar_render(const MapiMessage *message, CalendarBodyText body_text, void *context,
                              GPtrArray *warnings, GError **error)
{
    const Class *class = find_class(message);
    g_autoptr(CalendarItem) item = g_new0(CalendarItem, 1);
    Job job = {message, body_text, context, warnings, item, NULL, class->method, class->answer};

    item->absorbed = g_ptr_array_new();
    if (class->kind == KIND_CARD) {
        item->content_type = "text/vcard";
        item->extension = "vcf";
        item->text = vcard_render(&job);
    } else if (!render_calendar(&job, class->kind, error)) {
        return NULL;
    }
    return g_steal_pointer(&item);
}

void calendar_item_free(CalendarItem *item)
{
    if (item == NULL)
        return;
    g_free(item->text);
    g_ptr_array_unref(item->absorbed);
    g_free(item);
}
