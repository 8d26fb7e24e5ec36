/* See calendar.h. Chooses the class by the METHOD (MS-OXCICAL 2.1.3.1.1.1). */
#include "calendar/calendar.h"

#include "calendar/item.h"
#include "calendar/meeting.h"
#include "util/report.h"
#include "util/text.h"

typedef enum {
    METHOD_REQUEST,
    METHOD_CANCEL,
    METHOD_REPLY,
    METHOD_COUNTER,
    METHOD_OTHER,
} Method;

/* PidLidMeetingType */
enum {
    MEETING_FIRST_REQUEST = 0x00001,
    MEETING_FULL_UPDATE = 0x10000
};

typedef struct {
    Method method;
    Meeting *meeting;
    Response response;
    MapiMessage *message;
} Invitation;

static Method method_of(const Component *calendar)
{
    static const char *const names[] = {[METHOD_REQUEST] = "REQUEST",
                                        [METHOD_CANCEL] = "CANCEL",
                                        [METHOD_REPLY] = "REPLY",
                                        [METHOD_COUNTER] = "COUNTER"};

    if (component_next_child(calendar, "VEVENT", &(guint){0}) == NULL)
        return METHOD_OTHER;
    for (size_t i = 0; i < G_N_ELEMENTS(names); i++) {
        if (text_equal(component_value(calendar, "METHOD"), names[i]))
            return (Method)i;
    }
    return METHOD_OTHER;
}

static bool is_answer(const Invitation *invitation)
{
    return invitation->method == METHOD_REPLY || invitation->method == METHOD_COUNTER;
}

/* The answer of the mail's author, or else of the only attendee, for whom a service may write. */
static Response response_in(const Component *event, const MapiMessage *message)
{
    const ContentLine *author = meeting_find_author(event, message);
    guint position = 0;
    const ContentLine *first = component_next_line(event, "ATTENDEE", &position);

    if (author == NULL && component_next_line(event, "ATTENDEE", &position) == NULL)
        return meeting_response(first);
    return meeting_response(author);
}

static bool find_response(Invitation *invitation, GError **error)
{
    const Meeting *meeting = invitation->meeting;

    if (invitation->method != METHOD_REPLY) {
        invitation->response = is_answer(invitation) ? RESPONSE_TENTATIVE : RESPONSE_AWAITED;
        return true;
    }
    invitation->response = response_in(meeting->event, invitation->message);
    for (guint i = 0; i < meeting->changed->len; i++) {
        if (response_in(g_array_index(meeting->changed, ChangedInstance, i).event,
                        invitation->message) != invitation->response)
            return meeting_inexpressible("a reply with several answers", error);
    }
    if (invitation->response == RESPONSE_NONE)
        return meeting_inexpressible("a reply that neither accepts nor declines", error);
    return true;
}

static bool is_complete(const Invitation *invitation, GError **error)
{
    const Meeting *meeting = invitation->meeting;
    g_autofree char *uid = component_text(meeting->event, "UID");

    if (uid == NULL)
        return report_error(error, MAILSCRIBE_ERROR_DAMAGED, "the event has no UID");
    if (!meeting->has_span && invitation->method != METHOD_REPLY &&
        invitation->method != METHOD_CANCEL)
        return report_error(error, MAILSCRIBE_ERROR_DAMAGED, "the event has no start");
    if (invitation->method == METHOD_COUNTER && meeting->pattern != NULL)
        return meeting_inexpressible("a new time proposed for a series", error);
    return true;
}

static const char *class_of(const Invitation *invitation)
{
    switch (invitation->response) {
    case RESPONSE_ACCEPTED:
        return "IPM.Schedule.Meeting.Resp.Pos";
    case RESPONSE_TENTATIVE:
        return "IPM.Schedule.Meeting.Resp.Tent";
    case RESPONSE_DECLINED:
        return "IPM.Schedule.Meeting.Resp.Neg";
    default:
        return invitation->method == METHOD_CANCEL ? "IPM.Schedule.Meeting.Canceled"
                                                   : "IPM.Schedule.Meeting.Request";
    }
}

