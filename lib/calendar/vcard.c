/*
 * Contacts as vCard 3.0, which every address book reads, and distribution lists as vCard 4.0, the
 * first version that has groups. libical 3.0 writes neither.
 */
#include <string.h>

#include "calendar/item.h"
#include "charset/charset.h"
#include "mapi/message.h"
#include "mime/filetype.h"
#include "util/base64.h"
#include "util/cursor.h"
#include "util/report.h"
#include "util/text.h"

enum {
    MAX_LINE_BYTES = 75,
    MAX_COMPONENTS = 7
};

/* A line whose value is the texts of some properties, joined by semicolons. */
typedef struct {
    const char *name;
    size_t count;
    const MapiKey *keys[MAX_COMPONENTS];
} Field;

#define ADDRESS_KEYS(place)                                                                        \
    PID_##place##_ADDRESS_POST_OFFICE_BOX, NULL, PID_##place##_ADDRESS_STREET,                     \
        PID_##place##_ADDRESS_CITY, PID_##place##_ADDRESS_STATE_OR_PROVINCE,                       \
        PID_##place##_ADDRESS_POSTAL_CODE, PID_##place##_ADDRESS_COUNTRY

static const Field name_field = {
    "N",
    5,
    {PID_SURNAME, PID_GIVEN_NAME, PID_MIDDLE_NAME, PID_DISPLAY_NAME_PREFIX, PID_GENERATION}};

/* The mailing address repeats the work, home or other address, so it is only a fallback. */
static const Field mailing_field = {"ADR;TYPE=POSTAL",
                                    7,
                                    {PID_POST_OFFICE_BOX, NULL, PID_STREET_ADDRESS, PID_LOCALITY,
                                     PID_STATE_OR_PROVINCE, PID_POSTAL_CODE, PID_COUNTRY}};

static const Field address_fields[] = {
    {"ADR;TYPE=WORK",
     7,
     {PID_WORK_ADDRESS_POST_OFFICE_BOX, NULL, PID_WORK_ADDRESS_STREET, PID_WORK_ADDRESS_CITY,
      PID_WORK_ADDRESS_STATE, PID_WORK_ADDRESS_POSTAL_CODE, PID_WORK_ADDRESS_COUNTRY}},
    {"ADR;TYPE=HOME", 7, {ADDRESS_KEYS(HOME)}},
    {"ADR", 7, {ADDRESS_KEYS(OTHER)}},
};

static const Field fields[] = {
    {"NICKNAME", 1, {PID_NICKNAME}},
    {"SORT-STRING", 1, {PID_FILE_UNDER}},
    {"ORG", 2, {PID_COMPANY_NAME, PID_DEPARTMENT_NAME}},
    {"TITLE", 1, {PID_TITLE}},
    {"ROLE", 1, {PID_PROFESSION}},
    {"TEL;TYPE=WORK,VOICE", 1, {PID_BUSINESS_TELEPHONE_NUMBER}},
    {"TEL;TYPE=WORK,VOICE", 1, {PID_BUSINESS2_TELEPHONE_NUMBER}},
    {"TEL;TYPE=HOME,VOICE", 1, {PID_HOME_TELEPHONE_NUMBER}},
    {"TEL;TYPE=HOME,VOICE", 1, {PID_HOME2_TELEPHONE_NUMBER}},
    {"TEL;TYPE=CELL,VOICE", 1, {PID_MOBILE_TELEPHONE_NUMBER}},
    {"TEL;TYPE=PREF,VOICE", 1, {PID_PRIMARY_TELEPHONE_NUMBER}},
    {"TEL;TYPE=WORK,VOICE", 1, {PID_COMPANY_MAIN_TELEPHONE_NUMBER}},
    {"TEL;TYPE=CAR,VOICE", 1, {PID_CAR_TELEPHONE_NUMBER}},
    {"TEL;TYPE=PAGER", 1, {PID_PAGER_TELEPHONE_NUMBER}},
    {"TEL;TYPE=VOICE", 1, {PID_OTHER_TELEPHONE_NUMBER}},
    {"TEL;TYPE=WORK,FAX", 1, {PID_BUSINESS_FAX_NUMBER}},
    {"TEL;TYPE=HOME,FAX", 1, {PID_HOME_FAX_NUMBER}},
    {"TEL;TYPE=VOICE", 1, {PID_CALLBACK_TELEPHONE_NUMBER}},
    {"TEL;TYPE=VOICE", 1, {PID_RADIO_TELEPHONE_NUMBER}},
    {"TEL;TYPE=X-ASSISTANT", 1, {PID_ASSISTANT_TELEPHONE_NUMBER}},
    {"TEL;TYPE=ISDN", 1, {PID_ISDN_NUMBER}},
    {"TEL;TYPE=X-TELEX", 1, {PID_TELEX_NUMBER}},
    {"TEL;TYPE=X-TEXTPHONE", 1, {PID_TELECOMMUNICATIONS_DEVICE_FOR_DEAF_TELEPHONE_NUMBER}},
    {"TEL;TYPE=FAX", 1, {PID_PRIMARY_FAX_NUMBER}},
    {"X-MS-OFFICE", 1, {PID_OFFICE_LOCATION}},
    {"URL;TYPE=HOME", 1, {PID_PERSONAL_HOME_PAGE}},
    {"X-MS-IMADDRESS", 1, {PID_INSTANT_MESSAGING_ADDRESS}},
    {"X-MS-ASSISTANT", 1, {PID_ASSISTANT}},
    {"X-MS-MANAGER", 1, {PID_MANAGER_NAME}},
    {"X-MS-SPOUSE", 1, {PID_SPOUSE_NAME}},
};

