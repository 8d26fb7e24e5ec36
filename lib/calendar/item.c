/*
 * What events and tasks have in common: text, labels, alarms, the UID (MS-OXOCAL 2.2.1.27), the
 * organizer and the attendees. See item.h.
 */
#include "calendar/item.h"

#include <string.h>

#include "charset/charset.h"
#include "mapi/message.h"
#include "util/checksum.h"
#include "util/cursor.h"
#include "util/report.h"
#include "util/text.h"

enum {
    MAX_ADDRESS_LENGTH = 320
};

bool job_is_reply(const Job *job)
{
    return job->method == ICAL_METHOD_REPLY || job->method == ICAL_METHOD_COUNTER;
}

char *job_body(const Job *job, const MapiMessage *message)
{
    g_autofree char *text = job->body_text(message, job->context);

    return item_is_blank(text) ? NULL : g_strstrip(g_steal_pointer(&text));
}

void job_absorb(Job *job, const MapiAttachment *attachment)
{
    if (attachment->embedded->attachments->len == 0)
        g_ptr_array_add(job->item->absorbed, (gpointer)attachment);
}

char *item_clean_text(const char *text)
{
    char *clean = text_with_newlines(text, "\n");

    for (char *at = clean; *at != '\0'; at++) {
        if (g_ascii_iscntrl(*at) && *at != '\n' && *at != '\t')
            *at = ' ';
    }
    return clean;
}

bool item_is_blank(const char *text)
{
    g_autofree char *line = text != NULL ? text_one_line(text) : NULL;

    return text_is_blank(line);
}

char *item_mailto(const char *address)
{
    const char *at = address != NULL ? strrchr(address, '@') : NULL;

    if (at == NULL || at == address || at[1] == '\0' || strlen(address) > MAX_ADDRESS_LENGTH ||
        strpbrk(address, "\r\n<>") != NULL)
        return NULL;
    g_autofree char *escaped = g_uri_escape_string(address, "@!$&'*+=/", FALSE);

    return g_strconcat("mailto:", escaped, NULL);
}

void item_add_text(icalcomponent *component, icalproperty_kind kind, const char *text)
{
    if (item_is_blank(text))
        return;
    g_autofree char *clean = item_clean_text(text);
    icalproperty *property = icalproperty_new(kind);

    icalproperty_set_value(property, icalvalue_new_text(clean));
    icalcomponent_add_property(component, property);
}

void item_add_extension(icalcomponent *component, const char *name, const char *value)
{
    icalproperty *property = icalproperty_new_x(value);

    icalproperty_set_x_name(property, name);
    icalcomponent_add_property(component, property);
}

void item_add_rule(icalcomponent *component, const char *rule)
{
    icalproperty *property = icalproperty_new(ICAL_RRULE_PROPERTY);

    icalproperty_set_value(property, icalvalue_new_from_string(ICAL_RECUR_VALUE, rule));
    icalcomponent_add_property(component, property);
}

static void add_categories(icalcomponent *component, const MapiProp *keywords)
{
    if (keywords == NULL || keywords->type != MAPI_STRING)
        return;
    for (size_t i = 0; i < keywords->count; i++) {
        /* libical does not escape the separators, which Outlook forbids in a category. */
        g_autofree char *category =
            g_strdelimit(text_one_line(keywords->values[i].string), ",;", ' ');

        item_add_text(component, ICAL_CATEGORIES_PROPERTY, category);
    }
}

void item_add_labels(icalcomponent *component, const MapiProps *props)
{
    const int64_t sensitivity = mapi_get_int(props, PID_SENSITIVITY, 0);
    const int64_t importance = mapi_get_int(props, PID_IMPORTANCE, -1);
    icalproperty_class class = ICAL_CLASS_PUBLIC;

    if (sensitivity == SENSITIVITY_CONFIDENTIAL)
        class = ICAL_CLASS_CONFIDENTIAL;
    else if (sensitivity >= SENSITIVITY_PERSONAL || mapi_get_bool(props, PID_PRIVATE))
        class = ICAL_CLASS_PRIVATE;
    icalcomponent_add_property(component, icalproperty_new_class(class));
    if (importance == IMPORTANCE_HIGH || importance == IMPORTANCE_LOW)
        icalcomponent_add_property(
            component, icalproperty_new_priority(importance == IMPORTANCE_HIGH ? PRIORITY_HIGHEST
                                                                               : PRIORITY_LOWEST));
    add_categories(component, mapi_find(props, PID_KEYWORDS));
}