static void store_state(const Invitation *invitation, MapiProps *props)
{
    const Meeting *meeting = invitation->meeting;
    const bool cancelled = invitation->method == METHOD_CANCEL ||
                           text_equal(component_value(meeting->event, "STATUS"), "CANCELLED");
    g_autofree char *uid = component_text(meeting->event, "UID");
    int32_t sequence = 0;
    TimeValue stamp;

    mapi_set_string(props, PID_MESSAGE_CLASS, class_of(invitation));
    mapi_set_int(props, PID_APPOINTMENT_STATE_FLAGS,
                 STATE_MEETING | STATE_RECEIVED | (cancelled ? STATE_CANCELLED : 0));
    mapi_set_int(props, PID_RESPONSE_STATUS, (int32_t)invitation->response);
    mapi_set_bool(props, PID_F_INVITED, !is_answer(invitation));
    item_store_uid(props, uid, meeting->is_instance ? &meeting->original.wall : NULL);
    if (value_number(component_value(meeting->event, "SEQUENCE"), 0, INT32_MAX, &sequence))
        mapi_set_int(props, PID_APPOINTMENT_SEQUENCE, sequence);
    if (value_time(component_value(meeting->event, "DTSTAMP"), &stamp) &&
        clock_is_valid(stamp.wall))
        mapi_set_time(
            props, is_answer(invitation) ? PID_ATTENDEE_CRITICAL_CHANGE : PID_OWNER_CRITICAL_CHANGE,
            stamp.wall);
    if (invitation->method != METHOD_REQUEST)
        return;
    mapi_set_string(props, PID_APPOINTMENT_MESSAGE_CLASS, "IPM.Appointment");
    mapi_set_int(props, PID_MEETING_TYPE,
                 sequence == 0 ? MEETING_FIRST_REQUEST : MEETING_FULL_UPDATE);
}

/* An archive must show the subject that the mail had, so the event's own goes beside it. */
static void store_details(const Invitation *invitation, MapiProps *props)
{
    g_autofree char *subject = g_strdup(mapi_get_text(props, PID_SUBJECT));

    meeting_store_details(invitation->meeting->event, invitation->method == METHOD_REQUEST, props);
    g_autofree char *summary = g_strdup(mapi_get_text(props, PID_SUBJECT));

    mapi_set_string(props, PID_SUBJECT, subject);
    mapi_set_string(props, PID_CONVERSATION_TOPIC, summary);
    if (subject != NULL && summary != NULL && !g_str_has_suffix(subject, summary))
        mapi_set_string(props, PID_EVENT_SUMMARY, summary);
}

/* A COUNTER's times are the proposed ones. Only Outlook also says which they would replace. */
static void store_proposal(Meeting *meeting, MapiProps *props)
{
    const Span proposed = meeting->span;
    Span present = proposed;

    mapi_set_bool(props, PID_APPOINTMENT_COUNTER_PROPOSAL, true);
    mapi_set_time(props, PID_APPOINTMENT_PROPOSED_START_WHOLE, proposed.start.instant);
    mapi_set_time(props, PID_APPOINTMENT_PROPOSED_END_WHOLE, proposed.end.instant);
    mapi_set_int(props, PID_APPOINTMENT_PROPOSED_DURATION,
                 (int32_t)((proposed.end.instant - proposed.start.instant) / MINUTE));
    if (!meeting_read_time(meeting, meeting->event, "X-MS-OLK-ORIGINALSTART", &present.start,
                           NULL) ||
        !meeting_read_time(meeting, meeting->event, "X-MS-OLK-ORIGINALEND", &present.end, NULL))
        return;
    if (present.start.instant <= present.end.instant)
        meeting->span = present;
}

/* Whether the calendar holds a file, a link to one, or an item that is no event. */
static bool has_extras(const Component *calendar)
{
    for (guint i = 0; i < calendar->children->len; i++) {
        const Component *child = calendar->children->pdata[i];
        const ContentLine *line;

        if (!text_equal(child->name, "VEVENT") && !text_equal(child->name, "VTIMEZONE"))
            return true;
        for (guint j = 0; (line = component_next_line(child, "ATTACH", &j)) != NULL;) {
            if (!text_has_prefix(line->value, "cid:"))
                return true;
        }
    }
    return false;
}

CalendarStored calendar_store_invitation(GBytes *data, uint32_t codepage, MapiMessage *message,
                                         char **text, GError **error)
{
    g_autoptr(Component) calendar = component_parse(data, codepage, error);
    const Method method = calendar != NULL ? method_of(calendar) : METHOD_OTHER;
    g_autoptr(Meeting) meeting = method != METHOD_OTHER ? meeting_read(calendar, error) : NULL;
    Invitation invitation = {method, meeting, RESPONSE_NONE, message};

    *text = NULL;
    if (meeting == NULL || !is_complete(&invitation, error) || !find_response(&invitation, error))
        return CALENDAR_NOT_STORED;
    store_state(&invitation, message->props);
    store_details(&invitation, message->props);
    meeting_store_labels(meeting->event, message->props);
    const bool shows_organizer = meeting_store_people(meeting->event, message);

    if (method == METHOD_COUNTER)
        store_proposal(meeting, message->props);
    meeting_store_times(meeting, method == METHOD_REQUEST, message);
    *text = component_text(meeting->event, is_answer(&invitation) ? "COMMENT" : "DESCRIPTION");
    /* The properties take an answer to be that of the mail's author. */
    if (has_extras(calendar) || !shows_organizer ||
        (is_answer(&invitation) && meeting_find_author(meeting->event, message) == NULL))
        return CALENDAR_STORED_PARTLY;
    return CALENDAR_STORED;
}
