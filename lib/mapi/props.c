/* See props.h. */
#include "mapi/props.h"

#include <string.h>

#include "charset/charset.h"
#include "util/cursor.h"
#include "util/text.h"

#define FILETIME_PER_SECOND INT64_C(10000000)
#define SECONDS_FROM_1601_TO_1970 INT64_C(11644473600)
#define UNIX_TIME_OF_YEAR_4500 INT64_C(79839129600)

enum {
    /* Most rows have a dozen properties, and there may be very many rows. */
    MAX_UNINDEXED = 24
};

/* Most sets differ only in their first three bytes. */
#define OLE_SET(a, b, c) .bytes = {a, b, c, 0, 0, 0, 0, 0, 0xC0, 0, 0, 0, 0, 0, 0, 0x46}

const MapiGuid PS_MAPI = {OLE_SET(0x28, 0x03, 0x02)};
const MapiGuid PS_PUBLIC_STRINGS = {OLE_SET(0x29, 0x03, 0x02)};
const MapiGuid PS_INTERNET_HEADERS = {OLE_SET(0x86, 0x03, 0x02)};
const MapiGuid PS_APPOINTMENT = {OLE_SET(0x02, 0x20, 0x06)};
const MapiGuid PS_TASK = {OLE_SET(0x03, 0x20, 0x06)};
const MapiGuid PS_ADDRESS = {OLE_SET(0x04, 0x20, 0x06)};
const MapiGuid PS_COMMON = {OLE_SET(0x08, 0x20, 0x06)};
const MapiGuid PS_MEETING = {{0x90, 0xDA, 0xD8, 0x6E, 0x0B, 0x45, 0x1B, 0x10, 0x98, 0xDA, 0x00,
                              0xAA, 0x00, 0x3F, 0x13, 0x05}};
/* Ours: 7c1f5b9e-3a64-4d82-b0c7-e95d2a48f613. Stored files depend on it. */
const MapiGuid PS_MAILSCRIBE = {{0x9E, 0x5B, 0x1F, 0x7C, 0x64, 0x3A, 0x82, 0x4D, 0xB0, 0xC7, 0xE9,
                                 0x5D, 0x2A, 0x48, 0xF6, 0x13}};

#define TAGGED(symbol, label, id) const MapiKey PID_##symbol[1] = {{NULL, id, NULL}};
#define NUMBERED(symbol, label, set, id) const MapiKey PID_##symbol[1] = {{&(set), id, NULL}};
#define NAMED(symbol, label, set, name) const MapiKey PID_##symbol[1] = {{&(set), 0, name}};
#include "mapi/properties.def"

static const struct {
    const MapiKey *key;
    const char *label;
} labels[] = {
#define TAGGED(symbol, label, id) {PID_##symbol, label},
#define NUMBERED(symbol, label, set, id) {PID_##symbol, label},
#define NAMED(symbol, label, set, name) {PID_##symbol, label},
#include "mapi/properties.def"
};

bool mapi_guid_equal(const MapiGuid *a, const MapiGuid *b)
{
    return a == b || (a != NULL && b != NULL && memcmp(a, b, sizeof *a) == 0);
}

char *mapi_guid_text(const MapiGuid *guid)
{
    Cursor cursor = cursor_over_memory(guid, sizeof *guid);
    GString *text = g_string_new(NULL);

    g_string_append_printf(text, "%08x", cursor_u32(&cursor));
    g_string_append_printf(text, "-%04x", cursor_u16(&cursor));
    g_string_append_printf(text, "-%04x", cursor_u16(&cursor));
    g_string_append_printf(text, "-%04x", cursor_u16_be(&cursor));
    g_string_append_printf(text, "-%04x", cursor_u16_be(&cursor));
    g_string_append_printf(text, "%08x", cursor_u32_be(&cursor));
    return g_string_free(text, FALSE);
}

/* Chosen anew by each process, so that a sender cannot craft keys that collide. */
static uint64_t hash_multiplier(void)
{
    static gsize ready;
    static uint64_t multiplier;

    if (g_once_init_enter(&ready)) {
        multiplier = (uint64_t)g_random_int() << 32 | g_random_int() | 1;
        g_once_init_leave(&ready, 1);
    }
    return multiplier;
}

static uint64_t hash_step(uint64_t hash, uint64_t value, uint64_t multiplier)
{
    hash = (hash ^ value) * multiplier;
    return hash ^ hash >> 32;
}

guint mapi_key_hash(gconstpointer key)
{
    const MapiKey *self = key;

    if (self->set == NULL)
        return self->id;
    const uint64_t multiplier = hash_multiplier();
    const bool ignore_case = mapi_guid_equal(self->set, &PS_INTERNET_HEADERS);
    uint64_t hash = hash_step(multiplier, self->id, multiplier);

    for (size_t i = 0; i < MAPI_GUID_SIZE; i++)
        hash = hash_step(hash, self->set->bytes[i], multiplier);
    for (const char *c = self->name; c != NULL && *c != '\0'; c++)
        hash = hash_step(hash, (uint8_t)(ignore_case ? g_ascii_tolower(*c) : *c), multiplier);
    return (guint)hash;
}

