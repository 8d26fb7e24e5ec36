/* Reads property lists (MS-OXTNEF 2.4), and the attributes that stand for properties (2.3). */
#include <stdlib.h>
#include <string.h>

#include "charset/charset.h"
#include "tnef/private.h"
#include "tnef/tnef.h"
#include "util/report.h"
#include "util/text.h"

enum {
    TYPE_NULL = 0x0001, /* like type 0, it has no value */
    MIN_VALUE_SIZE = 4,
    FIRST_YEAR = 1601,
    ZONE_STEP = 15 * 60,
    MAX_ZONE_OFFSET = 14 * 60 * 60,
    /* Two records of one moment may differ by this many seconds, since some writers round. */
    MAX_CLOCK_ERROR = 90,
    MAX_SENDING_DELAY = 2 * ZONE_STEP
};

static bool is_body(const MapiKey *key)
{
    return key != NULL && (mapi_key_equal(key, PID_BODY) || mapi_key_equal(key, PID_HTML) ||
                           mapi_key_equal(key, PID_RTF_COMPRESSED));
}

/* All of `data` as the text of the property `key`, which may be NULL. The caller frees it. */
static char *tnef_read_text(Cursor data, uint32_t codepage, const MapiKey *key)
{
    const bool wide = codepage == CODEPAGE_UTF16LE;
    Cursor ahead = data;
    size_t size;

    /* Writers leave rubbish after a terminator, but in a body a NUL is not the end. */
    if (is_body(key) || cursor_terminated(&ahead, wide ? 2 : 1, &size) == NULL)
        size = cursor_left(&data);
    const uint8_t *text = cursor_take(&data, size);

    return wide ? charset_decode(codepage, text, size)
                : charset_decode_lenient(codepage, text, size);
}

/* Some writers do not pad the last value. */
static void skip_padding(Cursor *list, size_t size)
{
    cursor_skip(list, MIN(tnef_padding(size), cursor_left(list)));
}

/* A length-prefixed value. If it is truncated, the list fails and what is there is returned. */
static Cursor take_sized(Cursor *list)
{
    const size_t size = cursor_u32(list);
    const Cursor value = cursor_sub(list, MIN(size, cursor_left(list)));

    cursor_skip(list, size - value.size);
    skip_padding(list, size);
    return value;
}

static bool is_sized(MapiType type)
{
    return type == MAPI_STRING8 || type == MAPI_STRING || type == MAPI_BINARY ||
           type == MAPI_OBJECT;
}

/* The caller owns the value, even if the list has failed. */
static MapiValue read_value(Cursor *list, const MapiKey *key, MapiType type, uint32_t codepage)
{
    const size_t size = mapi_scalar_size(type);

    if (size > 0) {
        const uint64_t bits = cursor_uint(list, size);

        skip_padding(list, size);
        return (MapiValue){.bits = type == MAPI_BOOLEAN ? bits != 0 : bits};
    }
    if (type == MAPI_GUID)
        return (MapiValue){.bytes = cursor_bytes(list, MAPI_GUID_SIZE)};
    Cursor value = take_sized(list);

    if (type == MAPI_BINARY || type == MAPI_OBJECT)
        return (MapiValue){.bytes = cursor_bytes(&value, value.size)};
    return (MapiValue){
        .string = tnef_read_text(value, type == MAPI_STRING ? CODEPAGE_UTF16LE : codepage, key)};
}

/* Drops the interface id of an object, and returns whether that named a message. */
static bool unwrap_object(MapiType *type, MapiValue *value)
{
    g_autoptr(GBytes) wrapped = value->bytes;
    Cursor object = cursor_over(wrapped);
    const bool message = cursor_match(&object, &TNEF_IID_MESSAGE, MAPI_GUID_SIZE);

    if (message || !cursor_match(&object, &TNEF_IID_STORAGE, MAPI_GUID_SIZE)) {
        *type = MAPI_BINARY;
        cursor_seek(&object, MIN(object.size, (size_t)MAPI_GUID_SIZE));
    }
    value->bytes = cursor_bytes(&object, cursor_left(&object));
    return message;
}

