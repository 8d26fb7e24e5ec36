/* See key.h. */
#include "mapi/key.h"

#include <string.h>

#include "util/cursor.h"
#include "util/text.h"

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