gboolean mapi_key_equal(gconstpointer a, gconstpointer b)
{
    const MapiKey *left = a;
    const MapiKey *right = b;

    if (left->id != right->id || !mapi_guid_equal(left->set, right->set))
        return FALSE;
    if (g_strcmp0(left->name, right->name) == 0)
        return TRUE;
    return mapi_guid_equal(left->set, &PS_INTERNET_HEADERS) && text_equal(left->name, right->name);
}

const char *mapi_key_label(const MapiKey *key)
{
    for (size_t i = 0; i < G_N_ELEMENTS(labels); i++) {
        if (mapi_key_equal(labels[i].key, key))
            return labels[i].label;
    }
    return NULL;
}

typedef struct {
    MapiProp prop; /* first, so that a Slot is also its key */
    MapiGuid set;
    MapiValue single;
} Slot;

struct MapiProps {
    GPtrArray *slots;
    GHashTable *index; /* a set of Slot; NULL while there are few */
};

size_t mapi_scalar_size(MapiType type)
{
    switch (type) {
    case MAPI_INT16:
    case MAPI_BOOLEAN:
        return sizeof(uint16_t);
    case MAPI_INT32:
    case MAPI_FLOAT:
    case MAPI_ERROR:
        return sizeof(uint32_t);
    case MAPI_DOUBLE:
    case MAPI_CURRENCY:
    case MAPI_APPTIME:
    case MAPI_INT64:
    case MAPI_TIME:
        return sizeof(uint64_t);
    default:
        return 0;
    }
}

void mapi_value_clear(MapiType type, MapiValue *value)
{
    if (type == MAPI_STRING || type == MAPI_STRING8)
        g_free(value->string);
    else if (mapi_scalar_size(type) == 0)
        g_bytes_unref(value->bytes);
    value->bits = 0;
}

static void slot_clear_values(Slot *slot)
{
    for (size_t i = 0; i < slot->prop.count; i++)
        mapi_value_clear(slot->prop.type, &slot->prop.values[i]);
    if (slot->prop.values != &slot->single)
        g_free(slot->prop.values);
}

static void slot_free(gpointer data)
{
    Slot *slot = data;

    slot_clear_values(slot);
    g_free((char *)slot->prop.key.name);
    g_free(slot);
}

MapiProps *mapi_props_new(void)
{
    MapiProps *props = g_new0(MapiProps, 1);

    props->slots = g_ptr_array_new_with_free_func(slot_free);
    return props;
}

void mapi_props_free(MapiProps *props)
{
    if (props == NULL)
        return;
    if (props->index != NULL)
        g_hash_table_unref(props->index);
    g_ptr_array_unref(props->slots);
    g_free(props);
}

size_t mapi_props_count(const MapiProps *props)
{
    return props->slots->len;
}

const MapiProp *mapi_props_at(const MapiProps *props, size_t index)
{
    g_assert(index < props->slots->len);
    return props->slots->pdata[index];
}

static Slot *slot_find(const MapiProps *props, const MapiKey *key)
{
    if (props->index != NULL)
        return g_hash_table_lookup(props->index, key);
    for (guint i = 0; i < props->slots->len; i++) {
        Slot *slot = props->slots->pdata[i];

        if (slot->prop.key.id == key->id && mapi_key_equal(slot, key))
            return slot;
    }
    return NULL;
}

static Slot *slot_add(MapiProps *props, const MapiKey *key)
{
    Slot *slot = g_new(Slot, 1);

    *slot = (Slot){.prop.key = {.id = key->id, .name = g_strdup(key->name)}};
    if (key->set != NULL) {
        slot->set = *key->set;
        slot->prop.key.set = &slot->set;
    }
    g_ptr_array_add(props->slots, slot);
    if (props->index != NULL) {
        g_hash_table_add(props->index, slot);
    } else if (props->slots->len > MAX_UNINDEXED) {
        props->index = g_hash_table_new(mapi_key_hash, mapi_key_equal);
        for (guint i = 0; i < props->slots->len; i++)
            g_hash_table_add(props->index, props->slots->pdata[i]);
    }
    return slot;
}

const MapiProp *mapi_find(const MapiProps *props, const MapiKey *key)
{
    return (const MapiProp *)slot_find(props, key);
}

static void put(MapiProps *props, const MapiKey *key, MapiType type, bool multiple,
                const MapiValue *values, size_t count)
{
    Slot *slot = slot_find(props, key);

    if (slot == NULL)
        slot = slot_add(props, key);
    slot_clear_values(slot);
    slot->prop.type = type == MAPI_STRING8 ? MAPI_STRING : type;
    slot->prop.multiple = multiple;
    slot->prop.count = count;
    slot->prop.values = count > 1 ? g_new(MapiValue, count) : &slot->single;
    if (count > 0)
        memcpy(slot->prop.values, values, count * sizeof *values);
}

void mapi_take(MapiProps *props, const MapiKey *key, MapiType type, MapiValue value)
{
    put(props, key, type, false, &value, 1);
}

