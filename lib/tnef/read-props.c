/* Reads property lists (MS-OXTNEF 2.4). */
#include "charset/charset.h"
#include "tnef/reader.h"
#include "util/report.h"

enum {
    TYPE_NULL = 0x0001, /* like type 0, it has no value */
    MIN_VALUE_SIZE = 4
};

static bool is_body(const MapiKey *key)
{
    return key != NULL && (mapi_key_equal(key, PID_BODY) || mapi_key_equal(key, PID_HTML) ||
                           mapi_key_equal(key, PID_RTF_COMPRESSED));
}

char *tnef_read_text(Cursor data, uint32_t codepage, const MapiKey *key)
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

/* A value that is led by its size. If the list ends inside it, the list fails and this is a part.
 */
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

    if (list->failed || (count > 1 && count > cursor_left(list) / MIN_VALUE_SIZE + 1) ||
        (multiple && type == MAPI_OBJECT) ||
        !tnef_count(reader, LIMIT_PROPERTIES, &reader->properties, MAX(count, 1)))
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