/* `value` is already escaped. */
static void add_line(GString *card, const char *name, const char *value)
{
    g_autofree char *line = g_strconcat(name, ":", value, NULL);
    size_t column = 0;

    for (const char *at = line; *at != '\0'; at = g_utf8_next_char(at)) {
        const size_t size = (size_t)(g_utf8_next_char(at) - at);

        if (column + size > MAX_LINE_BYTES) {
            g_string_append(card, "\r\n ");
            column = 1;
        }
        g_string_append_len(card, at, (gssize)size);
        column += size;
    }
    g_string_append(card, "\r\n");
}

static void append_escaped(GString *value, const char *text)
{
    g_autofree char *clean = g_strstrip(item_clean_text(text));

    for (const char *at = clean; *at != '\0'; at++) {
        if (strchr("\\,;\n", *at) != NULL)
            g_string_append_c(value, '\\');
        g_string_append_c(value, *at == '\n' ? 'n' : *at);
    }
}

static void add_text(GString *card, const char *name, const char *text)
{
    g_autoptr(GString) value = g_string_new(NULL);

    if (item_is_blank(text))
        return;
    append_escaped(value, text);
    add_line(card, name, value->str);
}

/* False, adding nothing, if all its properties are blank. */
static bool add_field(GString *card, const MapiProps *props, const Field *field)
{
    g_autoptr(GString) value = g_string_new(NULL);

    for (size_t i = 0; i < field->count; i++) {
        const char *text = field->keys[i] != NULL ? mapi_get_text(props, field->keys[i]) : NULL;

        if (i > 0)
            g_string_append_c(value, ';');
        if (text != NULL)
            append_escaped(value, text);
    }
    if (value->len < field->count)
        return false;
    add_line(card, field->name, value->str);
    return true;
}

static const char *first_text(const MapiProps *props, const MapiKey *first, const MapiKey *second)
{
    const char *text = mapi_get_text(props, first);

    return !item_is_blank(text) ? text : mapi_get_text(props, second);
}

static void add_full_name(GString *card, const MapiMessage *message, const MapiKey *other)
{
    g_autofree char *subject = mapi_message_subject(message);
    const char *name = first_text(message->props, PID_DISPLAY_NAME, other);

    if (item_is_blank(name))
        name = subject;
    add_text(card, "FN", item_is_blank(name) ? "Unnamed" : name);
}

/* For someone in the sender's directory, only `display_name` has the Internet address. */
static void add_email(GString *card, const MapiProps *props, const MapiKey *address,
                      const MapiKey *display_name)
{
    const char *const candidates[] = {mapi_get_text(props, address),
                                      mapi_get_text(props, display_name)};

    for (size_t i = 0; i < G_N_ELEMENTS(candidates); i++) {
        g_autofree char *uri = item_mailto(candidates[i]);

        if (uri != NULL && candidates[i][0] != '/') {
            add_text(card, "EMAIL;TYPE=INTERNET", candidates[i]);
            return;
        }
    }
}

/* The `utc` property is a midnight in the sender's zone, or 11:59 UTC from newer writers. */
static void add_date(GString *card, const char *name, const MapiProps *props, const MapiKey *local,
                     const MapiKey *utc)
{
    int64_t time;

    if (!clock_get(props, local, &time) && !clock_get(props, utc, &time))
        return;
    const icaltimetype date = clock_date(clock_nearest_midnight(time));
    g_autofree char *text = g_strdup_printf("%04d-%02d-%02d", date.year, date.month, date.day);

    add_line(card, name, text);
}

static const char *photo_line_name(GBytes *photo)
{
    const char *extension = filetype_sniff(photo);

    if (text_equal(extension, "jpg"))
        return "PHOTO;ENCODING=b;TYPE=JPEG";
    if (text_equal(extension, "png"))
        return "PHOTO;ENCODING=b;TYPE=PNG";
    return text_equal(extension, "gif") ? "PHOTO;ENCODING=b;TYPE=GIF" : NULL;
}