static void check_second_content(TnefReader *reader, const TnefRow *row, GBytes *content)
{
    const MapiProp *first = mapi_find(row->props, PID_ATTACH_DATA);

    if (first == NULL || (first->type != MAPI_BINARY && first->type != MAPI_OBJECT) ||
        first->count == 0 || g_bytes_equal(first->values->bytes, content))
        return;
    report_warning(reader->warnings, "TNEF: an attachment has two contents, and one is left out");
    reader->damaged = true;
}

/* Takes over the value. */
static void store_single(TnefReader *reader, TnefRow *row, const MapiKey *key, MapiType type,
                         MapiValue value)
{
    const bool message = type == MAPI_OBJECT && unwrap_object(&type, &value);

    if (type == MAPI_ERROR && mapi_find(row->props, key) != NULL)
        return;
    if ((type == MAPI_BINARY || type == MAPI_OBJECT) && mapi_key_equal(key, PID_ATTACH_DATA)) {
        check_second_content(reader, row, value.bytes);
        row->holds_message = message;
    }
    mapi_take(row->props, key, type, value);
}

static void read_single(TnefReader *reader, Cursor *list, TnefRow *row, const MapiKey *key,
                        MapiType type)
{
    const size_t start = list->offset;
    MapiValue value = read_value(list, key, type, row->codepage);
    const bool content = mapi_key_equal(key, PID_ATTACH_DATA);
    const bool began = is_sized(type) && list->offset > start + sizeof(uint32_t);

    /* A part of a body or of a file is worth having; a part of anything else misleads. */
    if (list->failed && !(began && (content || is_body(key)))) {
        mapi_value_clear(type, &value);
        return;
    }
    row->incomplete = row->incomplete || (content && list->failed);
    store_single(reader, row, key, type, value);
}

static void read_multiple(Cursor *list, TnefRow *row, const MapiKey *key, MapiType type,
                          size_t count)
{
    g_autofree MapiValue *values = g_new(MapiValue, count);
    size_t done = 0;

    for (; done < count; done++) {
        values[done] = read_value(list, key, type, row->codepage);
        if (list->failed) {
            mapi_value_clear(type, &values[done]);
            break;
        }
    }
    mapi_take_multiple(row->props, key, type, values, done);
}

static bool read_values(TnefReader *reader, Cursor *list, TnefRow *row, const MapiKey *key,
                        uint16_t stored_type)
{
    const bool multiple = (stored_type & MAPI_MULTIPLE) != 0;
    const MapiType type = stored_type & ~MAPI_MULTIPLE;

    if (stored_type <= TYPE_NULL)
        return true;
    if (mapi_scalar_size(type) == 0 && type != MAPI_GUID && !is_sized(type))
        return false;
    const size_t count = multiple || is_sized(type) ? cursor_u32(list) : 1;

    if (list->failed || (multiple && type == MAPI_OBJECT))
        return false;
    /* Refuse a count that the rest of the list cannot hold, before allocating for it. */
    if (count > 1 && count > cursor_left(list) / MIN_VALUE_SIZE + 1)
        return false;
    if (!tnef_count(reader, LIMIT_PROPERTIES, &reader->properties, MAX(count, 1)))
        return false;
    if (multiple || (count > 1 && type != MAPI_OBJECT))
        read_multiple(list, row, key, type, count);
    else if (count == 1)
        read_single(reader, list, row, key, type);
    return !list->failed && (count <= 1 || type != MAPI_OBJECT);
}

