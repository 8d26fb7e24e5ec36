/*
 * Writes the attributes that stand for properties (MS-OXTNEF 2.3). They are for old readers: the
 * properties are written too, so an attribute that cannot hold its value is left out, or cut where
 * ytnef needs it.
 */
#include <string.h>

#include "charset/charset.h"
#include "tnef/writer.h"
#include "util/checksum.h"

enum {
    /* ytnef gives up on a whole stream that has a larger attribute than these. */
    MAX_LINE_SIZE = 100,
    MAX_OTHER_SIZE = 10000,
    MAX_BODY_SIZE = 100000,
    MAX_EXTENSION = 16,
    SENDER_HEADER_SIZE = 8,
    DAYS_PER_WEEK = 7
};

static Rope *write_number(uint64_t value, size_t size)
{
    Rope *data = rope_new();

    tnef_put(data, value, size);
    return data;
}

/* With its terminator; NULL if there is none or it does not fit the code page. */
static Rope *write_text(const char *text, uint32_t codepage)
{
    g_autoptr(GBytes) encoded = text != NULL ? charset_encode(codepage, text) : NULL;

    if (encoded == NULL)
        return NULL;
    Rope *data = rope_of_bytes(encoded);

    tnef_put(data, 0, 1);
    return data;
}

/* Cuts a line that is too long before `tail`, its end. The code page is UTF-8 or the line ASCII. */
static Rope *write_line(const char *line, const char *tail, uint32_t codepage)
{
    const char *stem_end;

    if (strlen(line) < MAX_LINE_SIZE)
        return write_text(line, codepage);
    g_utf8_validate_len(line, MAX_LINE_SIZE - 1 - strlen(tail), &stem_end);
    g_autofree char *cut = g_strdup_printf("%.*s%s", (int)(stem_end - line), line, tail);

    return write_text(cut, codepage);
}

/* Never missing, since ytnef cannot save a file without one. */
static Rope *write_title(const TnefSource *source)
{
    const char *name = mapi_get_text(source->props, PID_ATTACH_LONG_FILENAME);

    /* A reader makes the title the long name if there is none, so that must not be cut. */
    if (name == NULL) {
        if (source->attachment->embedded == NULL &&
            mapi_find(source->props, PID_ATTACH_LONG_FILENAME) == NULL)
            name = mapi_attachment_name(source->attachment);
        if (name == NULL || strlen(name) >= MAX_LINE_SIZE)
            name = "";
    }
    const char *dot = strrchr(name, '.');

    return write_line(name, dot != NULL && strlen(dot) <= MAX_EXTENSION ? dot : "",
                      source->codepage);
}

static Rope *write_string(const TnefAttribute *attribute, const TnefSource *source)
{
    const char *text = mapi_get_text(source->props, attribute->key);

    if (attribute->id == TNEF_ATT_TITLE)
        return write_title(source);
    /* Without the attribute, ytnef turns to the property and stops if that is long. */
    if (text != NULL && attribute->key == PID_SUBJECT)
        return write_line(text, "", source->codepage);
    if (text != NULL && attribute->form == TNEF_FORM_CLASS)
        text = tnef_class_to_legacy(text);
    return write_text(text, source->codepage);
}

static Rope *write_binary(const TnefAttribute *attribute, const TnefSource *source)
{
    GBytes *bytes = mapi_get_binary(source->props, attribute->key);

    if (bytes == NULL)
        return NULL;
    if (attribute->form == TNEF_FORM_BINARY)
        return rope_of_bytes(bytes);
    g_autofree char *hex = checksum_hex(g_bytes_get_data(bytes, NULL), g_bytes_get_size(bytes));
    g_autofree char *upper = g_ascii_strup(hex, -1);

    return write_text(upper, CODEPAGE_UTF8);
}

static Rope *write_date(const MapiProps *props, const MapiKey *key)
{
    int64_t unix_time;

    if (!mapi_get_time(props, key, &unix_time))
        return NULL;
    g_autoptr(GDateTime) date = g_date_time_new_from_unix_utc(unix_time);
    const int fields[] = {g_date_time_get_year(date),
                          g_date_time_get_month(date),
                          g_date_time_get_day_of_month(date),
                          g_date_time_get_hour(date),
                          g_date_time_get_minute(date),
                          g_date_time_get_second(date),
                          g_date_time_get_day_of_week(date) % DAYS_PER_WEEK};
    Rope *data = rope_new();

    for (size_t i = 0; i < G_N_ELEMENTS(fields); i++)
        tnef_put(data, (uint64_t)fields[i], sizeof(uint16_t));
    return data;
}

static Rope *write_integer(const TnefAttribute *attribute, const MapiProps *props)
{
    const int64_t value = mapi_get_int(props, attribute->key, INT64_MIN);

    if (value == INT64_MIN)
        return NULL;
    switch (attribute->form) {
    case TNEF_FORM_BOOLEAN:
        return write_number(value != 0, sizeof(uint16_t));
    case TNEF_FORM_STATUS:
        return write_number(tnef_status_from_flags(value), sizeof(uint8_t));
    case TNEF_FORM_PRIORITY:
        return write_number((uint64_t)(TNEF_PRIORITY_LOW - CLAMP(value, 0, 2)), sizeof(uint16_t));
    default:
        return write_number((uint64_t)value, sizeof(uint32_t));
    }
}