void mapi_take_multiple(MapiProps *props, const MapiKey *key, MapiType type,
                        const MapiValue *values, size_t count)
{
    put(props, key, type, true, values, count);
}

void mapi_remove(MapiProps *props, const MapiKey *key)
{
    Slot *slot = slot_find(props, key);

    if (slot == NULL)
        return;
    if (props->index != NULL)
        g_hash_table_remove(props->index, slot);
    g_ptr_array_remove(props->slots, slot);
}

static const MapiValue *single_value(const MapiProps *props, const MapiKey *key, MapiType type)
{
    const MapiProp *prop = mapi_find(props, key);

    return prop != NULL && prop->type == type && !prop->multiple ? prop->values : NULL;
}

const char *mapi_get_string(const MapiProps *props, const MapiKey *key)
{
    const MapiValue *value = single_value(props, key, MAPI_STRING);

    return value != NULL ? value->string : NULL;
}

const char *mapi_get_text(const MapiProps *props, const MapiKey *key)
{
    const char *text = mapi_get_string(props, key);

    return text != NULL && *text != '\0' ? text : NULL;
}

GBytes *mapi_get_binary(const MapiProps *props, const MapiKey *key)
{
    const MapiValue *value = single_value(props, key, MAPI_BINARY);

    return value != NULL ? value->bytes : NULL;
}

GBytes *mapi_get_object(const MapiProps *props, const MapiKey *key)
{
    const MapiValue *value = single_value(props, key, MAPI_OBJECT);

    return value != NULL ? value->bytes : NULL;
}

int64_t mapi_get_int(const MapiProps *props, const MapiKey *key, int64_t fallback)
{
    const MapiProp *prop = mapi_find(props, key);

    if (prop == NULL || prop->multiple)
        return fallback;
    switch (prop->type) {
    case MAPI_BOOLEAN:
    case MAPI_INT16:
        return (int16_t)prop->values->bits;
    case MAPI_INT32:
        return (int32_t)prop->values->bits;
    case MAPI_INT64:
        return (int64_t)prop->values->bits;
    default:
        return fallback;
    }
}

bool mapi_get_bool(const MapiProps *props, const MapiKey *key)
{
    return mapi_get_int(props, key, 0) != 0;
}

double mapi_get_double(const MapiProps *props, const MapiKey *key, double fallback)
{
    const MapiValue *value = single_value(props, key, MAPI_DOUBLE);

    if (value != NULL)
        memcpy(&fallback, &value->bits, sizeof fallback);
    return fallback;
}

bool mapi_get_time(const MapiProps *props, const MapiKey *key, int64_t *unix_time)
{
    const MapiValue *value = single_value(props, key, MAPI_TIME);

    if (value == NULL || value->bits == 0 ||
        mapi_time_to_unix(value->bits) >= UNIX_TIME_OF_YEAR_4500)
        return false;
    *unix_time = mapi_time_to_unix(value->bits);
    return true;
}

void mapi_set_string(MapiProps *props, const MapiKey *key, const char *value)
{
    if (value != NULL)
        mapi_take(props, key, MAPI_STRING, (MapiValue){.string = g_utf8_make_valid(value, -1)});
}

void mapi_set_binary(MapiProps *props, const MapiKey *key, GBytes *value)
{
    if (value != NULL)
        mapi_take(props, key, MAPI_BINARY, (MapiValue){.bytes = g_bytes_ref(value)});
}

void mapi_set_data(MapiProps *props, const MapiKey *key, const void *data, size_t size)
{
    if (data != NULL)
        mapi_take(props, key, MAPI_BINARY, (MapiValue){.bytes = g_bytes_new(data, size)});
}

void mapi_set_int(MapiProps *props, const MapiKey *key, int32_t value)
{
    mapi_take(props, key, MAPI_INT32, (MapiValue){.bits = (uint32_t)value});
}

void mapi_set_bool(MapiProps *props, const MapiKey *key, bool value)
{
    mapi_take(props, key, MAPI_BOOLEAN, (MapiValue){.bits = value});
}

uint32_t mapi_ansi_codepage(const MapiProps *props)
{
    const int64_t internet = mapi_get_int(props, PID_INTERNET_CODEPAGE, CODEPAGE_UNKNOWN);

    return charset_ansi_codepage((uint32_t)mapi_get_int(props, PID_MESSAGE_CODEPAGE, internet));
}

void mapi_set_time(MapiProps *props, const MapiKey *key, int64_t unix_time)
{
    mapi_take(props, key, MAPI_TIME, (MapiValue){.bits = mapi_time_from_unix(unix_time)});
}

uint64_t mapi_time_from_unix(int64_t unix_time)
{
    const int64_t latest = INT64_MAX / FILETIME_PER_SECOND - SECONDS_FROM_1601_TO_1970;

    unix_time = CLAMP(unix_time, -SECONDS_FROM_1601_TO_1970, latest);
    return (uint64_t)((unix_time + SECONDS_FROM_1601_TO_1970) * FILETIME_PER_SECOND);
}

int64_t mapi_time_to_unix(uint64_t filetime)
{
    return (int64_t)(filetime / FILETIME_PER_SECOND) - SECONDS_FROM_1601_TO_1970;
}