static bool read_property(TnefReader *reader, Cursor *list, TnefRow *row)
{
    const uint16_t type = cursor_u16(list);
    MapiKey key = {.id = cursor_u16(list)};
    g_autofree char *name = NULL;

    if (key.id >= MAPI_FIRST_NAMED_ID) {
        key.set = (const MapiGuid *)cursor_take(list, MAPI_GUID_SIZE);
        const uint32_t kind = cursor_u32(list);

        if (kind == TNEF_NAME_IS_NUMBER) {
            key.id = cursor_u32(list);
        } else if (kind == TNEF_NAME_IS_STRING) {
            key.id = 0;
            key.name = name = tnef_read_text(take_sized(list), CODEPAGE_UTF16LE, NULL);
        } else {
            return false;
        }
    }
    return !list->failed && read_values(reader, list, row, &key, type);
}

bool tnef_read_props(TnefReader *reader, Cursor *list, TnefRow *row)
{
    for (uint32_t count = cursor_u32(list); count > 0; count--) {
        if (!read_property(reader, list, row))
            return false;
    }
    return !list->failed;
}

/* Date attributes are in the writer's local time, whose zone the stream does not record. */

/* Where a meeting's local times wait until the offset is known. */
static const struct {
    const MapiKey *utc;
    const MapiKey *local;
} meeting_times[] = {{PID_START_DATE, PID_LOCAL_START}, {PID_END_DATE, PID_LOCAL_END}};

static bool parse_date(Cursor data, int64_t *local)
{
    int fields[6];

    for (size_t i = 0; i < G_N_ELEMENTS(fields); i++)
        fields[i] = cursor_u16(&data);
    if (data.failed || fields[0] < FIRST_YEAR)
        return false;
    g_autoptr(GDateTime) date =
        g_date_time_new_utc(fields[0], fields[1], fields[2], fields[3], fields[4], fields[5]);

    if (date != NULL)
        *local = g_date_time_to_unix(date);
    return date != NULL;
}

/* False unless the two can be one moment, in some zone and in UTC. */
static bool offset_between(int64_t local, int64_t utc, int32_t *offset)
{
    const int64_t difference = local - utc;
    const int64_t steps = (llabs(difference) + ZONE_STEP / 2) / ZONE_STEP;
    const int64_t rounded = (difference < 0 ? -steps : steps) * ZONE_STEP;

    if (llabs(rounded) > MAX_ZONE_OFFSET || llabs(difference - rounded) > MAX_CLOCK_ERROR)
        return false;
    *offset = (int32_t)rounded;
    return true;
}

TnefOffset tnef_find_offset(const Cursor attributes[TNEF_ATTRIBUTE_COUNT], const MapiProps *props)
{
    /* Each pair is what an attribute stands for, and a property that has the same moment. */
    static const MapiKey *const twins[][2] = {
        {PID_CLIENT_SUBMIT_TIME, PID_CLIENT_SUBMIT_TIME},
        {PID_MESSAGE_DELIVERY_TIME, PID_MESSAGE_DELIVERY_TIME},
        {PID_LAST_MODIFICATION_TIME, PID_LAST_MODIFICATION_TIME},
        {PID_START_DATE, PID_START_DATE},
        {PID_START_DATE, PID_APPOINTMENT_START_WHOLE},
    };
    TnefOffset offset = {0};
    int64_t local;
    int64_t utc;

    for (size_t twin = 0; twin < G_N_ELEMENTS(twins); twin++) {
        for (size_t i = 0; i < TNEF_ATTRIBUTE_COUNT && !offset.known; i++) {
            offset.known = tnef_attributes[i].key == twins[twin][0] && attributes[i].data != NULL &&
                           parse_date(attributes[i], &local) &&
                           mapi_get_time(props, twins[twin][1], &utc) &&
                           offset_between(local, utc, &offset.seconds);
        }
    }
    return offset;
}

/* Without an offset, a meeting's times go to PID_LOCAL_START and PID_LOCAL_END instead of `key`. */
static void read_date(const MapiKey *key, Cursor data, TnefRow *row)
{
    int64_t local;

    if (!parse_date(data, &local))
        return;
    for (size_t i = 0; i < G_N_ELEMENTS(meeting_times) && !row->offset.known; i++) {
        if (key != meeting_times[i].utc)
            continue;
        mapi_set_time(row->props, meeting_times[i].local, local);
        if (row->local_sent != 0)
            mapi_set_time(row->props, PID_LOCAL_SENT, row->local_sent);
        return;
    }
    if (key == PID_CLIENT_SUBMIT_TIME)
        row->local_sent = local;
    mapi_set_time(row->props, key, local - row->offset.seconds);
}