void item_add_alarm(icalcomponent *component, struct icaltriggertype trigger)
{
    icalcomponent *alarm = icalcomponent_new_valarm();

    icalcomponent_add_property(alarm, icalproperty_new_action(ICAL_ACTION_DISPLAY));
    icalcomponent_add_property(alarm, icalproperty_new_description("Reminder"));
    icalcomponent_add_property(alarm, icalproperty_new_trigger(trigger));
    icalcomponent_add_component(component, alarm);
}

#define FOREIGN_UID_MARK "vCal-Uid\x01\0\0\0"
#define ID_CLASS_HEX "040000008200E00074C5B7101A82E008"

enum {
    ID_CLASS_SIZE = 16,
    ID_SIZE_OFFSET = 36,
    MADE_UID_SIZE = 16
};

static char *upper_hex(const void *data, size_t size)
{
    g_autofree char *hex = checksum_hex(data, size);

    return g_ascii_strup(hex, -1);
}

/* NULL if the GlobalObjectId is missing or cut short. */
static char *uid_of_object_id(GBytes *id)
{
    if (id == NULL)
        return NULL;
    Cursor cursor = cursor_over(id);

    cursor_seek(&cursor, ID_SIZE_OFFSET);
    Cursor data = cursor_sub(&cursor, cursor_u32(&cursor));

    if (cursor.failed)
        return NULL;
    if (cursor_match(&data, FOREIGN_UID_MARK, sizeof FOREIGN_UID_MARK - 1)) {
        const size_t size = cursor_left(&data);
        g_autofree char *uid = charset_decode(CODEPAGE_ASCII, cursor_take(&data, size), size);

        if (!item_is_blank(uid))
            return text_one_line(uid);
    }
    /* An instance has the UID of its series, which has no date. */
    g_autoptr(GByteArray) clean = g_byte_array_new();

    pack_bytes(clean, id);
    pack_u32_at(clean, ID_CLASS_SIZE, 0);
    return upper_hex(clean->data, clean->len);
}

/* An item that was never sent as a meeting has no UID, so it gets a repeatable hash. */
static char *make_uid(const MapiMessage *source)
{
    const MapiKey *const times[] = {PID_CREATION_TIME, PID_APPOINTMENT_START_WHOLE, PID_START_DATE,
                                    PID_TASK_DUE_DATE};
    g_autofree char *subject = mapi_message_subject(source);
    g_autoptr(GString) seed = g_string_new(subject);
    uint8_t digest[SHA256_SIZE];

    for (size_t i = 0; i < G_N_ELEMENTS(times); i++) {
        int64_t time = 0;

        clock_get(source->props, times[i], &time);
        g_string_append_printf(seed, " %" G_GINT64_FORMAT, time);
    }
    checksum_sha256(seed->str, seed->len, digest);
    return upper_hex(digest, MADE_UID_SIZE);
}

static char *find_uid(const MapiMessage *source)
{
    GBytes *task_id = mapi_get_binary(source->props, PID_TASK_GLOBAL_ID);
    char *uid = uid_of_object_id(mapi_get_binary(source->props, PID_GLOBAL_OBJECT_ID));

    if (uid == NULL)
        uid = uid_of_object_id(mapi_get_binary(source->props, PID_CLEAN_GLOBAL_OBJECT_ID));
    if (uid == NULL && task_id != NULL && g_bytes_get_size(task_id) > 0)
        uid = upper_hex(g_bytes_get_data(task_id, NULL), g_bytes_get_size(task_id));
    return uid != NULL ? uid : make_uid(source);
}

