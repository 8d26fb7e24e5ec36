/* See values.h. */
#include "msg/values.h"

#include "charset/charset.h"
#include "util/limit.h"
#include "util/pack.h"
#include "util/report.h"

#define OBJECT_SIZE UINT64_C(0xFFFFFFFF)

enum {
    READABLE_AND_WRITABLE = 0x6,
    /* The reserved half of an object's entry. */
    OBJECT_IS_MESSAGE = 1,
    OBJECT_IS_STORAGE = 4,
    TERMINATOR_SIZE = 2
};

static void add_entry(const MsgTarget *target, uint32_t tag, uint64_t value)
{
    pack_u64(target->entries, (uint64_t)READABLE_AND_WRITABLE << 32 | tag);
    pack_u64(target->entries, value);
}

/* `extra` is what the entry's size counts beyond the stream. */
static void add_stream(const MsgTarget *target, uint32_t tag, GBytes *data, size_t extra)
{
    const MsgName name = msg_name(MSG_VALUE_PREFIX, tag);

    compound_add_stream(target->storage, name.text, data);
    add_entry(target, tag, (uint32_t)(g_bytes_get_size(data) + extra));
}

void msg_write_embedded_entry(const MsgTarget *target)
{
    add_entry(target, msg_tag(PID_ATTACH_DATA->id, MAPI_OBJECT),
              (uint64_t)OBJECT_IS_MESSAGE << 32 | OBJECT_SIZE);
}

/* An object that is no sound compound file keeps its bytes, as a binary value. */
static void write_object(const MsgTarget *target, uint16_t id, GBytes *data)
{
    const uint32_t tag = msg_tag(id, MAPI_OBJECT);
    const MsgName name = msg_name(MSG_VALUE_PREFIX, tag);
    g_autoptr(GError) error = NULL;
    CompoundNode *object = compound_read(data, &error);

    if (object == NULL) {
        report_warning(target->job->warnings, "an OLE object is stored as plain data: %s",
                       error->message);
        add_stream(target, msg_tag(id, MAPI_BINARY), data, 0);
        return;
    }
    compound_graft(target->storage, name.text, object);
    add_entry(target, tag, (uint64_t)OBJECT_IS_STORAGE << 32 | OBJECT_SIZE);
}

/* The caller owns the result. */
static GBytes *encode_string(const char *text)
{
    GBytes *encoded = charset_encode(CODEPAGE_UTF16LE, text);

    g_assert(encoded != NULL); /* the model's strings are valid */
    return encoded;
}

static void write_single(const MsgTarget *target, uint16_t id, const MapiProp *prop)
{
    const uint32_t tag = msg_tag(id, prop->type);

    if (mapi_scalar_size(prop->type) > 0) {
        add_entry(target, tag, prop->values->bits);
    } else if (prop->type == MAPI_STRING) {
        g_autoptr(GBytes) encoded = encode_string(prop->values->string);

        add_stream(target, tag, encoded, TERMINATOR_SIZE);
    } else if (prop->type == MAPI_OBJECT) {
        write_object(target, id, prop->values->bytes);
    } else {
        add_stream(target, tag, prop->values->bytes, 0);
    }
}

/* Gives one value of a multiple string or binary its stream, and returns that stream's size. */
static size_t write_element(const MsgTarget *target, uint32_t tag, const MapiProp *prop,
                            uint32_t index)
{
    const MsgName name = msg_element_name(tag, index);

    if (prop->type != MAPI_STRING) {
        compound_add_stream(target->storage, name.text, prop->values[index].bytes);
        return g_bytes_get_size(prop->values[index].bytes);
    }
    GByteArray *terminated = g_bytes_unref_to_array(encode_string(prop->values[index].string));

    pack_zeros(terminated, TERMINATOR_SIZE);
    const size_t size = terminated->len;

    compound_take_stream(target->storage, name.text, terminated);
    return size;
}

/* Three types have no multiple form here, and take one of the same layout. */
static MapiType multiple_type(MapiType type)
{
    switch (type) {
    case MAPI_BOOLEAN:
        return MAPI_INT16;
    case MAPI_ERROR:
        return MAPI_INT32;
    case MAPI_OBJECT:
        return MAPI_BINARY;
    default:
        return type;
    }
}

static bool write_multiple(const MsgTarget *target, uint16_t id, const MapiProp *prop)
{
    const MapiType type = multiple_type(prop->type);
    const uint32_t tag = msg_tag(id, type | MAPI_MULTIPLE);
    const bool has_elements = type == MAPI_STRING || type == MAPI_BINARY;

    if (!msg_count_properties(target->job, prop->count) ||
        (has_elements && !limit_check(LIMIT_STORAGE_ENTRIES, prop->count, target->job->error)))
        return false;
    GByteArray *array = g_byte_array_new();

    for (uint32_t i = 0; i < prop->count; i++) {
        if (has_elements)
            pack_uint(array, write_element(target, tag, prop, i), msg_length_entry_size(type));
        else if (type == MAPI_GUID)
            pack_bytes(array, prop->values[i].bytes);
        else
            pack_uint(array, prop->values[i].bits, mapi_scalar_size(type));
    }
    g_autoptr(GBytes) data = g_byte_array_free_to_bytes(array);

    add_stream(target, tag, data, 0);
    return true;
}

bool msg_write_property(const MsgTarget *target, const MapiProp *prop)
{
    uint16_t id;

    if (prop->type == MAPI_STRING && !prop->multiple && *prop->values->string == '\0')
        return true;
    if (!msg_names_can_hold(&prop->key)) {
        report_warning(target->job->warnings,
                       "a property is left out of the .msg: its name is missing or too long");
        return true;
    }
    if (!msg_names_assign(target->names, &prop->key, &id)) {
        return report_error(target->job->error, MAILSCRIBE_ERROR_UNSUPPORTED,
                            "the message has more named properties than a .msg file can hold");
    }
    if (!msg_count_properties(target->job, 1))
        return false;
    if (prop->multiple)
        return write_multiple(target, id, prop);
    write_single(target, id, prop);
    return true;
}

bool msg_write_int(const MsgTarget *target, const MapiKey *key, uint32_t value)
{
    MapiValue stored = {.bits = value};
    const MapiProp prop = {.key = *key, .type = MAPI_INT32, .count = 1, .values = &stored};

    return msg_write_property(target, &prop);
}