void tnef_place_meeting(MapiProps *props, int64_t sent, TnefOffset stated)
{
    int64_t local;
    int32_t offset = stated.seconds;
    const bool has_local_sent = mapi_get_time(props, PID_LOCAL_SENT, &local);

    const bool measured = has_local_sent && offset_between(local, sent, &offset);

    if (!measured && !stated.known)
        return;
    /* A gateway may have rewritten the header in its own zone, so attDateSent must agree. */
    if (!measured && has_local_sent && llabs(local - offset - sent) > MAX_SENDING_DELAY)
        return;
    for (size_t i = 0; i < G_N_ELEMENTS(meeting_times); i++) {
        if (mapi_get_time(props, meeting_times[i].local, &local))
            mapi_set_time(props, meeting_times[i].utc, local - offset);
        mapi_remove(props, meeting_times[i].local);
    }
    mapi_remove(props, PID_LOCAL_SENT);
}

/* The other attributes. */

/* Whether the property is there, and neither empty nor a mere error code. */
static bool has_value(const MapiProps *props, const MapiKey *key)
{
    const MapiProp *prop = mapi_find(props, key);

    if (prop == NULL || prop->type == MAPI_ERROR)
        return false;
    if (prop->multiple)
        return true;
    if (prop->type == MAPI_STRING)
        return *prop->values->string != '\0';
    return prop->type != MAPI_BINARY || g_bytes_get_size(prop->values->bytes) > 0;
}

static void read_string(const TnefAttribute *attribute, Cursor data, TnefRow *row)
{
    g_autofree char *text = tnef_read_text(data, row->codepage, attribute->key);

    if (*text != '\0')
        mapi_set_string(row->props, attribute->key,
                        attribute->form == TNEF_FORM_CLASS ? tnef_class_from_legacy(text) : text);
}

/* What is not hexadecimal is kept as it is. */
static void read_hex(const MapiKey *key, Cursor data, TnefRow *row)
{
    g_autofree char *text = tnef_read_text(data, row->codepage, NULL);
    size_t size = strlen(text);

    if (size % 2 == 0 && strspn(text, "0123456789ABCDEFabcdef") == size) {
        size /= 2;
        for (size_t i = 0; i < size; i++)
            text[i] = (char)text_hex_pair(text + 2 * i);
    }
    if (size > 0)
        mapi_set_data(row->props, key, text, size);
}

/* Writers disagree on the width of these, so any is taken. */
static void read_number(const TnefAttribute *attribute, Cursor data, TnefRow *row)
{
    if (data.size == 0)
        return;
    const uint32_t number = (uint32_t)cursor_uint(&data, MIN(data.size, sizeof(uint32_t)));

    if (attribute->form == TNEF_FORM_BOOLEAN)
        mapi_set_bool(row->props, attribute->key, number != 0);
    else if (attribute->form == TNEF_FORM_STATUS)
        mapi_set_int(row->props, attribute->key, tnef_status_to_flags((uint8_t)number));
    else if (attribute->form == TNEF_FORM_INT32)
        mapi_set_int(row->props, attribute->key, (int32_t)number);
    else if (number >= 1 && number <= TNEF_PRIORITY_LOW)
        mapi_set_int(row->props, attribute->key, TNEF_PRIORITY_LOW - (int32_t)number);
}