static int64_t find_stamp(const Job *job)
{
    const MapiKey *const keys[] = {
        job_is_reply(job) ? PID_ATTENDEE_CRITICAL_CHANGE : PID_OWNER_CRITICAL_CHANGE,
        PID_CLIENT_SUBMIT_TIME, PID_LAST_MODIFICATION_TIME, PID_CREATION_TIME};
    int64_t stamp = 0;

    for (size_t i = 0; i < G_N_ELEMENTS(keys); i++) {
        if (clock_get(job->message->props, keys[i], &stamp))
            break;
    }
    return stamp;
}

void item_add_identity(const Job *job, icalcomponent *component, const MapiMessage *source)
{
    g_autofree char *uid = find_uid(source);
    const int64_t sequence = mapi_get_int(source->props, PID_APPOINTMENT_SEQUENCE, 0);

    item_add_text(component, ICAL_UID_PROPERTY, uid);
    icalcomponent_add_property(component, icalproperty_new_dtstamp(clock_utc(find_stamp(job))));
    icalcomponent_add_property(component,
                               icalproperty_new_sequence((int)CLAMP(sequence, 0, INT32_MAX)));
}

bool item_instance_day(const MapiProps *props, int64_t *day)
{
    GBytes *id = mapi_get_binary(props, PID_GLOBAL_OBJECT_ID);

    if (id == NULL)
        return false;
    Cursor cursor = cursor_over(id);

    cursor_skip(&cursor, ID_CLASS_SIZE);
    const uint16_t year = cursor_u16_be(&cursor);
    const uint8_t month = cursor_u8(&cursor);
    const uint8_t month_day = cursor_u8(&cursor);

    *day = clock_from_date(year, month, month_day);
    return month != 0 && clock_is_valid(*day);
}

static void pack_hex(GByteArray *out, const char *hex)
{
    for (; text_hex_pair(hex) >= 0; hex += 2)
        pack_u8(out, (uint8_t)text_hex_pair(hex));
}

/* A UID that Outlook made is its GlobalObjectId in hex. The caller owns the result. */
static GByteArray *object_id_of_uid(const char *uid)
{
    GByteArray *id = g_byte_array_new();

    pack_hex(id, uid);
    Cursor cursor = cursor_over_memory(id->data, id->len);

    cursor_seek(&cursor, ID_SIZE_OFFSET);
    const uint32_t size = cursor_u32(&cursor);

    if (text_has_prefix(uid, ID_CLASS_HEX) && strlen(uid) == 2 * (size_t)id->len && size > 0 &&
        size <= cursor_left(&cursor))
        return id;
    g_byte_array_set_size(id, 0);
    pack_hex(id, ID_CLASS_HEX);
    pack_zeros(id, ID_SIZE_OFFSET - ID_CLASS_SIZE);
    pack_u32(id, (uint32_t)(sizeof FOREIGN_UID_MARK - 1 + strlen(uid)));
    pack_data(id, FOREIGN_UID_MARK, sizeof FOREIGN_UID_MARK - 1);
    pack_data(id, uid, strlen(uid));
    return id;
}

void item_store_uid(MapiProps *props, const char *uid, const int64_t *instance)
{
    g_autoptr(GByteArray) id = object_id_of_uid(uid);

    pack_u32_at(id, ID_CLASS_SIZE, 0);
    mapi_set_data(props, PID_CLEAN_GLOBAL_OBJECT_ID, id->data, id->len);
    if (instance != NULL) {
        const icaltimetype date = clock_date(*instance);
        const uint8_t bytes[] = {(uint8_t)(date.year >> 8), (uint8_t)date.year, (uint8_t)date.month,
                                 (uint8_t)date.day};

        memcpy(id->data + ID_CLASS_SIZE, bytes, sizeof bytes);
    }
    mapi_set_data(props, PID_GLOBAL_OBJECT_ID, id->data, id->len);
}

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
