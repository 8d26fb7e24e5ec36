/* Writes property lists (MS-OXTNEF 2.4). */
#include "charset/charset.h"
#include "tnef/writer.h"

enum {
    NAMED_ID_COUNT = 0x7FFF,
    MIN_REFERENCED_SIZE = 1024 /* a smaller value is cheaper to copy */
};

GHashTable *tnef_names_new(void)
{
    return g_hash_table_new_full(mapi_key_hash, mapi_key_equal, NULL, g_free);
}

/* Readers go by the name that follows the id, so running out of ids loses nothing. */
static uint16_t named_id(GHashTable *names, const MapiKey *key)
{
    uint16_t *id = g_hash_table_lookup(names, key);

    if (id == NULL) {
        id = g_new(uint16_t, 1);
        *id = (uint16_t)(MAPI_FIRST_NAMED_ID + g_hash_table_size(names) % NAMED_ID_COUNT);
        g_hash_table_insert(names, (gpointer)key, id);
    }
    return *id;
}

static void put_bytes(Rope *out, GBytes *bytes)
{
    if (g_bytes_get_size(bytes) < MIN_REFERENCED_SIZE)
        rope_append(out, g_bytes_get_data(bytes, NULL), g_bytes_get_size(bytes));
    else
        rope_append_bytes(out, bytes);
}

static void put_string(Rope *out, MapiType type, const char *text)
{
    const bool wide = type == MAPI_STRING;
    g_autoptr(GBytes) units = charset_encode(wide ? CODEPAGE_UTF16LE : CODEPAGE_UTF8, text);
    const size_t terminator = wide ? 2 : 1;
    const size_t size = g_bytes_get_size(units) + terminator;

    tnef_put(out, size, sizeof(uint32_t));
    put_bytes(out, units);
    tnef_put(out, 0, terminator + tnef_padding(size));
}

/* Takes over `content`. */
static void put_object(Rope *out, const MapiGuid *interface, Rope *content)
{
    const uint64_t size = rope_size(content);

    tnef_put(out, MAPI_GUID_SIZE + size, sizeof(uint32_t));
    rope_append(out, interface, MAPI_GUID_SIZE);
    rope_append_rope(out, content);
    tnef_put(out, 0, tnef_padding(size));
}

static void put_value(Rope *out, MapiType type, const MapiValue *value)
{
    const size_t size = mapi_scalar_size(type);

    if (size > 0) {
        tnef_put(out, value->bits, size + tnef_padding(size));
    } else if (type == MAPI_STRING || type == MAPI_STRING8) {
        put_string(out, type, value->string);
    } else if (type == MAPI_OBJECT) {
        put_object(out, &TNEF_IID_STORAGE, rope_of_bytes(value->bytes));
    } else {
        if (type != MAPI_GUID)
            tnef_put(out, g_bytes_get_size(value->bytes), sizeof(uint32_t));
        put_bytes(out, value->bytes);
        tnef_put(out, 0, tnef_padding(g_bytes_get_size(value->bytes)));
    }
}

static void put_key(Rope *out, const MapiKey *key, GHashTable *names)
{
    if (key->set == NULL && key->id < MAPI_FIRST_NAMED_ID) {
        tnef_put(out, key->id, sizeof(uint16_t));
        return;
    }
    /* A tag in the range of names needs one here. PS_MAPI is the set whose numbers are tags. */
    tnef_put(out, named_id(names, key), sizeof(uint16_t));
    rope_append(out, key->set != NULL ? key->set : &PS_MAPI, MAPI_GUID_SIZE);
    tnef_put(out, key->name != NULL ? TNEF_NAME_IS_STRING : TNEF_NAME_IS_NUMBER, sizeof(uint32_t));
    if (key->name != NULL)
        put_string(out, MAPI_STRING, key->name);
    else
        tnef_put(out, key->id, sizeof(uint32_t));
}

/* Old readers know only 8-bit strings, but nothing beyond ASCII is safe in those. */
static MapiType stored_type(const MapiProp *prop)
{
    if (prop->type == MAPI_STRING && !prop->multiple && g_str_is_ascii(prop->values->string))
        return MAPI_STRING8;
    return prop->type;
}

static void put_property(Rope *out, const MapiProp *prop, GHashTable *names)
{
    const MapiType type = stored_type(prop);

    tnef_put(out, type | (prop->multiple ? MAPI_MULTIPLE : 0U), sizeof(uint16_t));
    put_key(out, &prop->key, names);
    if (prop->multiple || (mapi_scalar_size(prop->type) == 0 && prop->type != MAPI_GUID))
        tnef_put(out, prop->count, sizeof(uint32_t));
    for (size_t i = 0; i < prop->count; i++)
        put_value(out, type, &prop->values[i]);
}

/* Counts `extra` properties that the caller appends. `omitted` may be NULL. */
static void put_list(Rope *out, const MapiProps *props, const MapiProp *omitted, size_t extra,
                     GHashTable *names)
{
    tnef_put(out, mapi_props_count(props) - (omitted != NULL) + extra, sizeof(uint32_t));
    /* ytnef misreads a list that ends in a multi-valued property. */
    for (int multiple = 1; multiple >= 0; multiple--) {
        for (size_t i = 0; i < mapi_props_count(props); i++) {
            const MapiProp *prop = mapi_props_at(props, i);

            if (prop != omitted && prop->multiple == multiple)
                put_property(out, prop, names);
        }
    }
}

void tnef_write_props(Rope *out, const MapiProps *props, GHashTable *names)
{
    put_list(out, props, NULL, 0, names);
}

void tnef_write_attachment_props(Rope *out, const MapiProps *props, Rope *embedded,
                                 GHashTable *names)
{
    const bool elsewhere = embedded != NULL || mapi_get_binary(props, PID_ATTACH_DATA) != NULL;

    put_list(out, props, elsewhere ? mapi_find(props, PID_ATTACH_DATA) : NULL, embedded != NULL,
             names);
    if (embedded == NULL)
        return;
    tnef_put(out, MAPI_OBJECT, sizeof(uint16_t));
    put_key(out, PID_ATTACH_DATA, names);
    tnef_put(out, 1, sizeof(uint32_t));
    put_object(out, &TNEF_IID_MESSAGE, embedded);
}
