/* Turns attributes into the properties that they stand for (MS-OXTNEF 2.3). */
#include <string.h>

#include "tnef/reader.h"
#include "util/text.h"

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
        mapi_set_data(row->props, PID_ATTACH_ENCODING, tnef_mac_binary_encoding,
                      sizeof tnef_mac_binary_encoding);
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
        tnef_read_date(attribute->key, data, row);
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
