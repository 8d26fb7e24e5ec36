/*
 * What identifies a property, apart from its type. properties.def lists those that we know; each
 * is a constant such as PID_SUBJECT that converts to `const MapiKey *`.
 */
#ifndef MAPI_KEY_H
#define MAPI_KEY_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

enum {
    MAPI_GUID_SIZE = 16,
    MAPI_FIRST_NAMED_ID = 0x8000
};

/* In the byte order of the formats. */
typedef struct {
    uint8_t bytes[MAPI_GUID_SIZE];
} MapiGuid;

extern const MapiGuid PS_MAPI, PS_PUBLIC_STRINGS, PS_INTERNET_HEADERS, PS_APPOINTMENT, PS_TASK,
    PS_ADDRESS, PS_COMMON, PS_MEETING, PS_MAILSCRIBE;

typedef struct {
    const MapiGuid *set; /* NULL for a tagged property */
    uint32_t id;         /* the tag's id, or the number within `set`; 0 with a name */
    const char *name;    /* UTF-8, for a property that is named by a string */
} MapiKey;

#define TAGGED(symbol, label, id) extern const MapiKey PID_##symbol[1];
#define NUMBERED(symbol, label, set, id) extern const MapiKey PID_##symbol[1];
#define NAMED(symbol, label, set, name) extern const MapiKey PID_##symbol[1];
#include "mapi/properties.def"

bool mapi_guid_equal(const MapiGuid *a, const MapiGuid *b);
/* As 00020328-0000-0000-c000-000000000046. The caller frees the result. */
char *mapi_guid_text(const MapiGuid *guid);

/* For a GHashTable of MapiKey. Names in PS_INTERNET_HEADERS ignore case. */
guint mapi_key_hash(gconstpointer key);
gboolean mapi_key_equal(gconstpointer a, gconstpointer b);

/* Microsoft's name for the property, static, or NULL if we do not know it. */
const char *mapi_key_label(const MapiKey *key);

#endif
