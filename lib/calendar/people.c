/* The organizer and the attendees. See item.h. */
#include "calendar/item.h"
#include "mapi/party.h"
#include "util/report.h"
#include "util/text.h"

/* What Exchange writes for someone who has no Internet address. */
#define NO_ADDRESS "invalid:nomail"

static bool has_flag(const MapiProps *recipient, int64_t flag)
{
    return (mapi_get_int(recipient, PID_RECIPIENT_FLAGS, 0) & flag) != 0;
}

static icalproperty *add_person(const Job *job, icalcomponent *component, icalproperty_kind kind,
                                const MapiParty *party)
{
    g_autofree char *uri = item_mailto(party->smtp);
    const char *label = party->name != NULL ? party->name : party->address;
    /* Few clients know the caret escapes that libical would use for these. */
    g_autofree char *name = g_strdelimit(text_one_line(label), "\"^\\", '\'');
    icalproperty *property = icalproperty_new(kind);

    if (uri == NULL && job->method != ICAL_METHOD_PUBLISH)
        report_warning(job->warnings,
                       "a participant of the meeting or task has no Internet address");
    icalproperty_set_value(property, icalvalue_new_caladdress(uri != NULL ? uri : NO_ADDRESS));
    if (*name != '\0')
        icalproperty_add_parameter(property, icalparameter_new_cn(name));
    icalcomponent_add_property(component, property);
    return property;
}

static MapiParty *find_author(const MapiMessage *message)
{
    MapiParty *author = mapi_party_get(message->props, MAPI_ROLE_AUTHOR);

    return author != NULL ? author : mapi_party_get(message->props, MAPI_ROLE_SENDER);
}

/* Names the delegate who sent the message for `party`, if one did. */
static void add_delegate(const Job *job, icalproperty *property, const MapiParty *party)
{
    g_autoptr(MapiParty) sender = mapi_party_get(job->message->props, MAPI_ROLE_SENDER);
    g_autofree char *uri = sender != NULL ? item_mailto(sender->smtp) : NULL;

    if (uri != NULL && job->method != ICAL_METHOD_PUBLISH && !text_equal(sender->smtp, party->smtp))
        icalproperty_add_parameter(property, icalparameter_new_sentby(uri));
}

static MapiParty *find_organizer(const Job *job)
{
    const GPtrArray *recipients = job->message->recipients;
    const char *address = mapi_get_text(job->message->props, PID_ORGANIZER_ADDRESS);

    if (address != NULL) {
        g_autoptr(MapiProps) row = mapi_props_new();

        mapi_party_set(row, MAPI_ROLE_RECIPIENT,
                       mapi_get_text(job->message->props, PID_ORGANIZER_NAME), "SMTP", address);
        return mapi_party_get(row, MAPI_ROLE_RECIPIENT);
    }
    for (guint i = 0; i < recipients->len; i++) {
        if (!has_flag(recipients->pdata[i], RECIPIENT_ORGANIZER))
            continue;
        g_autoptr(MapiParty) party = mapi_party_get(recipients->pdata[i], MAPI_ROLE_RECIPIENT);

        if (party != NULL && party->smtp != NULL)
            return g_steal_pointer(&party);
    }
    if (!job_is_reply(job))
        return find_author(job->message);
    return recipients->len > 0 ? mapi_party_get(recipients->pdata[0], MAPI_ROLE_RECIPIENT) : NULL;
}

static icalparameter_partstat status_of(const MapiProps *recipient)
{
    switch (mapi_get_int(recipient, PID_RECIPIENT_TRACK_STATUS, 0)) {
    case RESPONSE_TENTATIVE:
        return ICAL_PARTSTAT_TENTATIVE;
    case RESPONSE_ACCEPTED:
        return ICAL_PARTSTAT_ACCEPTED;
    case RESPONSE_DECLINED:
        return ICAL_PARTSTAT_DECLINED;
    default:
        return ICAL_PARTSTAT_NEEDSACTION;
    }
}

static void add_attendee(const Job *job, icalcomponent *component, const MapiProps *recipient)
{
    g_autoptr(MapiParty) party = mapi_party_get(recipient, MAPI_ROLE_RECIPIENT);
    const MapiRecipientType type = mapi_recipient_type(recipient);

    if (party == NULL || type == MAPI_RECIPIENT_ORIGINATOR ||
        has_flag(recipient, RECIPIENT_ORGANIZER | RECIPIENT_REMOVED))
        return;
    icalproperty *attendee = add_person(job, component, ICAL_ATTENDEE_PROPERTY, party);
    const icalparameter_role role = type == MAPI_RECIPIENT_BCC  ? ICAL_ROLE_NONPARTICIPANT
                                    : type == MAPI_RECIPIENT_CC ? ICAL_ROLE_OPTPARTICIPANT
                                                                : ICAL_ROLE_REQPARTICIPANT;

    icalproperty_add_parameter(attendee, icalparameter_new_role(role));
    if (type == MAPI_RECIPIENT_BCC)
        icalproperty_add_parameter(attendee, icalparameter_new_cutype(ICAL_CUTYPE_RESOURCE));
    icalproperty_add_parameter(attendee, icalparameter_new_partstat(status_of(recipient)));
    if (job->method == ICAL_METHOD_REQUEST &&
        mapi_get_int(job->message->props, PID_RESPONSE_REQUESTED, 1) != 0)
        icalproperty_add_parameter(attendee, icalparameter_new_rsvp(ICAL_RSVP_TRUE));
}

static void add_replier(const Job *job, icalcomponent *component)
{
    g_autoptr(MapiParty) author = find_author(job->message);

    if (author == NULL)
        return;
    icalproperty *attendee = add_person(job, component, ICAL_ATTENDEE_PROPERTY, author);

    icalproperty_add_parameter(attendee, icalparameter_new_partstat(job->answer));
    add_delegate(job, attendee, author);
}

void item_add_people(const Job *job, icalcomponent *component, const MapiMessage *invited)
{
    g_autoptr(MapiParty) organizer = find_organizer(job);

    if (job_is_reply(job))
        add_replier(job, component);
    for (guint i = 0; i < invited->recipients->len && !job_is_reply(job); i++)
        add_attendee(job, component, invited->recipients->pdata[i]);
    /* A client will not let its user edit an appointment that a stranger organizes. */
    if (organizer == NULL ||
        (organizer->smtp == NULL &&
         icalcomponent_get_first_property(component, ICAL_ATTENDEE_PROPERTY) == NULL))
        return;
    icalproperty *property = add_person(job, component, ICAL_ORGANIZER_PROPERTY, organizer);

    if (!job_is_reply(job))
        add_delegate(job, property, organizer);
}