static void add_photo(GString *card, const Job *job)
{
    for (guint i = 0; i < job->message->attachments->len; i++) {
        MapiAttachment *attachment = job->message->attachments->pdata[i];
        GBytes *photo = mapi_get_binary(attachment->props, PID_ATTACH_DATA);

        if (photo == NULL || !mapi_get_bool(attachment->props, PID_ATTACHMENT_CONTACT_PHOTO) ||
            photo_line_name(photo) == NULL)
            continue;
        g_autofree char *text = g_malloc0(base64_encoded_size(g_bytes_get_size(photo)) + 1);

        base64_encode(text, g_bytes_get_data(photo, NULL), g_bytes_get_size(photo));
        add_line(card, photo_line_name(photo), text);
        g_ptr_array_add(job->item->absorbed, attachment);
        return;
    }
}

static void add_contact(GString *card, const Job *job)
{
    const MapiProps *props = job->message->props;
    bool has_address = false;

    add_line(card, "VERSION", "3.0");
    add_full_name(card, job->message, PID_COMPANY_NAME);
    if (!add_field(card, props, &name_field))
        add_line(card, "N", ";;;;");
    add_email(card, props, PID_EMAIL1_EMAIL_ADDRESS, PID_EMAIL1_ORIGINAL_DISPLAY_NAME);
    add_email(card, props, PID_EMAIL2_EMAIL_ADDRESS, PID_EMAIL2_ORIGINAL_DISPLAY_NAME);
    add_email(card, props, PID_EMAIL3_EMAIL_ADDRESS, PID_EMAIL3_ORIGINAL_DISPLAY_NAME);
    for (size_t i = 0; i < G_N_ELEMENTS(fields); i++)
        add_field(card, props, &fields[i]);
    for (size_t i = 0; i < G_N_ELEMENTS(address_fields); i++)
        has_address |= add_field(card, props, &address_fields[i]);
    if (!has_address)
        add_field(card, props, &mailing_field);
    add_text(card, "URL;TYPE=WORK", first_text(props, PID_BUSINESS_HOME_PAGE, PID_WEB_PAGE));
    add_date(card, "BDAY", props, PID_BIRTHDAY_LOCAL, PID_BIRTHDAY);
    add_date(card, "X-ANNIVERSARY", props, PID_WEDDING_ANNIVERSARY_LOCAL, PID_WEDDING_ANNIVERSARY);
    add_photo(card, job);
}

static bool add_member(GString *card, GBytes *entry_id)
{
    g_autoptr(MapiParty) member = mapi_party_from_entry_id(entry_id, CODEPAGE_UNKNOWN);
    g_autofree char *uri = member != NULL ? item_mailto(member->smtp) : NULL;

    if (uri == NULL)
        return false;
    g_autofree char *label =
        g_strdelimit(text_one_line(member->name != NULL ? member->name : member->smtp), "\"", '\'');
    g_autofree char *name = g_strdup_printf("MEMBER;X-CN=\"%s\"", label);

    add_line(card, name, uri);
    return true;
}

static void add_list(GString *card, const Job *job)
{
    const MapiProp *members = mapi_find(job->message->props, PID_DISTRIBUTION_LIST_ONE_OFF_MEMBERS);

    if (members == NULL)
        members = mapi_find(job->message->props, PID_DISTRIBUTION_LIST_MEMBERS);
    add_line(card, "VERSION", "4.0");
    add_line(card, "KIND", "group");
    add_full_name(card, job->message, PID_DISTRIBUTION_LIST_NAME);
    for (size_t i = 0; members != NULL && members->type == MAPI_BINARY && i < members->count; i++) {
        if (!add_member(card, members->values[i].bytes)) {
            report_warning(job->warnings, "a member of the list has no Internet address");
            job->item->incomplete = true;
        }
    }
}

char *vcard_render(Job *job)
{
    GString *card = g_string_new("BEGIN:VCARD\r\n");
    const MapiProp *keywords = mapi_find(job->message->props, PID_KEYWORDS);
    g_autofree char *body = job_body(job, job->message);

    if (mapi_message_is(job->message, "IPM.DistList"))
        add_list(card, job);
    else
        add_contact(card, job);
    for (size_t i = 0; keywords != NULL && keywords->type == MAPI_STRING && i < keywords->count;
         i++)
        add_text(card, "CATEGORIES", keywords->values[i].string);
    add_text(card, "NOTE", body);
    g_string_append(card, "END:VCARD\r\n");
    return g_string_free(card, FALSE);
}