/* The address is TYPE:ADDRESS. */
static void read_party(MapiRole role, Cursor name_data, Cursor address_data, TnefRow *row)
{
    g_autoptr(MapiParty) known = mapi_party_get(row->props, role);

    if ((known != NULL && known->address != NULL) || address_data.failed)
        return;
    g_autofree char *name = tnef_read_text(name_data, row->codepage, NULL);
    g_autofree char *address = tnef_read_text(address_data, row->codepage, NULL);
    g_auto(GStrv) parts = g_strsplit(address, ":", 2);
    const bool typed = g_strv_length(parts) == 2;

    if (known == NULL || *address != '\0')
        mapi_party_set(row->props, role, known != NULL ? known->name : name,
                       typed ? parts[0] : NULL, typed ? parts[1] : address);
}

static void read_sender(Cursor data, TnefRow *row)
{
    if (cursor_u16(&data) != TNEF_ONE_OFF_SENDER)
        return;
    cursor_skip(&data, sizeof(uint16_t)); /* the total size, on which writers disagree */
    const size_t name_size = cursor_u16(&data);
    const size_t address_size = cursor_u16(&data);
    const Cursor name = cursor_sub(&data, name_size);

    read_party(MAPI_ROLE_SENDER, name, cursor_sub(&data, address_size), row);
}

static void read_counted_party(MapiRole role, Cursor data, TnefRow *row)
{
    const Cursor name = cursor_sub(&data, cursor_u16(&data));
    const Cursor address = cursor_sub(&data, cursor_u16(&data));

    read_party(role, name, address, row);
}

static void read_rendering(Cursor data, TnefRow *row)
{
    const uint16_t type = cursor_u16(&data);
    const int32_t position = (int32_t)cursor_u32(&data);

    cursor_skip(&data, 2 * sizeof(uint16_t)); /* width and height */
    const uint32_t flags = cursor_u32(&data);

    if (data.failed)
        return;
    if (position != TNEF_NO_POSITION && !has_value(row->props, PID_RENDERING_POSITION))
        mapi_set_int(row->props, PID_RENDERING_POSITION, position);
    if (flags == TNEF_RENDER_MAC_BINARY && !has_value(row->props, PID_ATTACH_ENCODING))
        mapi_set_data(row->props, PID_ATTACH_ENCODING, mapi_macbinary_encoding,
                      sizeof mapi_macbinary_encoding);
    /* A writer that states the method has also stated the tag, if there is one. */
    if (type == TNEF_RENDER_OLE && !has_value(row->props, PID_ATTACH_METHOD)) {
        mapi_set_int(row->props, PID_ATTACH_METHOD, MAPI_ATTACH_OLE);
        if (!has_value(row->props, PID_ATTACH_TAG))
            mapi_set_data(row->props, PID_ATTACH_TAG, mapi_ole1_tag, sizeof mapi_ole1_tag);
    }
}

void tnef_read_attribute(const TnefAttribute *attribute, Cursor data, const MapiMessage *message,
                         TnefRow *row)
{
    if (attribute->key != NULL && has_value(row->props, attribute->key))
        return;
    switch (attribute->form) {
    case TNEF_FORM_STRING:
    case TNEF_FORM_CLASS:
        read_string(attribute, data, row);
        break;
    case TNEF_FORM_HEX:
        read_hex(attribute->key, data, row);
        break;
    case TNEF_FORM_BINARY:
        mapi_take(row->props, attribute->key, MAPI_BINARY,
                  (MapiValue){.bytes = cursor_bytes(&data, data.size)});
        break;
    case TNEF_FORM_DATE:
        read_date(attribute->key, data, row);
        break;
    case TNEF_FORM_INT32:
    case TNEF_FORM_BOOLEAN:
    case TNEF_FORM_STATUS:
    case TNEF_FORM_PRIORITY:
        read_number(attribute, data, row);
        break;
    case TNEF_FORM_SENDER:
        read_sender(data, row);
        break;
    case TNEF_FORM_OWNER:
        read_counted_party(tnef_owner_role(message), data, row);
        break;
    case TNEF_FORM_SENT_FOR:
        read_counted_party(MAPI_ROLE_AUTHOR, data, row);
        break;
    case TNEF_FORM_RENDERING:
        read_rendering(data, row);
        break;
    case TNEF_FORM_STRUCTURE:
        break;
    }
}