/* Takes over both. As Outlook writes it: an even name, and an empty header at the end. */
static Rope *lay_out_sender(Rope *name, Rope *address)
{
    Rope *data = write_number(TNEF_ONE_OFF_SENDER, sizeof(uint16_t));

    tnef_put(name, 0, rope_size(name) % 2);
    tnef_put(data, 2 * SENDER_HEADER_SIZE + rope_size(name) + rope_size(address), sizeof(uint16_t));
    tnef_put(data, rope_size(name), sizeof(uint16_t));
    tnef_put(data, rope_size(address), sizeof(uint16_t));
    rope_append_rope(data, name);
    rope_append_rope(data, address);
    tnef_put(data, 0, SENDER_HEADER_SIZE);
    return data;
}

/* Takes over both. */
static Rope *lay_out_counted(Rope *name, Rope *address)
{
    Rope *data = write_number(rope_size(name), sizeof(uint16_t));

    rope_append_rope(data, name);
    tnef_put(data, rope_size(address), sizeof(uint16_t));
    rope_append_rope(data, address);
    return data;
}

static Rope *write_party(MapiRole role, const TnefSource *source)
{
    g_autoptr(MapiParty) party = mapi_party_get(source->props, role);

    if (party == NULL || party->name == NULL || party->type == NULL || party->address == NULL)
        return NULL;
    g_autofree char *typed = g_strconcat(party->type, ":", party->address, NULL);
    g_autoptr(Rope) name = write_text(party->name, source->codepage);
    g_autoptr(Rope) address = write_text(typed, source->codepage);

    if (name == NULL || address == NULL)
        return NULL;
    return (role == MAPI_ROLE_SENDER ? lay_out_sender : lay_out_counted)(g_steal_pointer(&name),
                                                                         g_steal_pointer(&address));
}

static Rope *write_meeting_party(MapiRole role, const TnefSource *source)
{
    return mapi_message_is(source->message, "IPM.Schedule.Meeting") ? write_party(role, source)
                                                                    : NULL;
}

static Rope *write_rendering(const MapiProps *props)
{
    GBytes *encoding = mapi_get_binary(props, PID_ATTACH_ENCODING);
    g_autoptr(GBytes) mac_binary =
        g_bytes_new_static(tnef_mac_binary_encoding, sizeof tnef_mac_binary_encoding);
    const bool ole = mapi_get_int(props, PID_ATTACH_METHOD, 0) == MAPI_ATTACH_OLE;
    const bool mac = encoding != NULL && g_bytes_equal(encoding, mac_binary);
    Rope *data = write_number(ole ? TNEF_RENDER_OLE : TNEF_RENDER_FILE, sizeof(uint16_t));

    tnef_put(data, (uint64_t)mapi_get_int(props, PID_RENDERING_POSITION, TNEF_NO_POSITION),
             sizeof(uint32_t));
    tnef_put(data, UINT32_MAX, 2 * sizeof(uint16_t)); /* the client chooses width and height */
    tnef_put(data, mac ? TNEF_RENDER_MAC_BINARY : 0, sizeof(uint32_t));
    return data;
}

static Rope *write_data(const TnefAttribute *attribute, const TnefSource *source)
{
    switch (attribute->form) {
    case TNEF_FORM_STRING:
    case TNEF_FORM_CLASS:
        return write_string(attribute, source);
    case TNEF_FORM_HEX:
    case TNEF_FORM_BINARY:
        return write_binary(attribute, source);
    case TNEF_FORM_DATE:
        return write_date(source->props, attribute->key);
    case TNEF_FORM_INT32:
    case TNEF_FORM_BOOLEAN:
    case TNEF_FORM_STATUS:
    case TNEF_FORM_PRIORITY:
        return write_integer(attribute, source->props);
    case TNEF_FORM_SENDER:
        return write_party(MAPI_ROLE_SENDER, source);
    case TNEF_FORM_OWNER:
        return write_meeting_party(tnef_owner_role(source->message), source);
    case TNEF_FORM_SENT_FOR:
        return write_meeting_party(MAPI_ROLE_AUTHOR, source);
    case TNEF_FORM_RENDERING:
        return write_rendering(source->props);
    case TNEF_FORM_STRUCTURE:
        break;
    }
    return NULL;
}

static uint64_t max_size(const TnefAttribute *attribute)
{
    if (attribute->key == PID_ATTACH_DATA)
        return UINT64_MAX;
    if (attribute->key == PID_BODY)
        return MAX_BODY_SIZE;
    if (attribute->form == TNEF_FORM_STRING || attribute->form == TNEF_FORM_SENDER)
        return MAX_LINE_SIZE;
    return MAX_OTHER_SIZE;
}

Rope *tnef_write_attribute(const TnefAttribute *attribute, const TnefSource *source)
{
    g_autoptr(Rope) data = write_data(attribute, source);

    return data != NULL && rope_size(data) <= max_size(attribute) ? g_steal_pointer(&data) : NULL;
}
